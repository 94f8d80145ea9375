//! The places where a scenario can run.

#[cfg(target_os = "linux")]
pub mod bmv2;
#[cfg(target_os = "linux")]
pub mod veth;
