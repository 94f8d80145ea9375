//! From a recorder's totals to a run's summary.

use fairshare_units::{Duration, Time};

use super::completion::{Transfer, completion_times};
use super::link::SubqueueRecord;
use super::probe::worst;
use super::shares::Service;
use super::totals::{LinkTotals, Mean, carried};
use super::window::exceeds;
use super::{MIN_DURATION_TO_SETTLE, Recorder, Snapshot, jain};
use crate::Estimate;
use crate::recording::{
    Completion, FlowSummary, GroupSummary, LinkSummary, Period, QueueDelay, QueueSummary,
    RuleLabel, Summary,
};

/// What two clocks may differ by, where a switch keeps the rate and we keep the time.
const CLOCK_ERROR: f64 = 0.002;
const USUAL_PACKET_BYTES: f64 = 1500.0;
/// Below this, the link was lightly used throughout, and had no loaded stretches.
const MIN_LOAD: f64 = 0.25;

type Span<'a> = (&'a Snapshot, &'a Snapshot);

fn bps(bytes: u64, span: Duration) -> Option<f64> {
    (span > Duration::ZERO).then(|| bytes as f64 * 8.0 / span.as_secs_f64())
}

fn maximum(values: impl Iterator<Item = Option<f64>>) -> Option<f64> {
    values.flatten().reduce(f64::max)
}

impl Recorder {
    pub(crate) fn summarize(&self) -> Summary {
        let (run, snapshots) = (&self.run, &self.snapshots);
        let whole = (&snapshots[0], &snapshots[snapshots.len() - 1]);
        let duration = whole.1.at - Time::ZERO;
        let is_edge = |snapshot: &&Snapshot| {
            [whole.0.at, whole.1.at].contains(&snapshot.at)
                || run.periods.contains(&(snapshot.at - Time::ZERO))
        };
        let edges: Vec<&Snapshot> = snapshots.iter().filter(is_edge).collect();
        let periods: Vec<Span> = edges.windows(2).map(|pair| (pair[0], pair[1])).collect();
        let settled = snapshots
            .iter()
            .find(|snapshot| snapshot.at == Time::after(run.duration / 2))
            .filter(|_| duration == run.duration && duration >= MIN_DURATION_TO_SETTLE)
            .map(|middle| (middle, whole.1));

        let flows: Vec<FlowSummary> = (0..self.flows.info.len())
            .map(|flow| self.flow(flow, whole, &periods, settled))
            .collect();
        let links: Vec<LinkSummary> =
            (0..self.links.len()).map(|link| self.link_summary(link, whole, settled)).collect();
        let overall = self.period(whole);
        let fullest = links.iter().find(|link| link.utilization == overall.utilization);
        let mut summary = Summary {
            name: run.name.clone(),
            queue: run.queue.clone(),
            rule: run.rule.clone(),
            seed: run.seed,
            port: self.port.clone(),
            duration_s: duration.as_secs_f64(),
            fairness: overall.fairness,
            jain: overall.jain,
            jain_goodput: self
                .jain_of(whole, |flow| flows[flow].goodput_bps)
                .filter(|_| self.programs.is_empty()),
            utilization: overall.utilization,
            utilization_under_load: fullest.and_then(|link| link.utilization_under_load),
            reach: overall.reach,
            queue_delay_ms: longest_delay(&links),
            throughput_bps: overall.throughput_bps,
            goodput_bps: bps(
                self.flows.totals.iter().map(|totals| totals.delivered).sum(),
                duration,
            )
            .unwrap_or_default(),
            packets: overall.packets,
            marks: overall.marks,
            drops: overall.drops,
            losses: links.iter().map(|link| link.losses).sum(),
            retransmits: flows.iter().map(|flow| flow.retransmits).sum(),
            congestion_events: links.iter().map(|link| link.congestion_events).sum(),
            completion_s: self.completion(whole.1.at),
            ping_ms: worst(flows.iter().filter_map(|flow| flow.ping_ms.as_ref())),
            periods: periods.iter().map(|&span| self.period(span)).collect(),
            settled: settled.map(|span| self.period(span)),
            groups: self.groups(&flows, duration),
            links,
            flows,
            programs: self.programs.clone(),
            ..Summary::default()
        };
        summary.set_diagnostics([run.warnings.clone(), self.diagnose(&summary)].concat());
        summary
    }

