//! Finds the flows in traffic that no scenario describes. The report of a statistics file and the
//! live page of `router` and `shell` both use this definition of a flow.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::ops::Range;
use std::sync::Arc;

use fairshare_units::Time;

use super::format::Traffic;
use crate::FlowInfo;

/// The number of flows that a report measures.
pub const MAX_FLOWS: usize = 10_000;
/// A lower mean packet size indicates ACKs, pings and the like.
pub const MIN_DATA_PACKET_SIZE: u64 = 150;
const MIN_DATA_PACKETS: u64 = 10;

/// Tracks flows by a key `K`, in bounded memory.
pub struct FlowTracker<K> {
    flows: HashMap<K, TrackedFlow>,
    /// Above this many flows, the smaller half is evicted.
    capacity: usize,
    has_evicted: bool,
}

#[derive(Clone, Default)]
pub struct TrackedFlow {
    from: Time,
    to: Time,
    /// Counted on its first link.
    packets: u64,
    bytes: u64,
    drops: u64,
    /// The hop count and index of each link that it crossed, in order.
    links: Vec<(usize, usize)>,
}

impl TrackedFlow {
    /// Whether it counts for fairness. Pings, ACKs and control connections do not compete for
    /// capacity, so they must not count as starved. A flow that lost all its packets must.
    pub fn carries_data(&self) -> bool {
        self.packets + self.drops >= MIN_DATA_PACKETS
            && self.bytes.checked_div(self.packets).is_none_or(|size| size >= MIN_DATA_PACKET_SIZE)
    }

    fn path(&self) -> Arc<[usize]> {
        self.links.iter().map(|&(_, link)| link).collect()
    }

    /// A starved flow sends rarely, so its first packet is late and its last one early. Leaving it
    /// out of the first and last slots would make those look fair, so it is extended to either end
    /// of the run if that is within a few of its inter-packet gaps.
    fn extend_to(&mut self, from: Time, to: Time) {
        // 95% of the gaps between Poisson arrivals are shorter than three times their mean.
        let max_gap = (self.to - self.from) * 3 / (self.packets + self.drops).max(1);
        if self.from - from <= max_gap {
            self.from = from;
        }
        if to - self.to <= max_gap {
            self.to = to;
        }
    }
}

impl<K: Clone + Ord + Hash> FlowTracker<K> {
    pub fn new(capacity: usize) -> Self {
        Self { flows: HashMap::new(), capacity, has_evicted: false }
    }

    /// Counts a flow's `traffic` on `link`, which it reaches after `hop` other links.
    pub fn add(&mut self, key: K, link: usize, hop: usize, traffic: &Traffic, span: Range<Time>) {
        let new = TrackedFlow { from: span.start, ..TrackedFlow::default() };
        let flow = self.flows.entry(key).or_insert(new);
        flow.to = span.end;
        if flow.links.iter().all(|&(_, known)| known != link) {
            flow.links.push((hop, link));
            flow.links.sort_unstable();
        }
        if flow.links[0].1 == link {
            flow.packets += traffic.packets;
            flow.bytes += traffic.bytes;
            flow.drops += traffic.drops;
        }
        if self.flows.len() > self.capacity {
            self.has_evicted = true;
            self.flows = self.largest(self.capacity / 2, |_| true).into_iter().collect();
        }
    }

    pub fn get(&self, key: &K) -> Option<&TrackedFlow> {
        self.flows.get(key)
    }

    /// Forgets the flows that have had no packet after `time`.
    pub fn expire(&mut self, time: Time) {
        self.flows.retain(|_, flow| flow.to > time);
    }

    fn largest(
        &self,
        count: usize,
        filter: impl Fn(&TrackedFlow) -> bool,
    ) -> Vec<(K, TrackedFlow)> {
        let mut flows: Vec<_> = self.flows.iter().filter(|(_, flow)| filter(flow)).collect();
        flows.sort_unstable_by_key(|(key, flow)| (Reverse(flow.bytes), *key));
        flows.into_iter().take(count).map(|(key, flow)| (key.clone(), flow.clone())).collect()
    }
}

/// The flows that a report measures, and what it leaves out.
pub(super) struct Selection {
    pub flows: Vec<FlowInfo>,
    pub lacks_large_flows: bool,
    /// Excludes the ACK streams of the selected flows.
    pub small_flows: usize,
}

impl FlowTracker<String> {
    /// Selects the flows of a run that lasts `from` one time `to` another. On one link each flow is
    /// its own group; on several `links`, flows with the same route form a group.
    pub(super) fn select(&self, from: Time, to: Time, links: usize) -> Selection {
        let shift = from - Time::ZERO;
        let has_data = self.flows.values().any(TrackedFlow::carries_data);
        let is_wanted = |flow: &TrackedFlow| flow.carries_data() || !has_data;
        let wanted = self.flows.values().filter(|flow| is_wanted(flow)).count();
        let mut flows = self.largest(MAX_FLOWS, is_wanted);
        flows.iter_mut().for_each(|(_, flow)| flow.extend_to(from, to));
        flows.sort_by(|(a, first), (b, second)| (first.from, a).cmp(&(second.from, b)));
        let mut ack_streams = HashSet::new();
        let mut groups = HashMap::new();
        let info = |(number, (name, flow)): (usize, (String, TrackedFlow))| {
            let reverse = reverse_key(&name).and_then(|key| self.flows.get_key_value(&key));
            let acks = reverse.filter(|(_, acks)| !is_wanted(acks));
            ack_streams.extend(acks.map(|(name, _)| name));
            let (path, back) = (flow.path(), acks.map(|(_, acks)| acks.path()).unwrap_or_default());
            let next = groups.len();
            let route_group = *groups.entry((path.clone(), back.clone())).or_insert(next);
            FlowInfo {
                rule: name.split(' ').next().unwrap_or_default().into(),
                name: Some(name),
                group: if links > 1 { route_group } else { number },
                path,
                back,
                responsive: flow.carries_data(),
                start: flow.from - shift,
                stop: Some(flow.to - shift),
                ..FlowInfo::default()
            }
        };
        let flows: Vec<_> = flows.into_iter().enumerate().map(info).collect();
        Selection {
            lacks_large_flows: wanted > flows.len() || self.has_evicted,
            small_flows: self.flows.len() - wanted - ack_streams.len(),
            flows,
        }
    }
}

/// The opposite direction of a file's flow key, such as `tcp 10.0.0.1:1 > 10.0.0.2:2`.
fn reverse_key(key: &str) -> Option<String> {
    let (rest, to) = key.split_once(" > ")?;
    let (protocol, from) = rest.rsplit_once(' ')?;
    Some(format!("{protocol} {to} > {from}"))
}
