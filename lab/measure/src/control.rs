//! What passes between a runner and its caller.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, anyhow};
use fairshare_units::Duration;

use crate::recording::Run;

/// The name of the runner whose runs follow from the scenario and the seed alone.
pub const SIMULATOR: &str = "sim";

/// Takes the index of a plan, and its outcome.
pub type Ended<'a> = &'a (dyn Fn(usize, Result<Run>) + Sync);

/// A user's algorithm may panic, and that must not take the other runs with it.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        anyhow!("it panicked: {}", text.or(panic.downcast_ref().copied()).unwrap_or("no message"))
    })
}

/// Lets a runner's caller stop it and follow its progress.
#[derive(Clone, Copy)]
pub struct Control<'a> {
    /// Once this is set, a runner ends its runs where they are, and starts no more.
    pub stop: &'a AtomicBool,
    /// Called with each further span of a plan's duration that has been run.
    pub progress: &'a (dyn Fn(Duration) + Sync),
}

impl Control<'_> {
    /// Never stops, and reports no progress.
    pub fn none() -> Control<'static> {
        static NEVER: AtomicBool = AtomicBool::new(false);
        Control { stop: &NEVER, progress: &|_| {} }
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
