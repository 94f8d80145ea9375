//! The analysis, with no packets.