    fn throughput(&self, flow: usize, (from, to): Span) -> Option<f64> {
        bps(
            to.flow_bytes[flow] - from.flow_bytes[flow],
            self.flows.active_time(flow, from.at, to.at),
        )
    }

    fn fair_share(&self, flow: usize, (from, to): Span) -> Option<f64> {
        to.flow_service[flow]?.bps_since(from.flow_service[flow]?)
    }

    /// Jain's index of the rates over the fair shares. An unresponsive flow counts if it offers more
    /// than its share.
    fn jain_of(&self, span: Span, rate: impl Fn(usize) -> Option<f64>) -> Option<f64> {
        let (mut of_share, mut unlimited) = (Vec::new(), Vec::new());
        let mut overlapped = self.flows.max_responsive >= 2;
        for (flow, info) in self.flows.info.iter().enumerate() {
            let Some(rate) = rate(flow) else { continue };
            let Some(service) = span.1.flow_service[flow] else {
                unlimited.extend(info.responsive.then_some(rate / info.weight));
                continue;
            };
            // A transfer that has outlasted its share is held against the share that it had.
            let share = self.fair_share(flow, span).or(service.bps_since(Service::default()));
            let Some(share) = share.filter(|share| *share > 0.0) else { continue };
            if info.constant.is_none_or(|offered| exceeds(offered.bps() as f64, share)) {
                overlapped |= !info.responsive && self.flows.max_active >= 2;
                of_share.push(rate / share);
            }
        }
        // Flows that no link limits are held against an even split of what they sent.
        let even = unlimited.iter().sum::<f64>() / unlimited.len() as f64;
        of_share.extend(unlimited.iter().map(|rate| if even > 0.0 { rate / even } else { 0.0 }));
        jain(of_share).filter(|_| overlapped)
    }

    pub(super) fn period(&self, span @ (from, to): Span) -> Period {
        let links: Vec<LinkTotals> =
            to.links.iter().zip(&from.links).map(|(to, from)| to.since(from)).collect();
        let (packets, bytes) = carried(&links);
        let is_out =
            |link: usize| self.run.links[link].capacity.bytes_between(from.at, to.at) == Some(0.0);
        let is_outage = self.flows.info.iter().all(|flow| flow.links().any(is_out));
        Period {
            from_s: from.at.as_secs_f64(),
            to_s: to.at.as_secs_f64(),
            fairness: to.fairness.since(from.fairness).value(),
            jain: self.jain_of(span, |flow| self.throughput(flow, span)).filter(|_| !is_outage),
            utilization: maximum((0..links.len()).map(|link| self.utilization_in(link, span))),
            reach: links.iter().map(|link| link.reach).fold(Mean::default(), Mean::plus).value(),
            mean_queue_delay_ms: maximum(links.iter().map(LinkTotals::mean_delay_ms)),
            throughput_bps: bps(bytes, to.at - from.at).unwrap_or_default(),
            packets,
            marks: links.iter().map(|link| link.marks).sum(),
            drops: links.iter().map(|link| link.drops).sum(),
        }
    }

    pub(super) fn utilization_in(&self, link: usize, (from, to): Span) -> Option<f64> {
        let capacity = self.run.links[link].capacity.bytes_between(from.at, to.at)?;
        let bytes = to.links[link].bytes - from.links[link].bytes;
        (capacity > 0.0).then(|| self.utilization(link, bytes, capacity))
    }

