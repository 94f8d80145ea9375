//! Each flow's running totals, and which flows are active.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fairshare_units::{Duration, Time};

use super::info::FlowInfo;

#[derive(Clone, Default)]
pub(crate) struct FlowTotals {
    pub bytes: u64,
    /// Those of `bytes` that left while it was active. Its rates are of these, since what drains
    /// from a queue after it has stopped takes none of its time.
    pub active_bytes: u64,
    pub packets: u64,
    pub marks: u64,
    pub drops: u64,
    pub delivered: u64,
    /// Those of `delivered` that arrived after it had paused or stopped.
    pub delivered_late: u64,
    pub retransmits: u64,
    pub completed: Option<Time>,
    /// Since when it has been active without a break, if it is active.
    pub active_since: Option<Time>,
    /// When it first pauses or stops.
    pub first_break: Time,
    /// The link at which its throughput is taken.
    pub last_link: usize,
    /// Whether it is in `Flows::recent_senders`.
    pub is_recent_sender: bool,
    /// Where its path begins in `Flows::last_event_seen`.
    first_hop: usize,
    /// Where it stands in `Flows::active`.
    position: usize,
}

/// At one instant, flows leave before others join.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Change {
    Completes,
    Stops,
    Starts,
}

pub(crate) struct Flows {
    pub info: Vec<FlowInfo>,
    pub totals: Vec<FlowTotals>,
    active: Vec<u32>,
    /// How many responsive flows are active: in all, and on each link.
    pub responsive: usize,
    pub responsive_on: Vec<usize>,
    /// The maximum number that were active at once.
    pub max_responsive: usize,
    pub max_active: usize,
    /// The flows that have got bytes through in the present window of convergence.
    pub recent_senders: Vec<u32>,
    /// For each hop of each flow, the latest congestion event there that reached it.
    last_event_seen: Vec<u64>,
    changes: BinaryHeap<Reverse<(Time, Change, u32)>>,
}

impl Flows {
    pub fn new(info: Vec<FlowInfo>, links: usize) -> Self {
        let mut flows = Self {
            info: Vec::with_capacity(info.len()),
            totals: Vec::with_capacity(info.len()),
            active: Vec::new(),
            responsive: 0,
            responsive_on: vec![0; links],
            max_responsive: 0,
            max_active: 0,
            recent_senders: Vec::new(),
            last_event_seen: Vec::new(),
            changes: BinaryHeap::new(),
        };
        info.into_iter().for_each(|flow| flows.add(flow));
        flows
    }

    /// Adds a flow that has not started yet.
    pub fn add(&mut self, info: FlowInfo) {
        let (flow, first_hop) = (self.info.len() as u32, self.last_event_seen.len());
        let pauses = info.pause.map(|(from, _)| from);
        self.totals.push(FlowTotals {
            last_link: info.path.last().copied().unwrap_or_default(),
            first_break: pauses.into_iter().chain(info.stop).min().unwrap_or(Time::NEVER),
            first_hop,
            ..FlowTotals::default()
        });
        self.last_event_seen.resize(first_hop + info.path.len(), 0);
        for (from, to) in info.active_intervals(Time::NEVER) {
            self.schedule(flow, from, Change::Starts);
            self.schedule(flow, to, Change::Stops);
        }
        self.info.push(info);
    }

    pub fn schedule(&mut self, flow: u32, at: Time, change: Change) {
        if at < Time::NEVER {
            self.changes.push(Reverse((at, change, flow)));
        }
    }

    /// Forgets what `flow` was to do from `time` on.
    pub fn cancel_changes(&mut self, flow: u32, time: Time) {
        self.changes.retain(|Reverse((at, _, other))| *other != flow || *at < time);
    }

    pub fn set_stop(&mut self, flow: usize, at: Time) {
        self.info[flow].stop = Some(at);
        self.totals[flow].first_break = self.totals[flow].first_break.min(at);
    }

    pub fn active(&self) -> impl Iterator<Item = usize> + '_ {
        self.active.iter().map(|&flow| flow as usize)
    }

    #[inline]
    pub fn is_active_since(&self, flow: usize, time: Time) -> bool {
        self.totals[flow].active_since.is_some_and(|since| since <= time)
    }

    /// Notes that the congestion event of this number on `link` reached `flow`, and says whether
    /// that is the first time.
    pub fn notify(&mut self, flow: usize, link: usize, event: u64) -> bool {
        self.info[flow].path.iter().position(|&crossed| crossed == link).is_some_and(|hop| {
            std::mem::replace(&mut self.last_event_seen[self.totals[flow].first_hop + hop], event)
                != event
        })
    }

    pub fn next_change(&self) -> Time {
        self.changes.peek().map_or(Time::NEVER, |Reverse((at, ..))| *at)
    }

    /// Makes the next change that is due at `now`.
    pub fn apply_change(&mut self, now: Time) -> Option<(usize, Change)> {
        if self.next_change() > now {
            return None;
        }
        let Reverse((at, change, flow)) = self.changes.pop()?;
        let flow = flow as usize;
        self.deactivate(flow);
        if change == Change::Starts && self.totals[flow].completed.is_none_or(|end| end > at) {
            self.activate(flow, at);
        }
        Some((flow, change))
    }

    fn activate(&mut self, flow: usize, at: Time) {
        (self.totals[flow].active_since, self.totals[flow].position) =
            (Some(at), self.active.len());
        self.active.push(flow as u32);
        if self.info[flow].responsive {
            self.responsive += 1;
            self.info[flow].path.iter().for_each(|&link| self.responsive_on[link] += 1);
        }
        self.max_responsive = self.max_responsive.max(self.responsive);
        self.max_active = self.max_active.max(self.active.len());
    }

    fn deactivate(&mut self, flow: usize) {
        if self.totals[flow].active_since.take().is_none() {
            return;
        }
        let position = self.totals[flow].position;
        self.active.swap_remove(position);
        if let Some(&moved) = self.active.get(position) {
            self.totals[moved as usize].position = position;
        }
        if self.info[flow].responsive {
            self.responsive -= 1;
            self.info[flow].path.iter().for_each(|&link| self.responsive_on[link] -= 1);
        }
    }

    /// For how long `flow` was active between `from` and `to`.
    pub fn active_time(&self, flow: usize, from: Time, to: Time) -> Duration {
        let end = self.totals[flow].completed.unwrap_or(Time::NEVER).min(to);
        (self.info[flow].active_intervals(end))
            .fold(Duration::ZERO, |sum, (begins, ends)| sum + (ends - begins.max(from)))
    }
}
