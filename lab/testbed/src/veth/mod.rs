//! Runs plans on real packets. Each gets a private network, with our router between two hosts.
//!
//! Everything is a thread or a file descriptor of this process, or a program under a keeper, so nothing
//! outlives it.

mod check;
mod flow;
mod health;
mod helm;
mod hosts;
mod mishaps;
mod overdue;
mod ports;
mod probe;
mod programs;
mod receiver;
mod steered;
mod tcp;
mod unmet;

pub use check::check;
pub(crate) use hosts::Hosts;
pub(crate) use overdue::Overdue;
pub(crate) use ports::port_of;
pub use steered::Steered;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::{Result, ensure};
use fairshare_measure::recording::Run;
use fairshare_measure::{Control, Recorder, RunInfo, catch_panic};
use fairshare_router::forward::{Config, EventFeed, PortKind, Record, event_channel};
use fairshare_router::link::Capacity;
use fairshare_router::net::{self, Line};
use fairshare_scenario::plan::{Plan, Source};
use fairshare_units::{Code, Diagnostic, Rate};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::Pid;
use tracing::{error, info, warn, warn_span};

use crate::network;
use programs::Programs;
use steered::Steering;

/// What a core carries with time to spare, counting the router and both hosts.
const PACKETS_PER_CORE: f64 = 7000.0;
const RUNS_PER_CORE: usize = 4;
pub(crate) const RECORDS_IN_RING: usize = 1 << 16;
const DEFAULT_MTU: u64 = 1500;

/// Gains the right to make networks, or says why there is none. Call it before any thread starts.
pub fn prepare() -> Result<()> {
    net::gain_privileges()?;
    // Some systems allow the user namespace, and then refuse what it is for, or have no veths.
    Line::new().map(drop)
}

