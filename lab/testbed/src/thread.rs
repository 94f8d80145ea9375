//! Runs the host agents on a single thread, and measures its CPU load.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::runtime::Builder;
use tokio::task::LocalSet;

/// Above this load, a thread is saturated for part of the time.
pub const MAX_LOAD: f64 = 0.7;

/// Runs `work`, and the tasks that it spawns, on the calling thread.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = Builder::new_current_thread().enable_all().build();
    LocalSet::new().block_on(&runtime.context("cannot start tokio")?, work)
}

/// Measures the thread that creates it.
pub struct LoadMeter(Instant, Option<Duration>);

impl LoadMeter {
    pub fn start() -> Self {
        Self(Instant::now(), busy_time())
    }

    /// The fraction of the time since `start` that the thread ran, where the system reports it.
    pub fn load(&self) -> Option<f64> {
        Some((busy_time()? - self.1?).div_duration_f64(self.0.elapsed()))
    }
}

fn busy_time() -> Option<Duration> {
    #[cfg(target_os = "linux")]
    return nix::time::ClockId::CLOCK_THREAD_CPUTIME_ID.now().ok().map(Into::into);
    #[cfg(not(target_os = "linux"))]
    None
}
