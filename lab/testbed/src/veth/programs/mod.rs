//! Flows that run the user's programs. Each has its own pair of hosts, by which the router
//! identifies it, so it may use any ports, connections and protocols.

mod endpoint;
mod process_flow;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use fairshare_measure::{Control, Recorder};
use fairshare_router::net::{ExtraHosts, VethTopology};
use fairshare_scenario::plan::Plan;
use fairshare_scenario::quoted;
use fairshare_units::{InputError, Time};

use process_flow::{Outcome, ProcessFlow};

const MAX_PROGRAMS: usize = 100;
/// Time for the far ends to open their sockets. An interpreter on a busy machine needs seconds.
const START_TIMEOUT: Duration = Duration::from_secs(10);

pub fn check(plan: &Plan) -> Result<(), InputError> {
    if let Some((.., commands)) = plan.programs().find(|(.., commands)| !commands.are_allowed) {
        let cause = format!("the command {} was not allowed", quoted(&commands.run));
        return Err(InputError::new(cause, "if you trust it, add `--allow-run`"));
    }
    match plan.programs().count() {
        count if count > MAX_PROGRAMS => Err(InputError::new(
            format!("{count} programs exceed the limit of {MAX_PROGRAMS}"),
            "lower `count`, or let one program open several connections",
        )),
        _ => Ok(()),
    }
}

/// Dropping it kills the programs.
pub struct Programs {
    /// `None` if the plan has no programs.
    pub extra_hosts: Option<ExtraHosts>,
    waiting: Vec<ProcessFlow>,
    running: Vec<JoinHandle<Result<Outcome>>>,
    /// The flows that have exited on their own, and when.
    endings: Option<Receiver<(Time, u32)>>,
    stop_flag: Arc<AtomicBool>,
}

impl Programs {
    /// Creates their hosts next to those of `veths`, and starts their far ends.
    pub fn prepare(plan: &Plan, veths: &VethTopology, mtu: u32, control: &Control) -> Result<Self> {
        check(plan)?;
        let extra_hosts =
            plan.programs().next().map(|_| ExtraHosts::new(veths, mtu)).transpose()?;
        let mut waiting = Vec::new();
        if let Some(extra_hosts) = &extra_hosts {
            for (program, pair) in plan.programs().zip(1..) {
                waiting.push(ProcessFlow::new(plan, program, extra_hosts.add_pair(pair)?)?);
            }
        }
        let deadline = Instant::now() + START_TIMEOUT;
        let timed_out = || control.is_stopped() || Instant::now() >= deadline;
        waiting.iter_mut().try_for_each(|program| program.prepare(timed_out))?;
        Ok(Self {
            extra_hosts,
            waiting,
            running: Vec::new(),
            endings: None,
            stop_flag: Arc::default(),
        })
    }

    /// Starts each program at its flow's start time, counted from `zero`. Programs inherit the
    /// priority and CPU affinity of the calling thread.
    pub fn start(&mut self, zero: Instant) -> Result<()> {
        let (ended_flows, endings) = channel();
        self.endings = Some(endings);
        for program in self.waiting.drain(..) {
            let (ended_flows, stop_flag) = (ended_flows.clone(), self.stop_flag.clone());
            let span = tracing::warn_span!("program", flow = program.number + 1);
            let run_to_end =
                move || span.in_scope(|| program.run_to_end(zero, &stop_flag, &ended_flows));
            let thread = thread::Builder::new().name("program".into()).spawn(run_to_end);
            self.running.push(thread.context("cannot start a program's thread")?);
        }
        Ok(())
    }

    /// Marks the flows that have exited as complete, so that they no longer get a fair share.
    pub fn flush_to(&mut self, recorder: &mut Recorder) {
        let endings = self.endings.iter().flat_map(Receiver::try_iter);
        endings.for_each(|(at, flow)| recorder.completed(at, flow));
    }

    /// Kills the programs, and records their summaries.
    pub fn finish(mut self, recorder: &mut Recorder) -> Result<()> {
        self.stop_flag.store(true, Ordering::Relaxed);
        while !self.running.is_empty() {
            let joined = self.running.remove(0).join();
            let Outcome { summary, warnings } =
                joined.map_err(|_| anyhow!("a program's thread panicked"))??;
            recorder.add_program(summary);
            warnings.into_iter().for_each(|warning| recorder.warn(warning));
        }
        self.flush_to(recorder);
        Ok(())
    }
}

impl Drop for Programs {
    fn drop(&mut self) {
        self.stop_flag.store(true, Ordering::Relaxed);
        self.running.drain(..).for_each(|thread| drop(thread.join()));
    }
}
