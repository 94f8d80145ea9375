//! What live runs ask of the operating system: priority, cores and file descriptors.

use fairshare_router::net;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::time::ClockId;
use nix::unistd::Pid;
use tracing::info;

/// Gives a host's thread real-time priority, below the router's. If that is refused, the measured
/// lateness shows whether it mattered.
pub fn set_realtime_priority() {
    let is_granted = net::hurry_this_thread(1);
    info!(is_granted, "the hosts asked for real-time priority");
}

/// Each flow needs a socket, and the usual soft limit is 1024.
pub fn raise_open_file_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        // If this fails, opening a socket reports the limit.
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

/// Pins this thread, and those that it starts, to a core chosen round-robin by `turn`. A router and
/// its hosts wake each other for every packet, which costs far more across cores.
pub fn pin_to_core(turn: usize) -> nix::Result<()> {
    let this_thread = Pid::from_raw(0);
    let allowed = sched_getaffinity(this_thread)?;
    let cores = (0..CpuSet::count()).filter(|core| allowed.is_set(*core) == Ok(true));
    let mut chosen = CpuSet::new();
    cores.cycle().nth(turn).map_or(Ok(()), |core| chosen.set(core))?;
    sched_setaffinity(this_thread, &chosen)
}

/// The CPU time of all threads of this process.
pub fn cpu_time() -> nix::Result<std::time::Duration> {
    ClockId::CLOCK_PROCESS_CPUTIME_ID.now().map(Into::into)
}
