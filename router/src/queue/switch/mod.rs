//! The set-up of a P4 switch that runs the programs in `p4/`.
//!
//! It gets exactly the fixed-point values that the Rust disciplines use.

pub mod bmv2;
mod settings;
pub mod tofino;
