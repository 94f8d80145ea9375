//! Reads a recorder while its run goes on.

use std::collections::VecDeque;

use fairshare_units::{Duration, Time};

use super::{Recorder, Snapshot};
use crate::recording::Period;

/// What happened in a step, which is the time since the reading before.
#[derive(Clone, Debug)]
pub struct Reading {
    pub at: Time,
    /// Of the time slot that ended in the step, if one did.
    pub fairness: Option<f64>,
    pub links: Vec<LinkReading>,
    /// Those that took part.
    pub flows: Vec<FlowReading>,
    /// The metrics of the last [`Monitor::RECENT`], and of the run so far.
    pub recent: Period,
    pub total: Period,
}

#[derive(Clone, Copy, Debug)]
pub struct LinkReading {
    pub throughput_bps: f64,
    pub capacity_bps: Option<f64>,
    pub mean_queue_delay_ms: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct FlowReading {
    pub flow: usize,
    pub throughput_bps: f64,
    pub fair_share_bps: f64,
    pub marks: u64,
    pub drops: u64,
}

pub struct Monitor {
    start: Snapshot,
    latest: Snapshot,
    /// One for each recent second.
    seconds: VecDeque<Snapshot>,
    /// Each flow's marks and drops at the latest reading.
    signals: Vec<(u64, u64)>,
}

impl Monitor {
    pub const RECENT: Duration = Duration::from_secs(10);

    /// For a recorder that has had no event yet.
    pub fn new(recorder: &Recorder) -> Self {
        let zero = || recorder.totals_at(Time::ZERO);
        Self { start: zero(), latest: zero(), seconds: [zero()].into(), signals: Vec::new() }
    }

    /// The recorder must have had every event before `at`, and none after.
    pub fn read(&mut self, recorder: &mut Recorder, at: Time) -> Reading {
        recorder.move_to(at);
        recorder.close_congestion_events(at);
        let (now, count) = (recorder.totals_at(at), recorder.flows.info.len());
        let Self { start, latest, seconds, signals } = self;
        seconds
            .iter_mut()
            .chain([&mut *start, &mut *latest])
            .for_each(|snapshot| snapshot.grow(count));
        signals.resize(count, (0, 0));
        if seconds.back().is_none_or(|last| at - last.at >= Duration::from_secs(1)) {
            seconds.push_back(recorder.totals_at(at));
        }
        while seconds.get(1).is_some_and(|next| at - next.at >= Self::RECENT) {
            seconds.pop_front();
        }

        let bps = |bytes: f64| bytes * 8.0 / (at - latest.at).as_secs_f64();
        let link = |link: usize| {
            let step = now.links[link].since(&latest.links[link]);
            LinkReading {
                throughput_bps: bps(step.bytes as f64),
                capacity_bps: recorder.run.links[link]
                    .capacity
                    .bytes_between(latest.at, at)
                    .map(bps),
                mean_queue_delay_ms: step.mean_delay_ms(),
            }
        };
        let flow = |(flow, before): (usize, &mut (u64, u64))| {
            let totals = &recorder.flows.totals[flow];
            let (marks, drops) = std::mem::replace(before, (totals.marks, totals.drops));
            let service = now.flow_service[flow].zip(latest.flow_service[flow]);
            let share = service.map_or(0.0, |(now, before)| now.bytes - before.bytes);
            let bytes = now.flow_bytes[flow] - latest.flow_bytes[flow];
            let was_active = totals.active_since.is_some_and(|since| since < at);
            (was_active || bytes > 0 || *before != (marks, drops)).then(|| FlowReading {
                flow,
                throughput_bps: bps(bytes as f64),
                fair_share_bps: bps(share),
                marks: totals.marks - marks,
                drops: totals.drops - drops,
            })
        };
        let reading = Reading {
            at,
            fairness: now.fairness.since(latest.fairness).value(),
            links: (0..now.links.len()).map(link).collect(),
            flows: signals.iter_mut().enumerate().filter_map(flow).collect(),
            recent: recorder.period((&seconds[0], &now)),
            total: recorder.period((start, &now)),
        };
        *latest = now;
        reading
    }
}
