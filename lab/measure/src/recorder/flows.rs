//! Each flow's running totals, and which flows are active.

use fairshare_units::{Duration, Time};

use super::info::FlowInfo;

#[derive(Clone, Default)]
pub(crate) struct FlowTotals {
    pub bytes: u64,
    pub packets: u64,
    pub marks: u64,
    pub drops: u64,
    pub delivered: u64,
    pub retransmits: u64,
    pub completed: Option<Time>,
    /// Since when it has been active without a break, if it is active.
    pub active_since: Option<Time>,
    /// The link at which its throughput is taken.
    pub last_link: usize,
    /// Whether it is in `Flows::moved`.
    pub has_moved: bool,
    /// Where its path begins in `Flows::last_told_in`.
    first_hop: usize,
    /// Where it stands in `Flows::competing`.
    position: usize,
}

pub(crate) struct Flows {
    pub info: Vec<FlowInfo>,
    pub totals: Vec<FlowTotals>,
    /// The active flows that answer congestion.
    competing: Vec<u32>,
    /// The flows that have got bytes through in the present window of convergence.
    pub moved: Vec<u32>,
    /// How many competing flows cross each link.
    pub competing_on: Vec<usize>,
    /// For each hop of each flow, the latest congestion event there that reached it.
    last_told_in: Vec<u64>,
    /// The starts (true) and stops still to come, latest first.
    changes: Vec<(Time, bool, u32)>,
    /// The most flows that ever competed at once.
    pub most_competing: usize,
}

impl Flows {
    pub fn new(info: Vec<FlowInfo>, links: usize) -> Self {
        let (mut changes, mut totals, mut hops) = (Vec::new(), Vec::new(), 0);
        for (flow, info) in (0..).zip(&info) {
            let last_link = info.path.last().copied().unwrap_or_default();
            totals.push(FlowTotals { last_link, first_hop: hops, ..FlowTotals::default() });
            hops += info.path.len();
            for (from, to) in spells(info, Time::NEVER) {
                changes.extend(
                    [(from, true, flow), (to, false, flow)]
                        .into_iter()
                        .filter(|change| change.0 < Time::NEVER),
                );
            }
        }
        changes.sort_unstable_by(|a, b| b.cmp(a));
        Self {
            totals,
            competing_on: vec![0; links],
            last_told_in: vec![0; hops],
            info,
            competing: Vec::new(),
            moved: Vec::new(),
            changes,
            most_competing: 0,
        }
    }

    /// Adds a flow that has not started yet.
    pub fn add(&mut self, info: FlowInfo) {
        let (last_link, first_hop) =
            (info.path.last().copied().unwrap_or_default(), self.last_told_in.len());
        self.totals.push(FlowTotals { last_link, first_hop, ..FlowTotals::default() });
        self.last_told_in.resize(first_hop + info.path.len(), 0);
        for (from, to) in spells(&info, Time::NEVER) {
            self.schedule(self.info.len() as u32, from, true);
            self.schedule(self.info.len() as u32, to, false);
        }
        self.info.push(info);
    }

    /// Has `flow` start or stop `at` that time, in place of what it was to do from then on.
    pub fn schedule(&mut self, flow: u32, at: Time, starts: bool) {
        self.changes.retain(|change| change.2 != flow || change.0 < at);
        let place = self.changes.partition_point(|change| *change > (at, starts, flow));
        if at < Time::NEVER {
            self.changes.insert(place, (at, starts, flow));
        }
    }

    pub fn competing(&self) -> impl ExactSizeIterator<Item = usize> + '_ {
        self.competing.iter().map(|&flow| flow as usize)
    }

    #[inline]
    pub fn competes_since(&self, flow: usize, time: Time) -> bool {
        self.totals[flow].active_since.is_some_and(|since| since <= time)
            && self.info[flow].responsive
    }

    /// Notes that the congestion event of this number on `link` reached `flow`. Says if that is news.
    pub fn tell(&mut self, flow: usize, link: usize, event: u64) -> bool {
        self.info[flow].path.iter().position(|&crossed| crossed == link).is_some_and(|hop| {
            std::mem::replace(&mut self.last_told_in[self.totals[flow].first_hop + hop], event)
                != event
        })
    }

    pub fn next_change(&self) -> Time {
        self.changes.last().map_or(Time::NEVER, |change| change.0)
    }

    /// Makes the next change that is due at `now`, and names its flow and whether that starts.
    pub fn apply_change(&mut self, now: Time) -> Option<(usize, bool)> {
        let (at, starts, flow) = self.changes.pop_if(|change| change.0 <= now)?;
        let index = flow as usize;
        if !starts {
            self.deactivate(index);
        } else if self.totals[index].completed.is_none() {
            self.totals[index].active_since = Some(at);
            if self.info[index].responsive {
                self.totals[index].position = self.competing.len();
                self.competing.push(flow);
                self.info[index].path.iter().for_each(|&link| self.competing_on[link] += 1);
                self.most_competing = self.most_competing.max(self.competing.len());
            }
        }
        Some((index, starts))
    }

    pub fn deactivate(&mut self, flow: usize) {
        if self.totals[flow].active_since.take().is_some() && self.info[flow].responsive {
            let position = self.totals[flow].position;
            self.competing.swap_remove(position);
            self.info[flow].path.iter().for_each(|&link| self.competing_on[link] -= 1);
            if let Some(&moved) = self.competing.get(position) {
                self.totals[moved as usize].position = position;
            }
        }
    }

    /// For how long `flow` was active between `from` and `to`.
    pub fn active_time(&self, flow: usize, from: Time, to: Time) -> Duration {
        let end = self.totals[flow].completed.unwrap_or(Time::NEVER).min(to);
        spells(&self.info[flow], end)
            .fold(Duration::ZERO, |sum, (begins, ends)| sum + (ends - begins.max(from)))
    }
}

/// The one or two spans before `end` in which a flow is meant to send.
fn spells(info: &FlowInfo, end: Time) -> impl Iterator<Item = (Time, Time)> + use<> {
    let end = info.stop.unwrap_or(Time::NEVER).min(end);
    let (pauses, resumes) = info.pause.unwrap_or((end, end));
    [(info.start, pauses.min(end)), (resumes, end)].into_iter().filter(|(from, to)| from < to)
}
