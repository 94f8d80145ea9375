//! The backend for the user's own traffic: feeds a router's records to the recorder, flow by flow,
//! in bounded memory.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::sync::mpsc::Receiver;
use std::time::Instant;

use anyhow::Result;
use fairshare_measure::stats::FlowTracker;
use fairshare_measure::stats::format::Traffic;
use fairshare_measure::{FlowInfo, Monitor, Reading, Recorder, RunInfo};
use fairshare_router::forward::{OTHER_FLOW, Record};
use fairshare_router::link::Event;
use fairshare_router::packet::FlowKey;
use fairshare_scenario::plan::{Amendment, Plan};
use fairshare_testbed::session::RelayMessage;
use fairshare_units::{Code, Diagnostic, Duration, Time};

use super::replay::FlowTables;
use super::spool::Spool;
use crate::backend::{Backend, ObservedFlow};
use crate::frame::{MAX_PLOTTED_FLOWS, STEP};
use crate::save::Measured;

const MAX_TRACKED_FLOWS: usize = 4096;
/// A flow ends after this long without a packet. Until then it counts as starved.
const IDLE_TIMEOUT: Duration = Duration::from_secs(1);
/// The number of ended flows that are kept for Save.
const MAX_SAVED_FLOWS: usize = 500;
/// The router's records arrive, and it applies a change, within this time.
const MAX_RELAY_LATENCY: Duration = Duration::from_millis(300);

/// One of the recorder's flows. When its flow ends, another with the same route reuses it.
struct FlowSlot {
    table: usize,
    /// The page's number for its current or last flow.
    number: usize,
    last_seen: Time,
    is_taken: bool,
}

struct Router {
    zero: Instant,
    /// For each of its links, the index in the plan.
    links: Vec<Option<usize>>,
    amend: Box<dyn Fn(&Amendment) + Send>,
    load_warnings: Box<dyn Fn() -> Vec<Diagnostic> + Send>,
}

pub struct RouterBackend {
    relayed: Receiver<RelayMessage>,
    router: Option<Router>,
    link_names: Vec<String>,
    tables: FlowTables,
    /// One flow for each `[[flow]]` table.
    templates: Vec<FlowInfo>,
    recorder: Recorder,
    monitor: Monitor,
    /// The end of the latest step.
    read_until: Time,
    readings: VecDeque<Reading>,
    slots: Vec<FlowSlot>,
    slot_by_key: HashMap<FlowKey, u32>,
    tracker: FlowTracker<FlowKey>,
    observed: Vec<ObservedFlow>,
    flows_seen: usize,
    /// Whether a flow has ever found no slot.
    is_overfull: bool,
    spool: io::Result<Spool>,
    warnings: Vec<Diagnostic>,
    /// The warnings that also apply to the saved statistics.
    router_warnings: Vec<Diagnostic>,
}

impl RouterBackend {
    pub fn new(plan: &Plan, tables: FlowTables, relayed: Receiver<RelayMessage>) -> Self {
        let mut info = RunInfo::from(plan);
        let templates = std::mem::take(&mut info.flows);
        let recorder = Recorder::new(info);
        Self {
            relayed,
            router: None,
            link_names: plan.links.iter().map(|link| link.name.clone()).collect(),
            tables,
            templates,
            monitor: Monitor::new(&recorder),
            recorder,
            read_until: Time::ZERO,
            readings: VecDeque::new(),
            slots: Vec::new(),
            slot_by_key: HashMap::new(),
            tracker: FlowTracker::new(MAX_TRACKED_FLOWS),
            observed: Vec::new(),
            flows_seen: 0,
            is_overfull: false,
            spool: Err(io::Error::other("the router has not started")),
            warnings: Vec::new(),
            router_warnings: Vec::new(),
        }
    }

    fn now(&self) -> Time {
        self.router.as_ref().map_or(Time::ZERO, |router| Time::after(router.zero.elapsed().into()))
    }

    fn handle(&mut self, message: RelayMessage) {
        match message {
            RelayMessage::Started { zero, start, capacities, amend, load_warnings } => {
                let in_plan = |name| self.link_names.iter().position(|other| other == name);
                self.router = Some(Router {
                    zero,
                    links: start.links.iter().map(|link| in_plan(&link.name)).collect(),
                    amend,
                    load_warnings,
                });
                self.spool = Spool::new(*start, capacities);
            }
            RelayMessage::Records(records, missed) => {
                if let Ok(spool) = &mut self.spool
                    && let Err(error) = spool.add(&records)
                {
                    self.warn(
                        Code::OutputLost.with(format!("Save cannot keep the results: {error}.")),
                    );
                    self.spool = Err(error);
                }
                records.into_iter().for_each(|record| self.record(record));
                if missed > 0 {
                    let text =
                        "the page could not keep up with the router, so the metrics are too low";
                    self.handle(RelayMessage::Warning(Code::RecordsLost.with(text)));
                }
            }
            RelayMessage::Warning(warning) if self.router_warnings.contains(&warning) => {}
            RelayMessage::Warning(warning) => {
                self.warn(warning.clone());
                self.router_warnings.push(warning);
            }
        }
    }

    /// Whether the router has kept up so far.
    fn load_warnings(&self) -> Vec<Diagnostic> {
        self.router.iter().flat_map(|router| (router.load_warnings)()).collect()
    }

