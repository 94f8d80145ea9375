//! Finds the flows among a router's packets, and feeds the recorder with them, in bounded memory.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::sync::mpsc::Receiver;
use std::time::Instant;

use anyhow::Result;
use fairshare_measure::stats::LEAST_DATA_PACKET;
use fairshare_measure::{FlowInfo, Monitor, Reading, Recorder, RunInfo};
use fairshare_router::forward::{OTHER_FLOW, Record};
use fairshare_router::link::Event;
use fairshare_router::packet::FlowKey;
use fairshare_scenario::plan::{Amendment, Plan};
use fairshare_testbed::session::Relayed;
use fairshare_units::{Code, Diagnostic, Duration, Time};

use super::Tables;
use super::spool::Spool;
use crate::STEP;
use crate::frame::MOST_DRAWN;
use crate::save::Measured;
use crate::stage::{Observed, Stage};

/// So many packets of data in one `REVIEW` make a flow, which a look-up or a ping is not.
const LEAST_PACKETS: u32 = 5;
const REVIEW: Duration = Duration::from_secs(1);
const MOST_CANDIDATES: usize = 4096;
/// A flow is over after so long without data. Until then, it counts as one that gets nothing.
const SILENCE: Duration = Duration::from_secs(1);
/// Of the flows that are over, so many are remembered for Save.
const MOST_REMEMBERED: usize = 500;
/// The router's records are here within this time, and it takes up a change within it.
const LEEWAY: Duration = Duration::from_millis(300);

/// One of the recorder's flows. When its flow is over, another that goes the same way takes it.
struct Seat {
    table: usize,
    /// That of the flow that has it, or had it last.
    number: usize,
    last_data: Time,
    is_taken: bool,
}

struct Router {
    zero: Instant,
    /// For each of its links, the index in the plan.
    links: Vec<Option<usize>>,
    amend: Box<dyn Fn(&Amendment) + Send>,
    doubts: Box<dyn Fn() -> Vec<Diagnostic> + Send>,
}

pub struct Traffic {
    relayed: Receiver<Relayed>,
    router: Option<Router>,
    link_names: Vec<String>,
    tables: Tables,
    /// A flow of each table.
    kinds: Vec<FlowInfo>,
    recorder: Recorder,
    monitor: Monitor,
    /// The end of the latest step.
    read_until: Time,
    readings: VecDeque<Reading>,
    seats: Vec<Seat>,
    seated: HashMap<FlowKey, u32>,
    candidates: HashMap<FlowKey, u32>,
    observed: Vec<Observed>,
    flows_seen: usize,
    spool: io::Result<Spool>,
    warnings: Vec<Diagnostic>,
    /// Those that hold for the statistics too, and not only for the page.
    router_warnings: Vec<Diagnostic>,
}

impl Traffic {
    pub fn new(plan: &Plan, tables: Tables, relayed: Receiver<Relayed>) -> Self {
        let mut info = RunInfo::from(plan);
        let kinds = std::mem::take(&mut info.flows);
        let recorder = Recorder::new(info);
        Self {
            relayed,
            router: None,
            link_names: plan.links.iter().map(|link| link.name.clone()).collect(),
            tables,
            kinds,
            monitor: Monitor::new(&recorder),
            recorder,
            read_until: Time::ZERO,
            readings: VecDeque::new(),
            seats: Vec::new(),
            seated: HashMap::new(),
            candidates: HashMap::new(),
            observed: Vec::new(),
            flows_seen: 0,
            spool: Err(io::Error::other("the router has not started")),
            warnings: Vec::new(),
            router_warnings: Vec::new(),
        }
    }

    fn now(&self) -> Time {
        self.router.as_ref().map_or(Time::ZERO, |it| Time::after(it.zero.elapsed().into()))
    }

