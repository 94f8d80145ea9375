//! One scenario, run for every combination of some keys' values.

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
pub use session::{Earlier, Session};
pub use shard::Shard;
pub use vary::Vary;
