//! The system calls that create the subreaper.
#![allow(unsafe_code)]

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use libc::{c_int, c_uint};
use nix::errno::Errno;
use nix::sys::prctl;
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::signal::{SigHandler, SigSet, SigmaskHow, Signal, signal};
use nix::unistd::{ForkResult, Pid, fork};

/// Makes the process that `command` spawns a subreaper, with the program as its child. The
/// subreaper runs `supervise`, which must neither allocate nor take locks.
pub fn start_under_subreaper(
    command: &mut Command,
    owner: OwnedFd,
    supervise: fn(Pid, BorrowedFd),
) {
    let fork_program = move || {
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
        prctl::set_pdeathsig(None)?;
        prctl::set_child_subreaper(true)?;
        // SAFETY: no handler is installed. Were SIGCHLD ignored, children would leave no status.
        unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
        // SAFETY: this process has one thread, and both halves make only plain system calls.
        let ForkResult::Parent { child } = (unsafe { fork() })? else {
            prctl::set_pdeathsig(Signal::SIGKILL)?;
            return Ok(mask.thread_set_mask()?);
        };
        // SAFETY: the subreaper uses no other inherited descriptor, and runs no destructor.
        unsafe {
            close_all_but(owner.as_raw_fd() as c_uint);
            supervise(child, owner.as_fd());
            libc::_exit(0)
        }
    };
    // SAFETY: the closure makes plain system calls: it neither allocates nor locks.
    unsafe { command.pre_exec(fork_program) };
}

/// # Safety
/// Nothing may use the other descriptors afterwards.
unsafe fn close_all_but(kept: c_uint) {
    let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft.min(1 << 20));
    for (first, last) in [(0, kept.saturating_sub(1)), (kept + 1, c_uint::MAX)] {
        // SAFETY: the calls take no pointer.
        unsafe {
            // Linux has had this call since 5.9.
            if libc::syscall(libc::SYS_close_range, first, last, 0) != 0 {
                (first..=last.min(limit as c_uint)).for_each(|fd| _ = libc::close(fd as c_int));
            }
        }
    }
}

/// Reaps a child that has exited, and returns its raw wait status.
pub fn reap(flags: c_int) -> nix::Result<Option<(Pid, c_int)>> {
    let mut status = 0;
    // SAFETY: the kernel writes one integer.
    let child = Errno::result(unsafe { libc::waitpid(-1, &mut status, flags) })?;
    Ok((child > 0).then(|| (Pid::from_raw(child), status)))
}
