//! A network namespace, and how to run code in it.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::panic::resume_unwind;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::thread;

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, setns, unshare};
use tracing::{Span, debug, info, trace};

use super::privilege::{gain_privileges, permission_error};
use crate::sys;

/// A private network stack. It lives while a clone, a socket, a thread or a process uses it.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<OwnedFd>);

impl Namespace {
    /// A namespace with only a loopback interface, which is up. A multi-threaded process must have
    /// called [`gain_privileges`] before it started its threads.
    pub fn new() -> Result<Self> {
        gain_privileges()?;
        let file = on_new_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET).with_context(permission_error)?;
            File::open("/proc/thread-self/ns/net").context("cannot open the new network namespace")
        })?;
        debug!(
            inode = file.metadata().ok().map(|metadata| metadata.ino()),
            "made a network namespace"
        );
        let namespace = Self(Arc::new(file.into()));
        namespace.set_up("lo", true)?;
        Ok(namespace)
    }

    /// Opens an existing namespace from its `/proc/PID/ns/net`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        Ok(Self(Arc::new(file.into())))
    }

    /// Runs `work` in this namespace and waits for it. A socket that it opens stays in the
    /// namespace, whichever thread uses it later.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        // It needs a thread of its own: without root, a thread cannot return to where it was.
        on_new_thread(|| {
            setns(self, CloneFlags::CLONE_NEWNET).context("cannot enter a network namespace")?;
            work()
        })
    }

    /// A command that runs in this namespace. It is killed when the *thread* that spawns it ends.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        sys::start_in(&mut command, self.0.clone());
        command
    }

    /// Sets one of this namespace's sysctls, named relative to `net`, such as `ipv4/tcp_ecn`.
    pub fn sysctl(&self, name: &str, value: &str) -> Result<()> {
        self.run(|| {
            std::fs::write(format!("/proc/sys/net/{name}"), value)
                .inspect(|()| trace!(name, value, "sysctl set"))
                .inspect_err(|error| info!(name, value, %error, "sysctl refused"))
                .with_context(|| format!("cannot set net/{name} to {value}"))
        })
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn on_new_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let span = Span::current();
    let work = || span.in_scope(work);
    thread::scope(|scope| scope.spawn(work).join().unwrap_or_else(|panic| resume_unwind(panic)))
}
