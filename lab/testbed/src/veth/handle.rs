//! A live run that another thread reads and amends while it runs.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::{Result, bail};
use fairshare_measure::recording::Run;
use fairshare_measure::{Control, Reading, catch_panic};
use fairshare_scenario::Transport;
use fairshare_scenario::plan::{Amendment, FlowRule, Plan, Source};
use fairshare_units::{Diagnostic, Duration, InputError, Time};

use super::flow_manager::FlowManager;
use super::load::{HIGH_PACKET_RATE, packets_per_second};
use super::reporter::{AmendRouter, Reporter, RunEvent};
use super::run::run;
use super::tcp;
use crate::router_config;
use crate::scheduling::raise_open_file_limit;

/// Time for the router to apply a change, and for a new flow's handshake.
const AMENDMENT_LEAD_TIME: Duration = Duration::from_millis(450);

/// Dropping it ends the run.
pub struct LiveHandle {
    events: Receiver<RunEvent>,
    to_hosts: Sender<Amendment>,
    started: Option<(Instant, AmendRouter)>,
    warnings: [Vec<Diagnostic>; 2],
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
    ended: Option<Box<Run>>,
}

impl LiveHandle {
    /// Starts a plan that has passed `check`, with a reading every `step`.
    pub fn start(plan: Plan, step: Duration) -> Self {
        raise_open_file_limit();
        let ((sender, events), (to_hosts, amendments)) = (mpsc::channel(), mpsc::channel());
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let watched =
            (Reporter::new(step, sender.clone()), FlowManager::new(amendments, sender.clone()));
        let thread = Some(std::thread::spawn(move || {
            let control = Control { stop: &stopped, ..Control::none() };
            let outcome = catch_panic(|| run(&plan, &control, Some(watched))).flatten();
            let _ = sender.send(RunEvent::Ended(outcome.map(Box::new)));
        }));
        Self {
            events,
            to_hosts,
            started: None,
            warnings: Default::default(),
            stop,
            thread,
            ended: None,
        }
    }

    /// The next step's reading, if that step is over.
    pub fn next_reading(&mut self) -> Result<Option<Reading>> {
        for event in self.events.try_iter() {
            match event {
                RunEvent::Started { zero, amend_router } => {
                    self.started = Some((zero, amend_router))
                }
                RunEvent::Reading(reading) => return Ok(Some(*reading)),
                RunEvent::RouterWarnings(warnings) => self.warnings[0] = warnings,
                RunEvent::HostWarnings(warnings) => self.warnings[1] = warnings,
                RunEvent::Ended(run) => self.ended = Some(run?),
            }
        }
        Ok(None)
    }

    /// Asks the run to end, without waiting.
    pub fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    /// Ends the run, passes the remaining readings to `read`, and returns the results.
    pub fn finish(mut self, mut read: impl FnMut(&Reading)) -> Result<Run> {
        self.stop();
        let _ = self.thread.take().map(JoinHandle::join);
        while let Some(reading) = self.next_reading()? {
            read(&reading);
        }
        let Some(run) = self.ended.take() else { bail!("the run ended with no results") };
        Ok(*run)
    }

    /// An amendment must come after this time. `None` until the run has started.
    pub fn committed_until(&self) -> Option<Time> {
        self.started
            .as_ref()
            .map(|(zero, _)| Time::after(zero.elapsed().into()) + AMENDMENT_LEAD_TIME)
    }

    pub fn amend(&self, amendment: Amendment) {
        let Some((_, amend_router)) = &self.started else { return };
        amend_router(router_config::of_amendment(&amendment));
        // If the run has failed, the next reading reports it.
        let _ = self.to_hosts.send(amendment);
    }

    pub fn warnings(&self) -> Vec<Diagnostic> {
        self.warnings.concat()
    }

    /// Rejects an `amended` plan that the hosts of the `first` are not configured for.
    pub fn check(first: &Plan, amended: &Plan) -> Result<(), InputError> {
        const FIX: &str = "start `fairshare watch` with that in its scenario, or use `--on sim`";
        // The hosts have real-time priority, which is safe only below this rate.
        let max = packets_per_second(first).max(HIGH_PACKET_RATE);
        if packets_per_second(amended) > max {
            let cause = format!("on real packets, this run takes up to {max:.0} packets a second");
            return Err(InputError::new(cause, FIX));
        }
        // Which listener, congestion control and sysctl a flow needs.
        let needs = |plan: &Plan| {
            let needs = plan.flows.iter().filter_map(|flow| {
                let Source::Rule(rule) = &flow.source else { return None };
                let is_ours = matches!(rule, FlowRule::Ours(_));
                Some((tcp::port_for(rule), is_ours, flow.tcp.min_rto.is_some()))
            });
            needs.collect::<BTreeSet<_>>()
        };
        let mut added = amended.flows.iter().filter(|flow| flow.group >= first.groups.len());
        let is_new = !needs(amended).is_subset(&needs(first))
            || added.any(|flow| flow.tcp.ack_every > Some(1));
        if first.transport == Transport::Tcp && is_new {
            return Err(InputError::new("the kernel's TCP was not set up for such a flow", FIX));
        }
        Ok(())
    }
}

impl Drop for LiveHandle {
    fn drop(&mut self) {
        self.stop();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
