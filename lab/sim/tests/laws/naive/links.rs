//! The metrics of a link.

use std::collections::BTreeSet;

use fairshare_router::link::Event;
use fairshare_router::queue::DropCause;
use fairshare_scenario::plan::Source;
use fairshare_units::{Duration, Time};
use serde_json::{Value, json};

use super::{Naive, Span, bps, mean, quantiles, within};
use crate::packet_log::Entry;

/// When it ends, and its reach.
type CongestionEvent = (Time, Option<f64>);

pub fn mean_reach(events: impl Iterator<Item = CongestionEvent>, (from, to): Span) -> Option<f64> {
    mean(events.filter(|(ends, _)| from < *ends && *ends <= to).filter_map(|(_, reach)| reach))
}

/// The counts and the delays among `events`.
fn queue(events: impl Iterator<Item = Event>, span: Span) -> Value {
    let (mut sojourn_times, mut bytes, mut marks, mut drops) = (Vec::new(), 0, 0, 0);
    for event in events.filter(|event| within(event.at(), span)) {
        match event {
            Event::Departed { packet, waited, .. } => {
                sojourn_times.push(waited.as_millis_f64());
                bytes += u64::from(packet.size);
            }
            Event::Marked { .. } => marks += 1,
            Event::Dropped { .. } => drops += 1,
            _ => {}
        }
    }
    json!({
        "throughput_bps": bps(bytes, (span.1 - span.0).as_secs_f64()),
        "packets": sojourn_times.len(),
        "queue_delay_ms": quantiles(sojourn_times),
        "marks": marks,
        "drops": drops,
    })
}