    fn hear(&mut self, news: Relayed) {
        match news {
            Relayed::Started { zero, start, capacities, amend, doubts } => {
                let in_plan = |name| self.link_names.iter().position(|it| it == name);
                self.router = Some(Router {
                    zero,
                    links: start.links.iter().map(|link| in_plan(&link.name)).collect(),
                    amend,
                    doubts,
                });
                self.spool = Spool::new(*start, capacities);
            }
            Relayed::Records(records, missed) => {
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
                    self.hear(Relayed::Warning(Code::RecordsLost.with(text)));
                }
            }
            Relayed::Warning(warning) if self.router_warnings.contains(&warning) => {}
            Relayed::Warning(warning) => {
                self.warn(warning.clone());
                self.router_warnings.push(warning);
            }
        }
    }

    fn warn(&mut self, warning: Diagnostic) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn record(&mut self, record: Record) {
        self.read_up_to(record.at());
        let Record::Link { link, is_back, event, key, .. } = record else { return };
        let Some(link) = self.router.as_ref().and_then(|router| router.links[link]) else { return };
        let key = key.filter(|_| !event.packet().is_copy);
        let flow = key.and_then(|key| self.seat_of(key, is_back, &event)).unwrap_or(OTHER_FLOW);
        match event {
            Event::Departed { at, packet, waited, .. } => {
                self.recorder.departed_on(link, at, flow, 1, packet.size.into(), waited);
            }
            Event::Marked { at, .. } => self.recorder.signalled_on(link, at, flow, 1, 0),
            Event::Dropped { at, .. } => self.recorder.signalled_on(link, at, flow, 0, 1),
            Event::Duplicated { .. } | Event::Delivered { .. } => {}
        }
    }

    fn seat_of(&mut self, key: FlowKey, is_back: bool, event: &Event) -> Option<u32> {
        let is_data = u64::from(event.packet().size) >= LEAST_DATA_PACKET;
        if is_data && !self.seated.contains_key(&key) {
            let has_room =
                self.candidates.len() < MOST_CANDIDATES || self.candidates.contains_key(&key);
            let packets = has_room.then(|| self.candidates.entry(key).or_default())?;
            *packets += 1;
            if *packets == LEAST_PACKETS {
                self.admit(key, self.tables.of(key.ports, is_back)?, event.at());
            }
        }
        let seat = *self.seated.get(&key)?;
        if is_data {
            self.seats[seat as usize].last_data = event.at();
        }
        Some(seat)
    }

    fn admit(&mut self, key: FlowKey, table: usize, at: Time) {
        if self.seated.len() >= MOST_DRAWN {
            return self.warn(Code::TooManyFlows.with(format!(
                "There were over {MOST_DRAWN} flows at once. The others count for the link, but not \
                 for fairness or shares."
            )));
        }
        self.flows_seen += 1;
        let (number, name) = (self.flows_seen, key.to_string());
        self.observed.push(Observed { number, name, table, start: at, stop: None });
        let taken = Seat { table, number, last_data: at, is_taken: true };
        let seat = match self.seats.iter().position(|seat| !seat.is_taken && seat.table == table) {
            Some(free) => {
                self.seats[free] = taken;
                self.recorder.set_active(free as u32, at, true);
                free as u32
            }
            None => {
                self.seats.push(taken);
                self.recorder.add_flow(FlowInfo { start: at, ..self.kinds[table].clone() })
            }
        };
        self.seated.insert(key, seat);
    }

    /// Ends the steps that are over by `time`.
    fn read_up_to(&mut self, time: Time) {
        while self.read_until + STEP <= time {
            self.read_until += STEP;
            self.release_silent_flows();
            let mut reading = self.monitor.read(&mut self.recorder, self.read_until);
            reading.flows.iter_mut().for_each(|it| it.flow = self.seats[it.flow].number);
            self.readings.push_back(reading);
            if self.read_until.as_nanos().is_multiple_of(REVIEW.as_nanos()) {
                self.candidates.clear();
            }
        }
    }

    fn release_silent_flows(&mut self) {
        let Self { seats, seated, recorder, observed, read_until: now, .. } = self;
        seated.retain(|_, &mut number| {
            let seat = &mut seats[number as usize];
            seat.is_taken = *now - seat.last_data < SILENCE;
            if !seat.is_taken {
                recorder.set_active(number, *now, false);
                let flow = observed.iter_mut().rfind(|flow| flow.number == seat.number);
                flow.into_iter().for_each(|flow| flow.stop = Some(seat.last_data));
            }
            seat.is_taken
        });
        observed.retain(|flow| flow.stop.is_none() || flow.number <= MOST_REMEMBERED);
        if self.flows_seen > MOST_REMEMBERED {
            self.warn(Code::OutputLost.with(format!(
                "A saved scenario keeps the first {MOST_REMEMBERED} flows, and those that still send."
            )));
        }
    }
}

impl Stage for Traffic {
    fn step(&mut self) -> Result<Option<Vec<Reading>>> {
        while self.readings.is_empty() {
            let Ok(news) = self.relayed.try_recv() else {
                // An idle router that is sampled seldom says nothing for long.
                self.read_up_to(self.now() - LEEWAY * 3);
                break;
            };
            self.hear(news);
        }
        Ok(self.readings.pop_front().map(|reading| vec![reading]))
    }

    fn committed_until(&self) -> Option<Time> {
        self.router.as_ref().map(|_| self.now() + LEEWAY)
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
        let doubts = self.router.iter().flat_map(|router| (router.doubts)());
        let warnings = self.router_warnings.iter().cloned().chain(doubts).collect();
        match self.spool.as_ref().map(|spool| spool.snapshot(warnings)) {
            Ok(Ok(lines)) => Measured::Statistics(lines),
            Ok(Err(error)) => Measured::Lost(error.to_string()),
            Err(error) => Measured::Lost(error.to_string()),
        }
    }

    fn observed(&self) -> Option<&[Observed]> {
        Some(&self.observed)
    }

    fn warnings(&self) -> Vec<Diagnostic> {
        let doubts = self.router.iter().flat_map(|router| (router.doubts)());
        self.warnings.iter().cloned().chain(doubts).collect()
    }
}