/// Runs plans that have passed `check`, as many at a time as the machine can carry, and tells
/// `ended` of each with its index. After a failure it starts no more.
pub fn run_each(
    plans: &[Plan],
    control: &Control,
    ended: &(dyn Fn(usize, Result<Run>) + Sync),
) -> Result<()> {
    allow_many_sockets();
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let (next, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
    let at_once = runs_at_once(plans, cores);
    info!(runs = plans.len(), at_once, cores, "sharing out the machine");
    // A program would be kept to that core too, however many threads it has.
    let has_programs = plans.iter().any(|plan| plan.programs().next().is_some());
    let work = |lane: usize| {
        if at_once >= cores.max(2) && !has_programs {
            // If this fails, the measured lateness shows whether it mattered.
            keep_to_one_core(lane).unwrap_or_else(|error| info!(%error, "cannot keep to one core"));
        }
        while !control.is_stopped() && !failed.load(Ordering::Relaxed) {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(plan) = plans.get(index) else { break };
            let run = attempt(plan, || run_one(plan, control));
            failed.fetch_or(run.is_err(), Ordering::Relaxed);
            ended(index, run);
        }
    };
    std::thread::scope(|scope| {
        for lane in 0..at_once {
            scope.spawn(move || work(lane));
        }
    });
    Ok(())
}

/// Does one run, under its name in the log. A user's algorithm that panics costs only that run.
pub(crate) fn attempt(plan: &Plan, run: impl FnOnce() -> Result<Run>) -> Result<Run> {
    let _span = warn_span!("run", setup = %plan.name, seed = plan.seed).entered();
    info!(flows = plan.flows.len(), duration = %plan.duration, "setting up");
    let run = catch_panic(run).flatten().inspect_err(|why| error!("failed: {why:#}"))?;
    run.summary.warnings.iter().for_each(|warning| warn!("{warning}"));
    info!("ended at {:.2} s", run.summary.duration_s);
    Ok(run)
}

/// Asks that a host's thread run as soon as it wakes, though after any router. If that is refused,
/// the measured lateness shows whether it mattered.
pub fn hurry() {
    let is_granted = net::hurry_this_thread(1);
    info!(is_granted, "the hosts asked for real-time priority");
}

/// Each flow has a socket, and the usual soft limit is 1024 of them.
pub fn allow_many_sockets() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        // If this fails, the socket that meets the limit says so.
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

/// Keeps this thread, and those that it starts, on the core whose `turn` it is. A router and its hosts
/// wake each other for every packet, which costs far more from one core to another.
fn keep_to_one_core(turn: usize) -> nix::Result<()> {
    let this_thread = Pid::from_raw(0);
    let allowed = sched_getaffinity(this_thread)?;
    let cores = (0..CpuSet::count()).filter(|core| allowed.is_set(*core) == Ok(true));
    let mut chosen = CpuSet::new();
    cores.cycle().nth(turn).map_or(Ok(()), |core| chosen.set(core))?;
    sched_setaffinity(this_thread, &chosen)
}

/// The fewest at a time that need no more turns than the most that fit.
pub fn runs_at_once(plans: &[Plan], cores: usize) -> usize {
    let heaviest = plans.iter().map(packets_per_second).fold(1.0, f64::max);
    let fit = (PACKETS_PER_CORE * cores as f64 / heaviest) as usize;
    let turns = plans.len().div_ceil(fit.clamp(1, RUNS_PER_CORE * cores));
    plans.len().div_ceil(turns.max(1))
}

fn packets_per_second(plan: &Plan) -> f64 {
    let peak = |link: usize| match &plan.links[link].settings.capacity {
        Capacity::Rate(schedule) => schedule.rates().max(),
        other => other.nominal_rate(),
    };
    // No flow sends faster than the slowest link of its path, and each such link fills only once.
    let slowest =
        plan.flows.iter().filter_map(|it| it.path.iter().copied().min_by_key(|&n| peak(n)));
    let slowest: BTreeSet<usize> = slowest.collect();
    let carried: f64 = slowest.into_iter().filter_map(peak).map(Rate::bytes_per_sec).sum();
    let packet = plan.packet.get() as f64;
    // A long flow's window is two packets at the least, whatever the link can take.
    let least =
        plan.flows.iter().filter(|flow| flow.size.is_none()).map(|flow| match flow.source {
            Source::Constant(rate) => rate.bytes_per_sec() / packet,
            Source::Ping(interval) => 1.0 / interval.as_secs_f64(),
            Source::Rule(_) | Source::Program(_) => 2.0 / flow.rtt.as_secs_f64().max(0.01),
        });
    (carried / packet).max(least.sum())
}

pub(crate) fn run_one(plan: &Plan, control: &Control) -> Result<Run> {
    run_with(plan, control, None)
}

fn run_with(plan: &Plan, control: &Control, mut steering: Option<Steering>) -> Result<Run> {
    let line = Line::new()?;
    let mtu = plan.packet.get().max(DEFAULT_MTU) as u32;
    line.set_mtu(mtu)?;
    let mut programs = Programs::prepare(plan, &line, mtu, control)?;
    let mut hosts = Hosts::new(plan, &line)?;
    hosts.helm = steering.as_mut().and_then(|steering| steering.helm.take());
    let mut recorder = Recorder::new(RunInfo::from(plan));
    let port = PortKind::default();
    recorder.set_port(port.name());
    let sampling = steering.as_ref().map_or(recorder.sample_interval(), |steering| steering.step);
    let (tap, mut feed) = event_channel(RECORDS_IN_RING, sampling);
    let zero = hosts.time_zero();
    let config = Config {
        // The hosts need the time more than a packet needs its last microseconds.
        never_spins: true,
        port,
        zero: Some(zero),
        events: Some(tap),
        ..network::of_plan(plan)?
    };
    let router = match &programs.annex {
        Some(annex) => annex.start_router(config),
        None => line.start_router(config),
    }?;
    programs.start(zero)?;
    steering.iter_mut().for_each(|steering| steering.begin(zero, &router, &recorder));
    let end = hosts.drive(zero, control, &mut recorder, |recorder| {
        match &mut steering {
            Some(steering) => steering.record(&mut feed, &router, recorder),
            None => feed.drain().for_each(|next| record(next, recorder)),
        }
        programs.hand_over(recorder);
        ensure!(!router.has_stopped(), "the router stopped");
        Ok(())
    })?;
    let totals = router.stop()?;
    feed.drain().for_each(|next| record(next, &mut recorder));
    programs.finish(&mut recorder)?;
    if plan.programs().next().is_some() {
        line.tcp_warning().into_iter().for_each(|warning| recorder.warn(warning));
    }
    totals.warnings().into_iter().for_each(|warning| recorder.warn(warning));
    missed_records(&feed).into_iter().for_each(|warning| recorder.warn(warning));
    Ok(recorder.finish(end))
}

fn missed_records(feed: &EventFeed) -> Option<Diagnostic> {
    (feed.missed() > 0).then(|| {
        Code::RecordsLost.with(format!(
            "the machine could not keep up: {} of the router's records were lost, so the \
             measures are too low; lower the rate, or free a core",
            feed.missed()
        ))
    })
}

/// Every flow sends from the first interface, so what comes back is an acknowledgement.
pub(crate) fn record(record: Record, recorder: &mut Recorder) {
    match record {
        Record::Link { link, is_back: false, event, .. } => recorder.data(link, &event),
        Record::Link { link, is_back: true, event, .. } => recorder.ack(link, &event),
        Record::Gauge { link, at, name, value } => recorder.link_gauge(at, link, name, value),
        Record::Queue { .. } => {}
    }
}

#[cfg(test)]
mod tests;
