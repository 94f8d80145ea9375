//! The places where a plan can run. Each feeds the same recorder.

#[cfg(target_os = "linux")]
pub mod bmv2;
#[cfg(target_os = "linux")]
pub mod veth;

use std::sync::atomic::{AtomicBool, Ordering};

use fairshare_units::Duration;

/// How a runner's caller stops it and hears of its progress.
#[derive(Clone, Copy)]
pub struct Control<'a> {
    /// Once this is set, a runner ends its runs where they are, and starts no more.
    pub stop: &'a AtomicBool,
    /// Told how much more of any one plan's duration has been run.
    pub progress: &'a (dyn Fn(Duration) + Sync),
}

impl Control<'_> {
    /// Never stops, and tells no one.
    pub fn none() -> Control<'static> {
        static NEVER: AtomicBool = AtomicBool::new(false);
        Control { stop: &NEVER, progress: &|_| {} }
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
