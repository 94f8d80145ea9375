//! The agent's lifetime: its prerequisites, its thread, and the sockets assigned to it.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use anyhow::{Result, anyhow, bail};

#[cfg(feature = "kernel")]
use super::program::serve;
use super::{Counters, Offer, Shared, SocketController, check, lock};

/// Why no agent can start.
#[derive(Clone, Copy, Debug)]
pub struct MissingPrerequisite {
    pub cause: &'static str,
    pub fix: &'static str,
}

/// Serves its congestion controls until it is dropped, which unregisters them.
pub struct Agent {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<Result<()>>>>,
}

impl Agent {
    /// What prevents this process from registering congestion controls, as far as can be checked.
    pub fn obstacle() -> Option<MissingPrerequisite> {
        // Root in a user namespace is not enough.
        let all_users = |map: String| map.split_whitespace().eq(["0", "0", "4294967295"]);
        let is_root = nix::unistd::geteuid().is_root()
            && std::fs::read_to_string("/proc/self/uid_map").map_or(true, all_users);
        let (cause, fix) = if !cfg!(feature = "kernel") {
            (
                "this build lacks the feature `kernel`",
                "install clang, libelf and zlib, and build with `--features kernel`",
            )
        } else if !is_root {
            ("only root may register a congestion control", "run it with sudo")
        } else if !std::path::Path::new("/sys/kernel/btf/vmlinux").exists() {
            (
                "this kernel has no BTF, which eBPF congestion controls need",
                "use Linux 6.4 or later, built with CONFIG_DEBUG_INFO_BTF",
            )
        } else {
            return None;
        };
        Some(MissingPrerequisite { cause, fix })
    }

    /// The agent's thread first calls `set_priority`.
    pub fn start(registrations: Vec<Offer>, set_priority: fn()) -> Result<Self> {
        registrations
            .iter()
            .filter_map(|registration| registration.rule.as_ref())
            .try_for_each(check)?;
        if let Some(MissingPrerequisite { cause, fix }) = Self::obstacle() {
            bail!("{cause}; {fix}");
        }
        for registration in &registrations {
            tracing::info!(name = %registration.name, "registering with Linux");
        }
        let shared = Arc::<Shared>::default();
        let thread = serve(registrations, shared.clone(), set_priority)?;
        Ok(Self { shared, thread: Mutex::new(Some(thread)) })
    }

    pub fn counters(&self) -> Counters {
        *lock(&self.shared.counters)
    }

    /// Returns the error of the agent's thread, once, if it has ended.
    pub fn check(&self) -> Result<()> {
        let ended = lock(&self.thread).take_if(|thread| thread.is_finished());
        ended
            .map_or(Ok(()), |thread| thread.join().map_err(|_| anyhow!("an algorithm panicked"))?)
    }

    /// Gives the socket with this `SO_COOKIE` a controller of its own.
    pub(crate) fn assign(&self, cookie: u64, controller: Arc<Mutex<SocketController>>) {
        lock(&self.shared.assigned).insert(cookie, controller);
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        self.shared.stop.store(true, Ordering::Relaxed);
        if let Some(thread) = lock(&self.thread).take() {
            // Its failure no longer matters.
            let _ = thread.join();
        }
    }
}

#[cfg(not(feature = "kernel"))]
fn serve(_: Vec<Offer>, _: Arc<Shared>, _: fn()) -> Result<JoinHandle<Result<()>>> {
    unreachable!("`start` has checked for the feature")
}