impl Naive<'_> {
    /// Each with whether its packet is an ACK.
    fn events_on(&self, wanted: usize) -> impl Iterator<Item = (Event, bool)> {
        self.log.iter().filter_map(move |entry| match *entry {
            Entry::Link { link, is_ack, event } if link == wanted => Some((event, is_ack)),
            _ => None,
        })
    }

    fn capacity(&self, link: usize, (from, to): Span) -> f64 {
        self.plan.links[link].settings.capacity.bytes_between(from, to).unwrap()
    }

    pub fn link(&self, link: usize, span: Span) -> Value {
        let mut metrics = queue(self.events_on(link).map(|(event, _)| event), span);
        let capacity_bps = self.capacity(link, span) * 8.0 / (span.1 - span.0).as_secs_f64();
        let used = metrics["throughput_bps"].as_f64().unwrap() / capacity_bps;
        metrics["capacity_bps"] = json!(capacity_bps);
        metrics["utilization"] = json!((capacity_bps > 0.0).then_some(used.min(1.0)));
        metrics
    }

    pub fn whole_link(&self, link: usize) -> Value {
        let (planned, mut metrics) = (&self.plan.links[link], self.link(link, self.whole));
        let count = |is_one: fn(&Event) -> bool| {
            self.events_on(link).filter(|(event, _)| is_one(event)).count()
        };
        let is_policed =
            |event: &Event| matches!(event, Event::Dropped { cause: DropCause::Policer, .. });
        let acks = self.events_on(link).filter(|(_, is_ack)| *is_ack).map(|(event, _)| event);
        let events = self.congestion_events(link);
        metrics["ack_bps"] = queue(acks, self.whole)["throughput_bps"].take();
        metrics["losses"] =
            json!(count(|event| matches!(event, Event::Departed { lost: true, .. })));
        metrics["policed"] = json!(planned.settings.police.map(|_| count(is_policed)));
        if planned.settings.duplicate.get() > 0.0 {
            metrics["duplicates"] = json!(count(|event| matches!(event, Event::Duplicated { .. })));
        }
        metrics["congestion_events"] = json!(events.len());
        metrics["reach"] = json!(mean_reach(events.into_iter(), self.whole));
        metrics["utilization_under_load"] = json!(self.utilization_under_load(link));
        metrics["settled_utilization"] =
            json!(self.settled.map(|span| self.link(link, span)["utilization"].take()));
        let subqueues = if planned.queue_changes.is_empty() {
            planned.build(0).queue().subqueues().len()
        } else {
            0
        };
        let subqueue = |subqueue: usize| {
            let events = || self.events_on(link).map(|(event, _)| event);
            let events = || {
                events().filter(|event| {
                    usize::from(event.packet().subqueue) == subqueue && !is_policed(event)
                })
            };
            let mut metrics = queue(events(), self.whole);
            metrics["settled_queue_delay_ms"] =
                json!(self.settled.map(|span| queue(events(), span)["queue_delay_ms"].take()));
            metrics
        };
        metrics["queues"] = (0..subqueues).map(subqueue).collect();
        metrics
    }

    pub fn longest_rtt(&self) -> Duration {
        let flows = self.plan.flows.iter().filter(|flow| !matches!(flow.source, Source::Ping(_)));
        flows.map(|flow| flow.rtt).max().unwrap_or(self.plan.links[0].bottleneck.longest_rtt)
    }

    fn utilization_under_load(&self, link: usize) -> Option<f64> {
        // An interval is a whole number of the series' steps, of which a run has at most 1,500.
        let step = Duration::from_millis(if self.settled.is_some() { 50 } else { 10 });
        let tick = step * self.longest_rtt().as_nanos().div_ceil(step.as_nanos());
        let sent: Vec<(Time, f64)> = (self.events_on(link))
            .filter(|(event, _)| matches!(event, Event::Departed { .. }))
            .map(|(event, _)| (event.at(), event.packet().size.into()))
            .collect();
        let (mut from, mut to, mut idle, mut loaded, mut loaded_bytes) =
            (Time::ZERO, Time::ZERO, 0.0, 0.0, 0.0);
        while to < self.whole.1 {
            to = self.whole.1.min(to + tick);
            let capacity = self.capacity(link, (from, to));
            if capacity >= 30_000.0 {
                let first = |time: Time| sent.partition_point(|(at, _)| *at < time);
                let bytes: f64 = sent[first(from)..first(to)].iter().map(|(_, size)| size).sum();
                match bytes < 0.05 * capacity {
                    true => idle += capacity,
                    false => (loaded, loaded_bytes) = (loaded + capacity, loaded_bytes + bytes),
                }
                from = to;
            }
        }
        Some(loaded_bytes / loaded)
            .filter(|used| idle >= 0.1 * (idle + loaded) && *used >= 0.25)
            .map(|used| used.min(1.0))
    }

    pub fn congestion_events(&self, link: usize) -> Vec<CongestionEvent> {
        let crosses = |flow: &usize| self.plan.flows[*flow].path.contains(&link);
        let rtt = self.flows().filter(crosses).map(|flow| self.plan.flows[flow].rtt).max();
        let events = Vec::from_iter(self.events_on(link));
        let signalled = |&(event, is_ack): &(Event, bool)| match event {
            Event::Marked { at, packet } | Event::Dropped { at, packet, .. }
                if !is_ack && !packet.is_copy =>
            {
                Some((at, packet.flow as usize))
            }
            _ => None,
        };
        let departed = |(event, _): &(Event, bool)| match *event {
            Event::Departed { at, packet, .. } => Some((packet.arrived, at)),
            _ => None,
        };
        let mut found: Vec<CongestionEvent> = Vec::new();
        for (index, event) in events.iter().enumerate() {
            let Some((opens, _)) =
                signalled(event).filter(|(at, _)| found.last().is_none_or(|(ends, _)| at >= ends))
            else {
                continue;
            };
            let (earlier, later) = events.split_at(index);
            let lasts = |(arrived, left): (Time, Time)| opens + (left - arrived) + rtt.unwrap();
            // The queue delay is that of a packet which arrives then, if one leaves in time.
            let mut ends = lasts(earlier.iter().rev().find_map(departed).unwrap_or_default());
            let mut burst = None;
            for (arrived, left) in later.iter().filter_map(departed) {
                if left >= ends {
                    break;
                } else if arrived >= opens && *burst.get_or_insert(arrived) == arrived {
                    ends = lasts((arrived, left)).max(left);
                }
            }
            let was_active = |flow: usize, until: Time| {
                self.is_responsive(flow)
                    && self.is_active_throughout(flow, (opens, until + Duration::from_nanos(1)))
            };
            let active =
                self.flows().filter(crosses).filter(|&flow| was_active(flow, opens)).count();
            let signals = later.iter().filter_map(signalled).take_while(|(at, _)| *at < ends);
            let notified: BTreeSet<usize> =
                signals.filter(|&(at, flow)| was_active(flow, at)).map(|(_, flow)| flow).collect();
            let reach = (active >= 2 && !notified.is_empty())
                .then(|| notified.len() as f64 / active as f64);
            found.push((ends, reach));
        }
        found
    }
}
