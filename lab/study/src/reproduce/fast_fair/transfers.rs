//! The Fairness rule behind EGCN against Reno behind RED, with transfers that end.

use std::ops::RangeInclusive;

use anyhow::Result;
use fairshare_measure::Bound::{self, AtLeast, SurelyAbove, SurelyBelow};
use fairshare_measure::jain;
use fairshare_measure::recording::{FlowSummary, Summary};
use fairshare_report::{Axis, Chart, Layer, plots};

use super::common::{GENTLE_START, RED, SLOWER_LINK, TCP_F};
use crate::reproduce::charts::of_run;
use crate::reproduce::claim::Claim;
use crate::reproduce::harness::{Harness, Trial, Variant};
use crate::reproduce::sample::{group, mean};

const NEAR_FAIR: &str = "Reno behind RED already gives a transfer its quarter of the link, at \
    which 5 MB take 8.3 s, since our slow start gets there at once. An algorithm that aims at equal \
    shares cannot beat that, but it does win if flows start small.";
const FEW_PACKETS: &str = "At 10 Mbit/s the buffer holds 37 packets, and EGCN signals at about 12, \
    too short a queue for five flows to estimate steadily. Twice the rate doubles both.";
const FASTER_LINK: Variant = ("20 Mbit/s", &["link.rate=20Mbit", "duration=25s"]);

pub(super) fn short_flows(harness: &mut Harness) -> Result<()> {
    // The last transfer needs longer on the slower link.
    let slower: Variant =
        (SLOWER_LINK.0, &["link.rate=10Mbit", "link.buffer=1bdp", "duration=80s"]);
    let trials = harness.with_variants(&[slower, GENTLE_START], |harness, changes| {
        harness.run("short-flows", changes)
    })?;
    let completion =
        |run: &Summary| run.completion_s.as_ref().filter(|all| all.unfinished == 0)?.mean;
    let claim = trials.evaluate(|trial| {
        Claim::stated("7.5", "Short flows finish sooner under egcn/tcp-f than under red/reno")
            .needs("seconds sooner", trial.difference(RED, TCP_F, completion), SurelyAbove(0.0))
    });
    harness.claim(claim.differs_because(NEAR_FAIR).cause(
        "seconds under red/reno",
        trials.main.of(RED).metric(completion),
        Bound::within_percent(5.0, 8.33),
    ));
    harness.claim(
        trials.evaluate(|trial| {
            smoother("7.5", "Beside short flows, its windows are smoother", trial)
        }),
    );
    let rates =
        |run: &Summary| Vec::from_iter(group(run, 1).filter_map(|flow| flow.throughput_bps));
    harness.claim(trials.evaluate(|trial| {
        Claim::stated("7.5", "The long flows get equal throughput, and more than with RED")
            .needs(
                "their Jain index",
                trial.of(TCP_F).metric(|run| jain(rates(run))),
                AtLeast(0.999),
            )
            .needs("gain in %", trial.gain(TCP_F, RED, |run| mean(rates(run))), SurelyAbove(0.0))
    }));

    let trial = &trials.main;
    draw_windows(harness, "Short flows", trial);
    harness.draw([
        by_flow("Short flows: FCT", "FCT (s)", trial, 4..=7, |flow| flow.completion_s),
        by_flow("Short flows: the long ones", "Throughput (Mbit/s)", trial, 1..=3, |flow| {
            Some(flow.throughput_bps? / 1e6)
        }),
    ]);
    Ok(())
}

pub(super) fn mixed_rtts(harness: &mut Harness) -> Result<()> {
    let variants = [FASTER_LINK, GENTLE_START];
    let trials =
        harness.with_variants(&variants, |harness, changes| harness.run("mixed-rtt", changes))?;
    let fairness = |run: &Summary| run.fairness;
    harness.claim(trials.evaluate(|trial| {
        Claim::stated(
            "7.6",
            "Five transfers with RTTs of 10 to 30 ms share fairly under egcn/tcp-f",
        )
        .needs("fairness", trial.of(TCP_F).metric(fairness), AtLeast(0.95))
        .needs(
            "difference from red/reno",
            trial.difference(TCP_F, RED, fairness),
            SurelyAbove(0.0),
        )
    }));
    let claim = trials
        .evaluate(|trial| smoother("7.6", "With those RTTs, its windows are smoother", trial));
    harness.claim(claim.differs_because(FEW_PACKETS).cause(
        "smoothness minus red/reno's at 20 Mbit/s",
        trials.under(FASTER_LINK).difference(TCP_F, RED, smoothness),
        SurelyBelow(0.0),
    ));

    let (x, y) = (Axis::new("RTT (ms)").fit(), Axis::new("FCT (s)"));
    let mut chart = Chart::new("Mixed RTTs: FCT, over all seeds", x, y);
    for setup in [TCP_F, RED] {
        let flows = trials.main.of(setup).0.iter().flat_map(|run| &run.summary.flows);
        chart.push(Layer::points(
            setup,
            flows.filter_map(|flow| flow.rtt_ms.zip(flow.completion_s)),
        ));
    }
    harness.draw([chart]);
    draw_windows(harness, "Mixed RTTs", &trials.main);
    Ok(())
}

fn smoothness(run: &Summary) -> Option<f64> {
    mean(run.flows.iter().filter_map(|flow| flow.smoothness))
}

fn smoother(section: &'static str, statement: &str, trial: &Trial) -> Claim {
    Claim::stated(section, statement)
        .needs(
            "smoothness minus red/reno's",
            trial.difference(TCP_F, RED, smoothness),
            SurelyBelow(0.0),
        )
        .shows("smoothness (lower is smoother)", trial.of(TCP_F).metric(smoothness))
}

fn draw_windows(harness: &mut Harness, subject: &str, trial: &Trial) {
    for setup in [TCP_F, RED] {
        harness.draw(of_run(
            plots::window,
            trial.of(setup),
            &format!("{subject}: windows under {setup}"),
        ));
    }
}

/// Plots a metric of the flows with these numbers, counted from 1.
fn by_flow(
    title: &str,
    y: &str,
    trial: &Trial,
    flows: RangeInclusive<usize>,
    metric: fn(&FlowSummary) -> Option<f64>,
) -> Chart {
    let x = Axis::new("Flow")
        .fit()
        .ticks(flows.clone().map(|flow| (flow as f64, flow.to_string())).collect());
    [TCP_F, RED].into_iter().fold(Chart::new(title, x, Axis::new(y)), |chart, setup| {
        let points = flows.clone().filter_map(|flow| {
            let values = trial.of(setup).metric(|run| metric(&run.flows[flow - 1]));
            Some((flow as f64, values.estimate()?))
        });
        chart.with(Layer::estimates(setup, points))
    })
}
