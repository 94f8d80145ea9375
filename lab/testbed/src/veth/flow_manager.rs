//! Starts and stops the flows of a watched run as it is amended.

use std::collections::{BTreeMap, VecDeque};
use std::sync::mpsc::{Receiver, Sender};

use anyhow::Result;
use fairshare_measure::Recorder;
use fairshare_scenario::plan::{Amendment, PlannedFlow};
use fairshare_units::{Diagnostic, Duration, Time};
use tokio::task::AbortHandle;

use super::reporter::{RunEvent, WARNING_INTERVAL};

/// A handshake sent before the router knows the flow's port would see no delay.
const ROUTER_UPDATE_TIME: Duration = Duration::from_millis(130);
const MAX_FLOW_WARNINGS: usize = 4;

pub struct FlowManager {
    amendments: Receiver<Amendment>,
    events: Sender<RunEvent>,
    /// Added flows, each with the earliest time for its handshake.
    waiting: VecDeque<(Time, u32, PlannedFlow)>,
    running: BTreeMap<u32, AbortHandle>,
    stops: BTreeMap<u32, Time>,
    diagnostics: Vec<Diagnostic>,
    next_report: Time,
}

impl FlowManager {
    pub fn new(amendments: Receiver<Amendment>, events: Sender<RunEvent>) -> Self {
        let (waiting, running, stops, diagnostics) = Default::default();
        let next_report = Time::after(WARNING_INTERVAL);
        Self { amendments, events, waiting, running, stops, diagnostics, next_report }
    }

    /// Applies pending amendments, and aborts the flows that are due to stop.
    pub fn apply_amendments(&mut self, now: Time, recorder: &mut Recorder) {
        for amendment in self.amendments.try_iter() {
            recorder.amend(&amendment);
            self.stops.extend(amendment.stopped);
            let added = amendment.added.into_iter();
            self.waiting
                .extend(added.map(|(number, flow)| (now + ROUTER_UPDATE_TIME, number, flow)));
        }
        self.running.retain(|number, task| {
            if self.stops.get(number).is_some_and(|stop| *stop <= now) {
                task.abort();
            }
            !task.is_finished()
        });
    }

    /// The next added flow whose handshake is due.
    pub fn next_flow(&mut self, now: Time) -> Option<(u32, PlannedFlow)> {
        let (_, number, flow) = self.waiting.pop_front_if(|(from, ..)| *from <= now)?;
        Some((number, flow))
    }

    /// Registers a flow's task, so that it can be aborted.
    pub fn track(&mut self, number: u32, start: Time, task: AbortHandle) {
        if self.stops.get(&number).is_some_and(|stop| *stop <= start) {
            task.abort();
        }
        self.running.insert(number, task);
    }

    /// Periodically reports what `collect` returns: a warning if the hosts are overloaded, and any
    /// new warnings of the flows.
    pub fn report_warnings(
        &mut self,
        now: Time,
        collect: impl FnOnce() -> Result<(Option<Diagnostic>, Vec<Diagnostic>)>,
    ) -> Result<()> {
        if now >= self.next_report {
            self.next_report = now + WARNING_INTERVAL;
            let (overload, mut new) = collect()?;
            new.retain(|warning| !self.diagnostics.contains(warning));
            self.diagnostics
                .extend(new.into_iter().take(MAX_FLOW_WARNINGS - self.diagnostics.len()));
            let _ = self.events.send(RunEvent::HostWarnings(
                overload.into_iter().chain(self.diagnostics.clone()).collect(),
            ));
        }
        Ok(())
    }
}
