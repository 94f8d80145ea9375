//! The metrics that checks read from a run. A scenario's first period is its warm-up and is
//! excluded; if several periods follow, the worst counts.

use fairshare_measure::Estimate;
use fairshare_measure::recording::{FlowSeries, FlowSummary, Period, Run};
use fairshare_report::{Axis, Chart, Layer, plots};

#[derive(Clone, Copy)]
pub(super) struct Metric {
    pub label: &'static str,
    pub unit: &'static str,
    pub decimals: usize,
    pub read: fn(&Run) -> Option<f64>,
    /// Why a run may have no value.
    pub missing_reason: &'static str,
    /// The plot that explains the value.
    pub plot: fn(&Run) -> Option<Chart>,
}

const fn metric(
    label: &'static str,
    (unit, decimals): (&'static str, usize),
    read: fn(&Run) -> Option<f64>,
) -> Metric {
    let missing_reason = "Too few packets got through to give a value.";
    Metric { label, unit, decimals, read, missing_reason, plot: plots::throughput }
}

const fn delay(label: &'static str, read: fn(&Run) -> Option<f64>) -> Metric {
    Metric { plot: plots::queue, ..metric(label, ("ms", 1), read) }
}

const NO_ECN: &str = "Nothing was marked, so the algorithm does not use ECN.";

const PLAIN: (&str, usize) = ("", 2);
const PERCENT: (&str, usize) = ("%", 1);
const RATE: (&str, usize) = ("Mbit/s", 2);

pub(super) const UTILIZATION: Metric = metric("utilisation", PLAIN, |run| {
    measured(run).iter().filter_map(|period| period.utilization).reduce(f64::min)
});

pub(super) const QUEUE_DELAY: Metric = delay("mean queue delay", queue_delay);

/// A classic sender needs fewer than one mark per RTT, and a scalable one about two. CoDel raises
/// its marking rate until the sender responds.
pub(super) const MARKS_PER_RTT: Metric = Metric {
    missing_reason: NO_ECN,
    plot: |run| per_second(run, "Marks", |flow| &flow.marks),
    ..metric("marks per RTT", PLAIN, |run| {
        per_rtt(run, |period| period.marks).filter(|_| was_marked(run))
    })
};

pub(super) const DROPS: Metric = Metric {
    plot: |run| per_second(run, "Drops", |flow| &flow.drops),
    ..metric("packets dropped", PERCENT, drops)
};

pub(super) const DROPS_WITH_ECN: Metric = Metric {
    label: "ECN-capable packets dropped",
    read: |run| drops(run).filter(|_| was_marked(run)),
    missing_reason: NO_ECN,
    ..DROPS
};

pub(super) const PACKETS_PER_RTT: Metric =
    metric("packets per RTT", PLAIN, |run| per_rtt(run, |period| period.packets + period.drops));

pub(super) const JAIN: Metric = metric("Jain's index", PLAIN, |run| measured(run).last()?.jain);

pub(super) const MIN_SHARE: Metric =
    metric("the slower flow's fraction of an equal share", PLAIN, |run| {
        let rates: Vec<f64> = run.summary.flows.iter().filter_map(final_throughput).collect();
        let mean = Estimate::of(rates.iter().copied())?.mean;
        Some(rates.into_iter().reduce(f64::min)? / mean).filter(|fraction| fraction.is_finite())
    });

pub(super) const VICTIM_RATE: Metric =
    metric("the victim's throughput", RATE, |run| Some(rate_of(run, "victim")? / 1e6));

pub(super) const VICTIM_SHARE: Metric =
    metric("the victim's fraction of an equal share", PLAIN, |run| {
        Some(rate_of(run, "victim")? / (run.summary.links.first()?.capacity_bps? / 2.0))
    });

pub(super) const LONG_RATE: Metric =
    metric("the long flow's throughput", RATE, |run| Some(rate_of(run, "long")? / 1e6));

/// Read from the flow, not the link, since the discipline may give it a separate queue.
pub(super) const VICTIM_RTT: Metric = delay("the victim's RTT", |run| {
    let (series, from_s) = (run.series.as_ref()?, measured(run).first()?.from_s);
    let is_victim = |flow: usize| is_in(&run.summary.flows[flow], "victim");
    let samples = &series.flows.iter().find(|flow_series| is_victim(flow_series.flow))?.rtt_ms;
    let samples = samples.iter().skip((from_s / series.step_s) as usize).flatten();
    Some(Estimate::of(samples.map(|&rtt| f64::from(rtt)))?.mean)
});

/// An unfinished transfer counts with the time from its start to the end of the run.
pub(super) const FCT: Metric = metric("short flows' mean FCT", ("ms", 0), |run| {
    let elapsed = |flow: &FlowSummary| run.summary.duration_s - flow.start_s;
    let times = group(run, "short").map(|flow| 1e3 * flow.completion_s.unwrap_or(elapsed(flow)));
    Some(Estimate::of(times)?.mean)
});

pub(super) const PROBE_RTT: Metric =
    delay("a probe's RTT (p99)", |run| group(run, "probe").next()?.ping_ms.as_ref()?.p99);

pub(super) const PROBE_DELAY: Metric = delay("a probe's added delay (median)", |run| {
    let probe = group(run, "probe").next()?;
    Some(probe.ping_ms.as_ref()?.median? - probe.rtt_ms?)
});

pub(super) const PROBE_LOSS: Metric = metric("a probe's packet loss", PERCENT, |run| {
    Some(100.0 * group(run, "probe").next()?.ping_ms.as_ref()?.lost?)
});

fn measured(run: &Run) -> &[Period] {
    run.summary.periods.get(1..).unwrap_or_default()
}

fn per_rtt(run: &Run, count: fn(&Period) -> u64) -> Option<f64> {
    let (period, rtt_ms) = (measured(run).last()?, run.summary.flows.first()?.rtt_ms?);
    Some(count(period) as f64 * rtt_ms / 1e3 / (period.to_s - period.from_s))
}

/// Plots the marks or drops per second, summed over all flows.
fn per_second(run: &Run, noun: &str, signals: fn(&FlowSeries) -> &[u32]) -> Option<Chart> {
    let series = run.series.as_ref()?;
    let mut seconds = vec![0.0; run.summary.duration_s as usize];
    for (step, &count) in series.flows.iter().flat_map(|flow| signals(flow).iter().enumerate()) {
        if let Some(sum) = seconds.get_mut(((step as f64 + 0.5) * series.step_s) as usize) {
            *sum += f64::from(count);
        }
    }
    let chart = Chart::new(noun, Axis::time().from(0.0), Axis::new(format!("{noun} per second")));
    Some(chart.with(Layer::line("", (0..).map(|second| f64::from(second) + 0.5).zip(seconds))))
}

fn was_marked(run: &Run) -> bool {
    run.summary.marks > 0
}

fn queue_delay(run: &Run) -> Option<f64> {
    measured(run).iter().filter_map(|period| period.mean_queue_delay_ms).reduce(f64::max)
}

fn drops(run: &Run) -> Option<f64> {
    let percent =
        |period: &Period| 100.0 * period.drops as f64 / (period.packets + period.drops) as f64;
    measured(run).iter().map(percent).filter(|percent| percent.is_finite()).reduce(f64::max)
}

fn is_in(flow: &FlowSummary, name: &str) -> bool {
    flow.group_name.as_deref() == Some(name)
}

fn group<'a>(run: &'a Run, name: &'a str) -> impl Iterator<Item = &'a FlowSummary> {
    run.summary.flows.iter().filter(move |flow| is_in(flow, name))
}

fn final_throughput(flow: &FlowSummary) -> Option<f64> {
    *flow.period_throughput_bps.last()?
}

fn rate_of(run: &Run, name: &str) -> Option<f64> {
    final_throughput(group(run, name).next()?)
}
