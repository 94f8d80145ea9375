//! The router's statistics file (`--stats`): JSON Lines, with one line per interval.

mod flows;
pub mod format;
mod read;
mod replay;
mod upgrade;

pub use flows::{FlowTracker, MAX_FLOWS, MIN_DATA_PACKET_SIZE};
pub use format::Start;
pub use read::read;
