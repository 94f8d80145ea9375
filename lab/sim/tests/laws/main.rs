//! Laws that every result must obey, checked on seeded random scenarios.

mod bounds;
mod draw;
mod invariance;
mod naive;
mod packet_log;
mod probes;
mod warnings;
