//! Sweeps: one scenario, run for every combination of the values of some keys.

mod design;
mod grid;
mod index;
pub mod report;
mod results;
mod session;
mod shard;
mod vary;
mod write;

pub use design::Design;
pub use grid::Grid;
pub use results::SweepResults;
pub use session::{ExistingResults, Session};
pub use shard::Shard;
pub use vary::Vary;