    /// A packet that spans a period's edge counts wholly in the later one, so a full link can seem
    /// a little more than full. Any more than that is a runner's fault, and must show.
    fn utilization(&self, link: usize, bytes: u64, capacity: f64) -> f64 {
        let packet = self.links[link].all.totals.mean_packet_bytes().max(USUAL_PACKET_BYTES);
        let is_possible = bytes as f64 <= capacity * (1.0 + CLOCK_ERROR) + 2.0 * packet;
        let used = bytes as f64 / capacity;
        if is_possible { used.min(1.0) } else { used }
    }

    fn utilization_under_load(&self, link: usize) -> Option<f64> {
        let load = &self.links[link].load;
        (load.was_often_idle() && load.loaded.capacity > 0.0)
            .then(|| self.utilization(link, load.loaded.bytes, load.loaded.capacity))
            .filter(|used| *used >= MIN_LOAD)
    }

    fn link_summary(&self, link: usize, whole: Span, settled: Option<Span>) -> LinkSummary {
        let (info, record) = (&self.run.links[link], &self.links[link]);
        let (totals, duration) = (&record.all.totals, whole.1.at - whole.0.at);
        let capacity = info.capacity.bytes_between(whole.0.at, whole.1.at);
        let queue = |subqueue: &SubqueueRecord| QueueSummary {
            name: subqueue.name.into(),
            queue_delay_ms: subqueue.whole.queue_delay(),
            settled_queue_delay_ms: settled.map(|_| subqueue.settled.queue_delay()),
            throughput_bps: bps(subqueue.whole.totals.bytes, duration).unwrap_or_default(),
            packets: subqueue.whole.totals.packets,
            marks: subqueue.whole.totals.marks,
            drops: subqueue.whole.totals.drops,
        };
        LinkSummary {
            name: info.name.clone(),
            queue: info.queue.clone(),
            capacity_bps: capacity.and_then(|bytes| bps(bytes.round() as u64, duration)),
            utilization: self.utilization_in(link, whole),
            utilization_under_load: self.utilization_under_load(link),
            settled_utilization: settled.and_then(|span| self.utilization_in(link, span)),
            queue_delay_ms: record.all.queue_delay(),
            reach: totals.reach.value(),
            throughput_bps: bps(totals.bytes, duration).unwrap_or_default(),
            ack_bps: bps(record.ack_bytes, duration).unwrap_or_default(),
            packets: totals.packets,
            marks: totals.marks,
            drops: totals.drops,
            policed: info.policed.map(|_| totals.policed),
            losses: record.losses,
            duplicates: info.duplicates.then_some(record.duplicates),
            congestion_events: record.reach.events,
            queues: record.subqueues.iter().map(queue).collect(),
        }
    }

    fn completion(&self, end: Time) -> Option<Completion> {
        let flows = self.flows.info.iter().zip(&self.flows.totals);
        let transfers = flows.filter(|(info, _)| info.size.is_some()).map(|(info, totals)| {
            let last_seen = totals.completed.unwrap_or(info.stop.unwrap_or(end).min(end));
            let seconds = (last_seen - info.start).as_secs_f64();
            Transfer { seconds, finished: totals.completed.is_some() }
        });
        completion_times(transfers.collect())
    }

