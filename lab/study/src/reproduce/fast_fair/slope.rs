//! While a queue grows, a flow's throughput rises if it is below its share, and falls if above.

use anyhow::Result;
use fairshare_measure::Bound::{AtLeast, AtMost, SurelyAbove};
use fairshare_measure::recording::{FlowSeries, Series, Summary};
use fairshare_report::{Axis, Chart, Layer, plots};

use super::common::{GENTLE_START, SLOWER_LINK};
use crate::reproduce::charts::{of_run, over_time};
use crate::reproduce::claim::Claim;
use crate::reproduce::harness::{Harness, Runs, Trial, Variant};
use crate::reproduce::sample::mean;

const DROPTAIL: &str = "droptail/reno";
const EGCN: &str = "egcn/reno";
const VARIANTS: &[Variant] = &[SLOWER_LINK, GENTLE_START, ("paced senders", &["flow.pacing=true"])];

const FLAT: &str = "Behind EGCN the two flows are soon nearly equal, so the slopes are nearly \
    flat, and their sign is easily lost.";
const BOTH_NOTIFIED: &str = "Two unpaced flows with equal RTTs nearly always both lose a packet at a \
    full queue, so DropTail notifies both too; pacing breaks that synchronisation. EGCN notifies both \
    once they have started, but 20 s hold few congestion events, and those at the start lower its reach.";

pub(super) fn run(harness: &mut Harness) -> Result<()> {
    let trials =
        harness.with_variants(VARIANTS, |harness, changes| harness.trace("slope", changes))?;
    let mut claim = trials.evaluate(|trial| {
        let right = |setup| {
            trial.of(setup).series_metric(|_, series| {
                mean(slopes(series).into_iter().map(|(_, is_right)| f64::from(is_right)))
            })
        };
        Claim::stated(
            "4, 7.2",
            "The sign of a flow's throughput slope shows whether it is above its fair share",
        )
        .needs("fraction of correct signs, DropTail", right(DROPTAIL), AtLeast(0.9))
        .needs("the same, EGCN", right(EGCN), AtLeast(0.9))
    });
    // With that start the flows stay equal, so there is no slope to test.
    claim.variants.retain(|(variant, _)| *variant != GENTLE_START.0);
    let widest_miss = trials.main.of(EGCN).series_metric(|_, series| {
        let wrong = slopes(series).into_iter().filter(|(_, is_right)| !is_right);
        Some(wrong.map(|(gap, _)| 100.0 * gap).fold(0.0, f64::max))
    });
    harness.claim(claim.differs_because(FLAT).cause(
        "widest gap between the flows with a wrong sign, in %",
        widest_miss,
        AtMost(10.0),
    ));

    let longer = harness.run("slope", &["duration=120s"])?;
    let paced = harness.run("slope", &["duration=120s", "flow.pacing=true"])?;
    let reach = |trial: &Trial, setup| trial.of(setup).metric(|run| run.reach);
    let claim = trials.evaluate(|trial| {
        Claim::stated("7.2", "DropTail notifies only one flow; EGCN notifies both")
            .needs("reach, DropTail", reach(trial, DROPTAIL), AtMost(0.9))
            .needs("reach, EGCN", reach(trial, EGCN), AtLeast(0.9))
            .trend(
                "EGCN minus DropTail",
                trial.difference(EGCN, DROPTAIL, |run| run.reach),
                SurelyAbove(0.0),
            )
    });
    harness.claim(
        claim
            .differs_because(BOTH_NOTIFIED)
            .cause("reach over 120 s, EGCN", reach(&longer, EGCN), AtLeast(0.9))
            .cause("the same, DropTail with pacing", reach(&paced, DROPTAIL), AtMost(0.9)),
    );
    let difference = |trial: &Trial| trial.difference(EGCN, DROPTAIL, |run: &Summary| run.fairness);
    let claim = trials.evaluate(|trial| {
        Claim::stated("7.2", "Reno is fairer behind EGCN than behind DropTail").needs(
            "difference",
            difference(trial),
            SurelyAbove(0.0),
        )
    });
    harness.claim(claim.differs_because(BOTH_NOTIFIED).cause(
        "difference with pacing",
        difference(&paced),
        SurelyAbove(0.0),
    ));
    for setup in [DROPTAIL, EGCN] {
        let runs = trials.main.of(setup);
        harness.draw(of_run(plots::window, runs, &format!("Two flows: windows under {setup}")));
        harness.draw(chart(&format!("Two flows: throughput under {setup}"), runs));
    }
    Ok(())
}

