//! Three RTTs, with synchronous signals and random drops.

use anyhow::Result;
use fairshare_measure::Bound::{AtLeast, AtMost, Near, SurelyAbove, SurelyBelow};
use fairshare_measure::recording::{FlowSeries, Series, Summary};
use fairshare_report::{Axis, Chart, Layer, plots};

use super::{DROPTAIL, rtt_with_queue, share};
use crate::model::Mimd;
use crate::model::signal_rate::UnequalFlows;
use crate::reproduce::bench::{Bench, Runs, Trial};
use crate::reproduce::claim::Claim;
use crate::reproduce::figures::of_run;
use crate::reproduce::sample::mean;

const SETUP: &str = "Scalable";
const SHORTEST: usize = 1;
const LONGEST: usize = 3;
const FEW_DROPS: &str = "link.loss=0.015%";

const RECOVERY: &str = "Scaling only makes growth equal; nothing pulls the shares together. Our senders do not \
    grow in the round trip after a cut, which costs a long RTT more, and that bias adds up. A \
    few random drops, too few for unscaled flows, then keep all alive.";

fn theory(run: &Summary) -> Option<UnequalFlows> {
    let rtts =
        run.flows.iter().map(|flow| rtt_with_queue(run, flow)).collect::<Option<Vec<_>>>()?;
    Some(UnequalFlows::new(Mimd::SCALABLE, &rtts))
}

fn drops_per_sec(run: &Summary) -> f64 {
    run.losses as f64 / run.duration_s
}

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let mut with = |loss| {
        bench.guessing(&[DROPTAIL], |bench, changes| {
            bench.run("three-rtts", &[&[loss], changes].concat())
        })
    };
    let (none, few, enough) = (with("link.loss=0%")?, with(FEW_DROPS)?, with("link.loss=0.045%")?);
    // By our theory, drops at about this rate just cancel all growth.
    let many = with("link.loss=0.06%")?;
    let share_of = |trial: &Trial, flow| trial.of(SETUP).measure(|run| share(run, flow));
    let over_least = |trial: &Trial| {
        trial.of(SETUP).measure(|run| Some(drops_per_sec(run) / theory(run)?.least_rate()))
    };

    bench.claim(none.judge(|trial| {
        Claim::stated("IV", "At unequal RTTs, synchronous signals give the shortest all").needs(
            "its share",
            share_of(trial, SHORTEST),
            AtLeast(0.95),
        )
    }));
    bench.claim(few.judge(|trial| {
        Claim::stated("IV", "With too few random drops, the longest still starves")
            .needs("drops over the least rate", over_least(trial), SurelyBelow(1.0))
            .needs("its share", share_of(trial, LONGEST), AtMost(0.03))
    }));
    bench.claim(enough.judge(|trial| {
        let utilization = trial.of(SETUP).measure(|run| run.settled.as_ref()?.utilization);
        Claim::stated("IV", "With enough of them every flow lives, at a small cost in efficiency")
            .needs("drops over the least rate", over_least(trial), SurelyAbove(1.0))
            .needs("share of the longest", share_of(trial, LONGEST), AtLeast(0.05))
            .needs("utilisation", utilization, AtLeast(0.9))
    }));
    let window = |run: &Summary, table: usize| {
        Some(share(run, table)? * rtt_with_queue(run, &run.flows[table - 1])?.as_secs_f64())
    };
    bench.claim(many.judge(|trial| {
        let ratio =
            trial.of(SETUP).measure(|run| Some(window(run, LONGEST)? / window(run, SHORTEST)?));
        Claim::stated("IV", "With more still, throughputs go about as 1/RTT").needs(
            "the longest's window over the shortest's",
            ratio,
            Near(1.0, 0.25),
        )
    }));
    let error =
        |run: &Summary| Some(share(run, LONGEST)? - theory(run)?.shares(drops_per_sec(run))[2]);
    bench.claim(Claim::new("Our theory gives the longest's share").needs(
        "that share less the theory's",
        enough.main.of(SETUP).measure(error),
        Near(0.0, 0.02),
    ));
    scaled_growth(bench)?;

    let trials = [&none, &few, &enough, &many].map(|trials| trials.main.of(SETUP));
    bench.draw(chart(&trials));
    for (runs, drops) in trials.into_iter().zip(["no", "too few", "enough"]) {
        bench.draw(of_run(plots::window, runs, &format!("Unequal RTTs, {drops} random drops")));
    }
    Ok(())
}

fn scaled_growth(bench: &mut Bench) -> Result<()> {
    let scaling = "setup.rule=scalable:reference=50ms";
    let trials = bench.guessing(&[DROPTAIL], |bench, changes| {
        bench.run("three-rtts", &[&[scaling], changes].concat())
    })?;
    let with_drops = bench.run("three-rtts", &[scaling, FEW_DROPS])?;
    let closely = bench.trace("three-rtts", &[scaling, "duration=30s"])?;
    let least_share = |trial: &Trial| {
        let shares = |run: &Summary| {
            (SHORTEST..=LONGEST).filter_map(|flow| share(run, flow)).reduce(f64::min)
        };
        trial.of(SETUP).measure(shares)
    };
    let claim = trials.judge(|trial| {
        Claim::stated("VI", "Growth scaled by RTT keeps every flow alive too").needs(
            "least share",
            least_share(trial),
            AtLeast(0.05),
        )
    });
    let stalls = |_: &Summary, series: &Series| {
        Some(time_lost(&series.flows[LONGEST - 1])? - time_lost(&series.flows[SHORTEST - 1])?)
    };
    bench.claim(
        claim
            .differs_because(RECOVERY)
            .cause(
                "part of the time with no growth, longest less shortest",
                closely.of(SETUP).measure_series(stalls),
                SurelyAbove(0.0),
            )
            .cause(
                "least share with 0.015% of random drops",
                least_share(&with_drops),
                AtLeast(0.05),
            ),
    );
    Ok(())
}

/// The part of the steps in which a window stands still.
fn time_lost(flow: &FlowSeries) -> Option<f64> {
    mean(flow.window_packets.windows(2).filter_map(|pair| Some(f64::from(pair[0]? == pair[1]?))))
}

fn chart(trials: &[Runs; 4]) -> Option<Chart> {
    let theory = theory(&trials[2].first().summary)?;
    let x = Axis::new("Random drops per second");
    let mut chart = Chart::new("Unequal RTTs (dashed: theory)", x, Axis::new("Share").to(1.0));
    for (flow, name) in ["40 ms", "80 ms", "160 ms"].into_iter().enumerate() {
        let points = trials.iter().filter_map(|runs| {
            let rate = runs.measure(|run| Some(drops_per_sec(run))).mean()?;
            Some((rate, runs.measure(|run| share(run, flow + 1)).mean()?))
        });
        chart.push(Layer::points(name, points).colour(flow));
        let rates = (1..=100).map(|percent| theory.most_rate() * f64::from(percent) / 100.0);
        let curve = rates.map(|rate| (rate, theory.shares(rate)[flow]));
        chart.push(Layer::line("", curve).colour(flow).dashed());
    }
    Some(chart.with(Layer::moment("least rate", theory.least_rate())))
}