    fn warn(&mut self, warning: Diagnostic) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn record(&mut self, record: Record) {
        self.read_up_to(record.at());
        let Record::Link { link, hop, is_back, event, key } = record else { return };
        let Some(link) = self.router.as_ref().and_then(|router| router.links[link]) else { return };
        let (at, mut traffic) = (event.at(), Traffic::default());
        match event {
            Event::Departed { packet, .. } => {
                (traffic.packets, traffic.bytes) = (1, packet.size.into())
            }
            Event::Marked { .. } => traffic.marks = 1,
            Event::Dropped { .. } => traffic.drops = 1,
            Event::Duplicated { .. } | Event::Delivered { .. } => return,
        }
        let slot = key.filter(|_| !event.packet().is_copy).and_then(|key| {
            self.tracker.add(key, link, hop, &traffic, at..at);
            self.slot_of(key, is_back, at)
        });
        let flow = slot.unwrap_or(OTHER_FLOW);
        if let Event::Departed { waited, .. } = event {
            self.recorder.departed_on(link, at, flow, 1, traffic.bytes, waited);
        } else {
            self.recorder.signalled_on(link, at, flow, traffic.marks, traffic.drops);
        }
    }

    /// A flow gets a slot once it carries data.
    fn slot_of(&mut self, key: FlowKey, is_back: bool, at: Time) -> Option<u32> {
        if !self.slot_by_key.contains_key(&key) && self.tracker.get(&key)?.carries_data() {
            self.add_flow(key, self.tables.of(key.ports, is_back)?, at);
        }
        let slot = *self.slot_by_key.get(&key)?;
        self.slots[slot as usize].last_seen = at;
        Some(slot)
    }

    fn add_flow(&mut self, key: FlowKey, table: usize, at: Time) {
        if self.slot_by_key.len() >= MAX_PLOTTED_FLOWS {
            self.is_overfull = true;
            return;
        }
        self.flows_seen += 1;
        let (number, name) = (self.flows_seen, key.to_string());
        self.observed.push(ObservedFlow { number, name, table, start: at, stop: None });
        let taken = FlowSlot { table, number, last_seen: at, is_taken: true };
        let slot = match self.slots.iter().position(|slot| !slot.is_taken && slot.table == table) {
            Some(free) => {
                self.slots[free] = taken;
                self.recorder.set_active(free as u32, at, true);
                free as u32
            }
            None => {
                self.slots.push(taken);
                self.recorder.add_flow(FlowInfo { start: at, ..self.templates[table].clone() })
            }
        };
        self.slot_by_key.insert(key, slot);
    }

    /// Takes a reading for each step that is over by `time`.
    fn read_up_to(&mut self, time: Time) {
        while self.read_until + STEP <= time {
            self.read_until += STEP;
            self.release_idle_flows();
            let mut reading = self.monitor.read(&mut self.recorder, self.read_until);
            reading.flows.iter_mut().for_each(|flow| flow.flow = self.slots[flow.flow].number);
            self.readings.push_back(reading);
        }
    }

    fn release_idle_flows(&mut self) {
        let Self { slots, slot_by_key, tracker, recorder, observed, read_until: now, .. } = self;
        if *now > Time::after(IDLE_TIMEOUT) {
            tracker.expire(*now - IDLE_TIMEOUT);
        }
        slot_by_key.retain(|key, &mut number| {
            let slot = &mut slots[number as usize];
            slot.is_taken = tracker.get(key).is_some_and(|flow| flow.carries_data());
            if !slot.is_taken {
                recorder.set_active(number, *now, false);
                let flow = observed.iter_mut().rfind(|flow| flow.number == slot.number);
                flow.into_iter().for_each(|flow| flow.stop = Some(slot.last_seen));
            }
            slot.is_taken
        });
        observed.retain(|flow| flow.stop.is_none() || flow.number <= MAX_SAVED_FLOWS);
        if self.is_overfull {
            self.warn(Code::TooManyFlows.with(format!(
                "There were over {MAX_PLOTTED_FLOWS} flows at once. The others count for the \
                 link, but not for fairness or fair shares."
            )));
        }
        if self.flows_seen > MAX_SAVED_FLOWS {
            self.warn(Code::OutputLost.with(format!(
                "A saved scenario keeps the first {MAX_SAVED_FLOWS} flows, and those that still send."
            )));
        }
    }
}

impl Backend for RouterBackend {
    fn step(&mut self) -> Result<Option<Vec<Reading>>> {
        while self.readings.is_empty() {
            let Ok(message) = self.relayed.try_recv() else {
                // An idle router with a long sampling interval sends no records for a long time.
                self.read_up_to(self.now() - MAX_RELAY_LATENCY * 3);
                break;
            };
            self.handle(message);
        }
        Ok(self.readings.pop_front().map(|reading| vec![reading]))
    }

    fn committed_until(&self) -> Option<Time> {
        self.router.as_ref().map(|_| self.now() + MAX_RELAY_LATENCY)
    }

    fn amend(&mut self, amendments: Vec<Amendment>, _: &[Plan]) {
        for (amendment, router) in amendments.iter().zip(&self.router) {
            (router.amend)(amendment);
            self.recorder.amend(amendment);
            for (link, in_plan) in router.links.iter().enumerate() {
                if let (Some(in_plan), Ok(spool)) = (in_plan, &mut self.spool) {
                    spool.set_capacity(link, amendment.links[*in_plan].settings.capacity.clone());
                }
            }
        }
    }

    fn measured(&mut self) -> Measured {
        let warnings = self.router_warnings.iter().cloned().chain(self.load_warnings()).collect();
        match self.spool.as_ref().map(|spool| spool.snapshot(warnings)) {
            Ok(Ok(lines)) => Measured::Statistics(lines),
            Ok(Err(error)) => Measured::Lost(error.to_string()),
            Err(error) => Measured::Lost(error.to_string()),
        }
    }

    fn observed(&self) -> Option<&[ObservedFlow]> {
        Some(&self.observed)
    }

    fn warnings(&self) -> Vec<Diagnostic> {
        self.warnings.iter().cloned().chain(self.load_warnings()).collect()
    }
}