/// A sender's own estimate of its throughput, cwnd / RTT, in packets per second.
fn rate(flow: &FlowSeries, step: usize) -> Option<f32> {
    Some(flow.window_packets[step]? / flow.rtt_ms[step]? * 1e3)
}

/// The middle and last step of each interval in which the queue grows with no mark or drop.
fn intervals(series: &Series) -> Vec<(usize, usize)> {
    const SLOW_START_S: f64 = 1.0;
    const MIN_INTERVAL_S: f64 = 0.3;
    let steps = |seconds: f64| (seconds / series.step_s) as usize;
    let is_growing = |step: usize| {
        let undisturbed = |flow: &FlowSeries| {
            flow.marks[step] + flow.drops[step] == 0
                && flow.window_packets[step] >= flow.window_packets[step - 1]
        };
        series.links[0].mean_queue_delay_ms[step] > Some(1.0)
            && series.flows.iter().all(undisturbed)
    };
    let growing: Vec<usize> =
        (steps(SLOW_START_S)..series.steps()).filter(|&step| is_growing(step)).collect();
    let intervals = growing
        .chunk_by(|a, b| a + 1 == *b)
        .filter(|interval| interval.len() >= steps(MIN_INTERVAL_S));
    intervals.map(|interval| (interval[interval.len() / 2], interval[interval.len() - 1])).collect()
}

/// Where the flows differ by 2% or more: the relative difference, and whether the slope's sign is right.
fn slopes(series: &Series) -> Vec<(f64, bool)> {
    let of_interval = |(middle, last)| {
        [(0, 1), (1, 0)].into_iter().filter_map(move |(own, other): (usize, usize)| {
            let (own, other) = (&series.flows[own], &series.flows[other]);
            let excess = rate(own, middle)? / rate(other, middle)? - 1.0;
            let slope = rate(own, last)? - rate(own, middle)?;
            (excess.abs() >= 0.02).then_some((excess.abs().into(), excess * slope < 0.0))
        })
    };
    intervals(series).into_iter().flat_map(of_interval).collect()
}

/// The largest relative change of a flow's throughput over that of its window, in the intervals
/// from 3 to 10 s. It is 1 with no queue, and 0 at the fair share.
pub(super) fn steepest(series: &Series) -> Option<f64> {
    let mut intervals = intervals(series);
    intervals.retain(|&(middle, _)| (3.0..10.0).contains(&(middle as f64 * series.step_s)));
    let growth = |value: &dyn Fn(usize) -> Option<f32>| {
        mean(
            intervals
                .iter()
                .filter_map(|&(from, to)| Some(f64::from(value(to)? / value(from)? - 1.0))),
        )
    };
    let slope = |flow: &FlowSeries| {
        Some((growth(&|step| rate(flow, step))? / growth(&|step| flow.window_packets[step])?).abs())
    };
    series.flows[..2].iter().filter_map(slope).reduce(f64::max)
}

pub(super) fn chart(title: &str, runs: Runs) -> Option<Chart> {
    let series = runs.first().series.as_ref()?;
    let y = Axis::new("cwnd / RTT (packets/s)").to(2500.0);
    let mut chart = Chart::new(title, Axis::time(), y);
    for (number, flow) in (1..).zip(&series.flows) {
        let rates = (0..flow.rtt_ms.len()).map(|step| rate(flow, step)).collect();
        chart.push(Layer::line(format!("flow {number}"), over_time(&rates, series.step_s)));
    }
    Some(chart)
}
