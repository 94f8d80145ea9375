//! Runs a user's program so that no process of it is left behind.
//!
//! ```text
//! this process ─► subreaper ─► program ─► its descendants
//! ```
//! The subreaper is a small process that adopts every orphan below it, daemons included. When its
//! socket to this process closes, as it does even on `kill -9`, it kills them all. Unlike a PID
//! namespace, this changes nothing that the program sees: PIDs, `/proc`, the terminal and job
//! control stay as they are.

mod subreaper;
mod sys;
mod tail;

use std::collections::HashMap;
use std::io::{self, ErrorKind, Read};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

pub use tail::Tail;

/// Between SIGTERM and SIGKILL.
const GRACE_PERIOD: Duration = Duration::from_secs(1);

/// A running program. Dropping it terminates the program and all its descendants.
pub struct Program {
    subreaper: Child,
    /// Delivers the program's exit status.
    socket: UnixStream,
    status: Option<ExitStatus>,
}

impl Program {
    /// Starts `command`, which must not use `Stdio::piped`: give it the end of a pipe of your own.
    pub fn start(mut command: Command) -> io::Result<Self> {
        tracing::info!(program = ?command.get_program(), "starting");
        let (socket, subreapers_end) = UnixStream::pair()?;
        sys::start_under_subreaper(&mut command, subreapers_end.into(), subreaper::supervise);
        Ok(Self { subreaper: command.spawn()?, socket, status: None })
    }

    /// The program's exit status, if it exits within `timeout`. Its descendants may still run.
    pub fn wait(&mut self, timeout: Duration) -> io::Result<Option<ExitStatus>> {
        if self.status.is_none() {
            self.socket.set_read_timeout(Some(timeout.max(Duration::from_micros(1))))?;
            let mut status = [0; 4];
            self.status = match self.socket.read(&mut status) {
                // The subreaper was killed, and the program with it.
                Ok(0) => Some(self.subreaper.wait()?),
                Ok(_) => Some(ExitStatus::from_raw(i32::from_ne_bytes(status))),
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    None
                }
                Err(error) => return Err(error),
            };
        }
        Ok(self.status)
    }

    /// Sends `signal` to the program and all its descendants, and continues those that are stopped.
    pub fn signal(&mut self, signal: Signal) {
        // Once the subreaper is reaped, its PID may be reused.
        if self.is_over() {
            return;
        }
        for process in descendants(self.subreaper.id() as i32) {
            // It may have exited meanwhile.
            let _ = kill(process, signal).and_then(|()| kill(process, Signal::SIGCONT));
        }
    }

    /// Whether the program and all its descendants have exited.
    pub fn is_over(&mut self) -> bool {
        // The subreaper exits when it has no descendant left.
        !matches!(self.subreaper.try_wait(), Ok(None))
    }

    fn wait_for_exit(&mut self) {
        let deadline = Instant::now() + GRACE_PERIOD;
        while !self.is_over() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.signal(Signal::SIGTERM);
        self.wait_for_exit();
        // This fails only if the subreaper has already exited.
        let _ = self.socket.shutdown(Shutdown::Both);
        self.wait_for_exit();
    }
}

/// Parents come before their children, so that a script cannot go on to its next command.
fn descendants(ancestor: i32) -> Vec<Pid> {
    let with_parent = |entry: std::fs::DirEntry| -> Option<(i32, i32)> {
        let process = entry.file_name().to_str()?.parse().ok()?;
        let stat = std::fs::read(entry.path().join("stat")).ok()?;
        // The state and the parent's PID follow the name, which may contain any byte.
        let fields = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
        Some((process, fields.split_whitespace().nth(1)?.parse().ok()?))
    };
    let mut children = HashMap::<i32, Vec<i32>>::new();
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    for (process, parent) in entries.filter_map(with_parent) {
        children.entry(parent).or_default().push(process);
    }
    let (mut found, mut next) = (children.remove(&ancestor).unwrap_or_default(), 0);
    while let Some(more) = found.get(next).map(|process| children.remove(process)) {
        found.extend(more.unwrap_or_default());
        next += 1;
    }
    found.into_iter().map(Pid::from_raw).collect()
}