    /// The groups that have names or are probes; on several links the others too, for their paths.
    fn groups(&self, flows: &[FlowSummary], duration: Duration) -> Vec<GroupSummary> {
        let lists_all = self.links.len() > 1;
        let is_listed = |flow: &usize| {
            lists_all || flows[*flow].group_name.is_some() || flows[*flow].ping_ms.is_some()
        };
        let mut listed: Vec<usize> = (0..flows.len()).filter(is_listed).collect();
        listed.sort_by_key(|&flow| flows[flow].group);
        let names =
            |path: &[usize]| path.iter().map(|&link| self.run.links[link].name.clone()).collect();
        let group = |members: &[usize]| {
            let (first, info) = (&flows[members[0]], &self.flows.info[members[0]]);
            let mean = |of: fn(&FlowSummary) -> Option<f64>| {
                Some(Estimate::of(members.iter().filter_map(|&flow| of(&flows[flow])))?.mean)
            };
            let totals = || members.iter().map(|&flow| &self.flows.totals[flow]);
            GroupSummary {
                name: first.group_name.clone().unwrap_or_else(|| format!("group {}", first.group)),
                group: first.group,
                flows: members.len(),
                path: names(&info.path),
                back: names(&info.back),
                throughput_bps: mean(|flow| flow.throughput_bps),
                goodput_bps: mean(|flow| flow.goodput_bps)
                    .filter(|_| self.run.rule != RuleLabel::Observed),
                fair_share_bps: mean(|flow| flow.fair_share_bps),
                settled_throughput_bps: mean(|flow| flow.settled_throughput_bps),
                total_throughput_bps: bps(totals().map(|totals| totals.bytes).sum(), duration)
                    .unwrap_or_default(),
                marks: totals().map(|totals| totals.marks).sum(),
                drops: totals().map(|totals| totals.drops).sum(),
                ping_ms: worst(members.iter().filter_map(|&flow| flows[flow].ping_ms.as_ref())),
            }
        };
        listed.chunk_by(|&a, &b| flows[a].group == flows[b].group).map(group).collect()
    }

    fn flow(
        &self,
        flow: usize,
        whole: Span,
        periods: &[Span],
        settled: Option<Span>,
    ) -> FlowSummary {
        let (info, totals, cwnds) =
            (&self.flows.info[flow], &self.flows.totals[flow], &self.cwnds[flow]);
        let mean_window = (cwnds.count > 0.0).then(|| cwnds.sum / cwnds.count);
        let converged = self.convergence.reached[flow];
        FlowSummary {
            name: info.name.clone().unwrap_or_else(|| format!("flow {}", flow + 1)),
            rule: info.rule.clone(),
            group: info.group + 1,
            group_name: info.group_name.as_deref().map(String::from),
            rtt_ms: info.rtt.map(Duration::as_millis_f64),
            weight: info.weight,
            start_s: info.start.as_secs_f64(),
            size_bytes: info.size.map(|size| size.get()),
            throughput_bps: self.throughput(flow, whole),
            fair_share_bps: self.fair_share(flow, whole),
            goodput_bps: bps(
                totals.delivered - totals.delivered_late,
                self.flows.active_time(flow, whole.0.at, whole.1.at),
            )
            .filter(|_| !info.is_program),
            period_throughput_bps: periods
                .iter()
                .map(|&span| self.throughput(flow, span))
                .collect(),
            settled_throughput_bps: settled.and_then(|span| self.throughput(flow, span)),
            packets: totals.packets,
            marks: totals.marks,
            drops: totals.drops,
            retransmits: totals.retransmits,
            completion_s: totals
                .completed
                .filter(|_| !info.is_program)
                .map(|at| (at - info.start).as_secs_f64()),
            convergence_s: converged.map(|(time, _)| time.as_secs_f64()),
            convergence_epochs: converged.map(|(_, epochs)| epochs),
            ping_ms: self.probes.get(&(flow as u32)).map(|probe| probe.ping(whole.1.at)),
            mean_window,
            smoothness: mean_window
                .filter(|mean| *mean > 0.0)
                .map(|mean| (cwnds.squares / cwnds.count - mean * mean).max(0.0).sqrt() / mean),
        }
    }
}

fn longest_delay(links: &[LinkSummary]) -> QueueDelay {
    let longest = |of: fn(&QueueDelay) -> Option<f64>| {
        maximum(links.iter().map(|link| of(&link.queue_delay_ms)))
    };
    QueueDelay {
        mean: longest(|delay| delay.mean),
        p50: longest(|delay| delay.p50),
        p95: longest(|delay| delay.p95),
        p99: longest(|delay| delay.p99),
        max: longest(|delay| delay.max),
    }
}
