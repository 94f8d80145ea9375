//! Three RTTs, with synchronous signals and random drops.

use anyhow::Result;
use fairshare_measure::Bound::{AtLeast, AtMost, Near, SurelyAbove, SurelyBelow};
use fairshare_measure::recording::{FlowSeries, Series, Summary};
use fairshare_report::{Axis, Chart, Layer, plots};

use super::common::{DROPTAIL, rtt_with_queue, share};
use crate::model::Mimd;
use crate::model::signal_rate::UnequalFlows;
use crate::reproduce::charts::of_run;
use crate::reproduce::claim::Claim;
use crate::reproduce::harness::{Harness, Runs, Trial};
use crate::reproduce::sample::mean;

const SETUP: &str = "Scalable";
const SHORTEST: usize = 1;
const LONGEST: usize = 3;
const FEW_DROPS: &str = "link.loss=0.015%";

const RECOVERY: &str = "Scaling only equalises growth; nothing makes the shares converge. Our senders \
    do not grow cwnd for one RTT after a reduction, which costs a long RTT more, and that bias \
    accumulates. A few random drops, too few for unscaled flows, then prevent starvation.";

fn theory(run: &Summary) -> Option<UnequalFlows> {
    let rtts =
        run.flows.iter().map(|flow| rtt_with_queue(run, flow)).collect::<Option<Vec<_>>>()?;
    Some(UnequalFlows::new(Mimd::SCALABLE, &rtts))
}

fn drops_per_sec(run: &Summary) -> f64 {
    run.losses as f64 / run.duration_s
}

pub(super) fn run(harness: &mut Harness) -> Result<()> {
    let mut with = |loss| {
        harness.with_variants(&[DROPTAIL], |harness, changes| {
            harness.run("three-rtts", &[&[loss], changes].concat())
        })
    };
    let (none, few, enough) = (with("link.loss=0%")?, with(FEW_DROPS)?, with("link.loss=0.045%")?);
    // By our theory, drops at about this rate just cancel all growth.
    let many = with("link.loss=0.06%")?;
    let share_of = |trial: &Trial, flow| trial.of(SETUP).metric(|run| share(run, flow));
    let over_min_rate = |trial: &Trial| {
        trial.of(SETUP).metric(|run| Some(drops_per_sec(run) / theory(run)?.min_rate()))
    };

    harness.claim(none.evaluate(|trial| {
        Claim::stated("IV", "At unequal RTTs, synchronous signals give the shortest the whole link")
            .needs("its share", share_of(trial, SHORTEST), AtLeast(0.95))
    }));
    harness.claim(few.evaluate(|trial| {
        Claim::stated("IV", "With too few random drops, the longest still starves")
            .needs("drops over the minimum rate", over_min_rate(trial), SurelyBelow(1.0))
            .needs("its share", share_of(trial, LONGEST), AtMost(0.03))
    }));
    harness.claim(enough.evaluate(|trial| {
        let utilization = trial.of(SETUP).metric(|run| run.settled.as_ref()?.utilization);
        Claim::stated("IV", "With enough of them no flow starves, at a small cost in efficiency")
            .needs("drops over the minimum rate", over_min_rate(trial), SurelyAbove(1.0))
            .needs("share of the longest", share_of(trial, LONGEST), AtLeast(0.05))
            .needs("utilisation", utilization, AtLeast(0.9))
    }));
    let window = |run: &Summary, table: usize| {
        Some(share(run, table)? * rtt_with_queue(run, &run.flows[table - 1])?.as_secs_f64())
    };
    harness.claim(many.evaluate(|trial| {
        let ratio =
            trial.of(SETUP).metric(|run| Some(window(run, LONGEST)? / window(run, SHORTEST)?));
        Claim::stated("IV", "With more still, throughputs go about as 1/RTT").needs(
            "the longest's window over the shortest's",
            ratio,
            Near(1.0, 0.25),
        )
    }));
    let error =
        |run: &Summary| Some(share(run, LONGEST)? - theory(run)?.shares(drops_per_sec(run))[2]);
    harness.claim(Claim::new("Our theory gives the longest's share").needs(
        "that share minus the theory's",
        enough.main.of(SETUP).metric(error),
        Near(0.0, 0.02),
    ));
    scaled_growth(harness)?;

    let trials = [&none, &few, &enough, &many].map(|trials| trials.main.of(SETUP));
    harness.draw(chart(&trials));
    for (runs, drops) in trials.into_iter().zip(["no", "too few", "enough"]) {
        harness.draw(of_run(plots::window, runs, &format!("Unequal RTTs, {drops} random drops")));
    }
    Ok(())
}

fn scaled_growth(harness: &mut Harness) -> Result<()> {
    let scaling = "setup.rule=scalable:reference=50ms";
    let trials = harness.with_variants(&[DROPTAIL], |harness, changes| {
        harness.run("three-rtts", &[&[scaling], changes].concat())
    })?;
    let with_drops = harness.run("three-rtts", &[scaling, FEW_DROPS])?;
    let closely = harness.trace("three-rtts", &[scaling, "duration=30s"])?;
    let min_share = |trial: &Trial| {
        let shares = |run: &Summary| {
            (SHORTEST..=LONGEST).filter_map(|flow| share(run, flow)).reduce(f64::min)
        };
        trial.of(SETUP).metric(shares)
    };
    let claim = trials.evaluate(|trial| {
        Claim::stated("VI", "Growth scaled by RTT prevents starvation too").needs(
            "minimum share",
            min_share(trial),
            AtLeast(0.05),
        )
    });
    let stalls = |_: &Summary, series: &Series| {
        Some(time_lost(&series.flows[LONGEST - 1])? - time_lost(&series.flows[SHORTEST - 1])?)
    };
    harness.claim(
        claim
            .differs_because(RECOVERY)
            .cause(
                "fraction of the time with no growth, longest minus shortest",
                closely.of(SETUP).series_metric(stalls),
                SurelyAbove(0.0),
            )
            .cause(
                "minimum share with 0.015% of random drops",
                min_share(&with_drops),
                AtLeast(0.05),
            ),
    );
    Ok(())
}

/// The fraction of the steps in which cwnd does not change.
fn time_lost(flow: &FlowSeries) -> Option<f64> {
    mean(flow.window_packets.windows(2).filter_map(|pair| Some(f64::from(pair[0]? == pair[1]?))))
}

fn chart(trials: &[Runs; 4]) -> Option<Chart> {
    let theory = theory(&trials[2].first().summary)?;
    let x = Axis::new("Random drops per second");
    let mut chart = Chart::new("Unequal RTTs (dashed: theory)", x, Axis::new("Share").to(1.0));
    for (flow, name) in ["40 ms", "80 ms", "160 ms"].into_iter().enumerate() {
        let points = trials.iter().filter_map(|runs| {
            let rate = runs.metric(|run| Some(drops_per_sec(run))).mean()?;
            Some((rate, runs.metric(|run| share(run, flow + 1)).mean()?))
        });
        chart.push(Layer::points(name, points).colour(flow));
        let rates = (1..=100).map(|percent| theory.max_rate() * f64::from(percent) / 100.0);
        let curve = rates.map(|rate| (rate, theory.shares(rate)[flow]));
        chart.push(Layer::line("", curve).colour(flow).dashed());
    }
    Some(chart.with(Layer::moment("minimum rate", theory.min_rate())))
}
