//! Comparisons, sweeps, evaluations, the published experiments and the analytic models.

pub mod compare;
pub mod evaluate;
mod executor;
pub mod model;
pub mod reproduce;
mod runner;
pub mod sweep;

pub use runner::Runner;
