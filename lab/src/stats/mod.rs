//! The router's statistics file: JSON Lines, with a line for each interval.

mod format;
mod read;
mod replay;
#[cfg(target_os = "linux")]
mod write;

pub use format::Start;
pub use read::read;
#[cfg(target_os = "linux")]
pub use write::{Writer, totals_as_json};

#[cfg(all(test, target_os = "linux"))]
mod tests;
