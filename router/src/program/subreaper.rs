//! The subreaper process. It is forked from a multi-threaded process, so it must neither allocate
//! nor take locks.

use std::os::fd::{AsFd, BorrowedFd};

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::signal::{Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::stat::Mode;
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::{Pid, read, setpgid, write};

use super::sys::reap;

const PID_MAX_LIMIT: i32 = 1 << 22;

/// Returns when no descendant is left. All signals must be blocked.
pub fn supervise(program: Pid, owner: BorrowedFd) {
    // Killing the owner by its name or its process group must not kill the subreaper.
    let _ = prctl::set_name(c"keeper");
    let _ = setpgid(Pid::from_raw(0), Pid::from_raw(0));
    // However supervision ends, no descendant may survive.
    if watch(program, owner) == Err(Errno::ECHILD) {
        return;
    }
    loop {
        // The children of each killed process are reparented to us.
        kill_children();
        if reap(0).is_err() {
            return;
        }
        while let Ok(Some(_)) = reap(libc::WNOHANG) {}
    }
}

/// Reaps children and reports the program's exit status, until the owner's socket closes.
fn watch(program: Pid, owner: BorrowedFd) -> nix::Result<()> {
    let sigchld = SignalFd::with_flags(&Signal::SIGCHLD.into(), SfdFlags::SFD_NONBLOCK)?;
    loop {
        while let Some((child, status)) = reap(libc::WNOHANG)? {
            if child == program {
                write(owner, &status.to_ne_bytes())?;
            }
        }
        let mut sources =
            [owner, sigchld.as_fd()].map(|source| PollFd::new(source, PollFlags::POLLIN));
        poll(&mut sources, PollTimeout::NONE)?;
        if sources[0].any() != Some(false) {
            return Ok(());
        }
        sigchld.read_signal()?;
    }
}

/// A child keeps its PID until we reap it, so this cannot hit an unrelated process.
fn kill_children() {
    let kill_if_ours = |pid| {
        let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        if waitid(Id::Pid(Pid::from_raw(pid)), flags).is_ok() {
            let _ = kill(Pid::from_raw(pid), Signal::SIGKILL);
        }
    };
    let mut list = [0; 4096];
    let length = open(c"/proc/thread-self/children", OFlag::O_RDONLY, Mode::empty())
        .and_then(|file| read(file, &mut list));
    match length.ok().and_then(|length| str::from_utf8(&list[..length]).ok()) {
        Some(list) => list.split(' ').filter_map(|pid| pid.parse().ok()).for_each(kill_if_ours),
        // Without `CONFIG_PROC_CHILDREN`, try every PID. That takes about a second.
        None => (1..PID_MAX_LIMIT).for_each(kill_if_ours),
    }
}
