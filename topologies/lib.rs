//! The files of this directory, built in, since an installed program has no checkout.

/// The name and text of each scenario.
pub const SCENARIOS: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/scenarios.rs"));

/// The Mininet script.
pub const DUMBBELL: &str = include_str!("dumbbell.py");

/// The name and text of each trace that a scenario may use without a file.
pub const TRACES: &[(&str, &str)] = &[("built-in:cellular", include_str!("cellular.csv"))];
