//! The counters of one link and its flows for the current interval.

use std::cmp::Reverse;
use std::collections::HashMap;

use fairshare_measure::DelayHistogram;
use fairshare_measure::stats::format::{Flow, LinkInterval, Traffic};
use fairshare_router::link::{Capacity, Event};
use fairshare_router::packet::FlowKey;
use fairshare_units::{Duration, Time};

/// Per interval. Further flows count only for the link.
pub const MAX_LISTED_FLOWS: usize = 4096;
const RESERVED_ENTRIES: usize = 256;

pub struct LinkCounters {
    pub capacity: Capacity,
    /// The current interval, as far as it is known.
    pub interval: LinkInterval,
    all: Counts,
    flows: HashMap<FlowKey, Counts>,
    /// Over the whole run.
    pub sojourn_times: DelayHistogram,
}

#[derive(Default)]
struct Counts {
    traffic: Traffic,
    hop: usize,
    sojourn_ms: f64,
    signals: Vec<(Time, u64, u64)>,
}

impl LinkCounters {
    pub fn new(capacity: Capacity) -> Self {
        let (interval, all, flows) = Default::default();
        Self { capacity, interval, all, flows, sojourn_times: DelayHistogram::new() }
    }

    /// Counts an event at a flow's `hop`. Marks and drops less than `burst` apart are merged.
    pub fn count(&mut self, event: &Event, key: Option<FlowKey>, hop: usize, burst: Duration) {
        match *event {
            Event::Departed { waited, lost, .. } => {
                self.sojourn_times.add(waited, 1);
                self.interval.losses += u64::from(lost);
                let max_delay = self.interval.max_queue_delay_ms.get_or_insert(0.0);
                *max_delay = max_delay.max(waited.as_millis_f64());
            }
            Event::Marked { .. } | Event::Dropped { .. } => {}
            Event::Duplicated { .. } | Event::Delivered { .. } => return,
        }
        self.all.count(event, burst);
        // A duplicate loads the link, but its flow did not send it.
        let Some(key) = key.filter(|_| !event.packet().is_copy) else { return };
        if self.flows.len() < MAX_LISTED_FLOWS || self.flows.contains_key(&key) {
            let flow = self.flows.entry(key).or_default();
            flow.hop = hop;
            flow.count(event, burst);
        } else if !matches!(event, Event::Marked { .. }) {
            *self.interval.unlisted_packets.get_or_insert(0) += 1;
        }
    }

    /// Ends the current interval, and starts the next.
    pub fn close(&mut self, from: Time, to: Time) -> LinkInterval {
        let seconds = (to - from).as_secs_f64();
        let mut flows: Vec<_> =
            self.flows.drain().filter(|(_, counts)| counts.is_active()).collect();
        flows.sort_unstable_by_key(|(key, counts)| (Reverse(counts.traffic.bytes), *key));
        self.interval.unlisted_packets.get_or_insert(0);
        // The largest flows keep their entries, so that a flood of tiny flows cannot displace them.
        let kept = flows.iter().take(RESERVED_ENTRIES);
        self.flows.extend(kept.map(|(key, _)| (*key, Counts::default())));
        let listed = flows.into_iter().map(|(key, counts)| Flow {
            flow: key.to_string(),
            hop: counts.hop,
            traffic: counts.traffic(seconds),
            signals: counts
                .signals
                .iter()
                .map(|&(at, marks, drops)| (at.as_secs_f64(), marks, drops))
                .collect(),
        });
        let capacity = self.capacity.bytes_between(from, to);
        LinkInterval {
            capacity_bps: capacity.map(|bytes| (bytes * 8.0 / seconds).round()),
            traffic: std::mem::take(&mut self.all).traffic(seconds),
            flows: listed.collect(),
            ..std::mem::take(&mut self.interval)
        }
    }
}

impl Counts {
    fn count(&mut self, event: &Event, burst: Duration) {
        let (at, marks, drops) = match *event {
            Event::Departed { packet, waited, .. } => {
                self.traffic.packets += 1;
                self.traffic.bytes += u64::from(packet.size);
                self.sojourn_ms += waited.as_millis_f64();
                return;
            }
            Event::Marked { at, .. } => (at, 1, 0),
            Event::Dropped { at, .. } => (at, 0, 1),
            Event::Duplicated { .. } | Event::Delivered { .. } => return,
        };
        self.traffic.marks += marks;
        self.traffic.drops += drops;
        match self.signals.last_mut().filter(|last| at - last.0 < burst) {
            Some(last) => *last = (last.0, last.1 + marks, last.2 + drops),
            None => self.signals.push((at, marks, drops)),
        }
    }

    fn is_active(&self) -> bool {
        self.traffic.packets > 0 || !self.signals.is_empty()
    }

    fn traffic(&self, seconds: f64) -> Traffic {
        let Traffic { packets, bytes, .. } = self.traffic;
        let mean_micros = (packets > 0).then(|| (self.sojourn_ms * 1e3 / packets as f64).round());
        Traffic {
            throughput_bps: (bytes as f64 * 8.0 / seconds).round(),
            mean_queue_delay_ms: mean_micros.map(|micros| micros / 1e3),
            ..self.traffic
        }
    }
}
