//! Runs scenarios, and reads their results: comparisons, sweeps, evaluations and the published experiments.

pub mod compare;
pub mod evaluate;
mod executor;
pub mod model;
pub mod reproduce;
mod runner;
pub mod sweep;

pub use runner::Runner;
