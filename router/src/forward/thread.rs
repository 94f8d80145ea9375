//! A forwarding thread, and the state that it shares with its owner.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use anyhow::{Context, Result, anyhow};
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::{Amendment, Totals};

pub struct Control {
    pub must_stop: AtomicBool,
    pub wake: EventFd,
    pub totals: Mutex<Totals>,
    pub amendments: Mutex<Vec<Amendment>>,
}

impl Control {
    pub fn new() -> Result<Self> {
        let wake = EventFd::from_flags(EfdFlags::EFD_CLOEXEC).context("cannot make an eventfd")?;
        let (must_stop, totals, amendments) = Default::default();
        Ok(Self { must_stop, wake, totals, amendments })
    }

    /// Both sides hold this lock only briefly, to copy.
    pub fn totals(&self) -> MutexGuard<'_, Totals> {
        self.totals.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Dropping it stops the thread.
pub struct EngineThread {
    pub control: Arc<Control>,
    handle: Option<JoinHandle<()>>,
}

impl EngineThread {
    pub fn spawn(
        name: &str,
        control: Arc<Control>,
        run: impl FnOnce() + Send + 'static,
    ) -> Result<Self> {
        let span = tracing::warn_span!("router");
        let handle = std::thread::Builder::new()
            .name(name.into())
            .spawn(move || span.in_scope(run))
            .context("cannot start the router's thread")?;
        Ok(Self { control, handle: Some(handle) })
    }

    pub fn has_stopped(&self) -> bool {
        self.handle.as_ref().is_none_or(JoinHandle::is_finished)
    }

    pub fn stop(&mut self) -> Result<()> {
        self.control.must_stop.store(true, Ordering::Relaxed);
        // If this fails, the thread still wakes for its next housekeeping.
        let _ = self.control.wake.write(1);
        let ended = self.handle.take().map_or(Ok(()), JoinHandle::join);
        ended.map_err(|_| anyhow!("the router's thread panicked"))
    }
}

impl Drop for EngineThread {
    fn drop(&mut self) {
        // A caller that wants the result calls `stop`.
        let _ = self.stop();
    }
}
