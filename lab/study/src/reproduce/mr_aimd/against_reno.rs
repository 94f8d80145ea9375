//! MR-AIMD against Reno, with and without random loss.

use anyhow::Result;
use fairshare_measure::Bound::{AtLeast, Near, SurelyAbove, SurelyBelow};
use fairshare_measure::recording::{FlowSeries, Series, Summary, Values};
use fairshare_report::{Axis, Chart, Layer};

use super::{CALM, LESS_LOSS, LITERAL_LOSS, OURS, RENO};
use crate::reproduce::bench::{Bench, Guess, Sweep, Trial};
use crate::reproduce::claim::Claim;
use crate::reproduce::figures::{against_flows, over_time};
use crate::reproduce::sample::{Sample, best, goodput_mbps, mean, retransmits};

const GAIN: &str = "gain in goodput in %";
const MORE_RETRANSMITS: &str = "% more retransmissions";
const HIGH_RED: Guess = ("RED from 25% to 90%", &["setup.queue=red:min=25%,max=90%"]);
const CLEAN_GUESSES: &[Guess] = &[CALM, HIGH_RED];
const LOSSY_GUESSES: &[Guess] = &[CALM, LESS_LOSS, LITERAL_LOSS];

const IGNORES_MARKS: &str = "Reno cuts its window on RED's marks and MR-AIMD does not, so with few \
    flows Reno leaves the link idle at times. With higher thresholds it does not.";
const RED_DROPS: &str = "Our Reno uses ECN, and so avoids losses that MR-AIMD must take. And 100 \
    flows push our RED past its upper threshold, where it drops in place of marking.";
const NOT_FULL: &str = "At 10% of loss, Reno needs more than 80 flows to fill the link, and nearly \
    all retransmissions answer random loss, so a rule that sends more also retransmits more.";
const HALVED: &str = "Every loss halves a, and at 10% one comes every few round trips.";

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    let clean = clean_link(bench)?;
    let [wide, narrow] = lossy_links(bench)?;
    let links = [("48 Mbit/s", clean), ("Lossy 24 Mbit/s", narrow), ("Lossy 48 Mbit/s", wide)];
    for (title, sweep) in &links {
        let chart = |y, measure: fn(&Summary) -> Option<f64>| {
            against_flows(title, Axis::new(y), sweep, &[OURS, RENO], measure)
        };
        bench
            .draw([chart("Goodput (Mbit/s)", goodput_mbps), chart("Retransmissions", retransmits)]);
    }
    bench.draw(links.iter().map(|(title, sweep)| factor_chart(title, sweep)));
    Ok(())
}

/// Every seed keeps its series with the fewest and the most flows, for the increase factor.
fn sweep(bench: &mut Bench, scenario: &str, counts: &[u32], changes: &[&str]) -> Result<Sweep> {
    let trials = counts.iter().enumerate().map(|(place, &count)| {
        let run = if place == 0 || place + 1 == counts.len() { Bench::trace } else { Bench::run };
        Ok((count, run(bench, scenario, &[changes, &[&format!("flow.count={count}")]].concat())?))
    });
    trials.collect::<Result<_>>().map(Sweep)
}

fn gain(trial: &Trial) -> Sample {
    trial.gain(OURS, RENO, goodput_mbps)
}

fn more_retransmits(trial: &Trial) -> Sample {
    trial.gain(OURS, RENO, retransmits)
}

fn clean_link(bench: &mut Bench) -> Result<Sweep> {
    let sweeps = bench.guessing(CLEAN_GUESSES, |bench, changes| {
        let counts: &[u32] = if changes.is_empty() { &[10, 40, 70, 100] } else { &[10, 100] };
        sweep(bench, "flows", counts, changes)
    })?;
    let high_red = sweeps.under(HIGH_RED);
    let claim = sweeps.judge(|sweep| {
        Claim::stated("4.1", "With 10 flows on a clean link, its goodput equals Reno's").needs(
            GAIN,
            gain(sweep.at(10)),
            Near(0.0, 2.0),
        )
    });
    bench.claim(claim.differs_because(IGNORES_MARKS).cause(
        "the same with the higher thresholds",
        gain(high_red.at(10)),
        Near(0.0, 2.0),
    ));
    let claim = sweeps.judge(|sweep| {
        Claim::stated("4.1", "It retransmits more than Reno with few flows, and less with many")
            .needs(
                format!("{MORE_RETRANSMITS}, 10 flows"),
                more_retransmits(sweep.at(10)),
                SurelyAbove(0.0),
            )
            .needs("the same, 100 flows", more_retransmits(sweep.at(100)), SurelyBelow(0.0))
    });
    let no_ecn = bench.run("flows", &["flow.count=100", HIGH_RED.1[0], "flow.ecn=false"])?;
    let ours = high_red.at(100).of(OURS).measure(retransmits);
    bench.claim(claim.differs_because(RED_DROPS).cause(
        "the same with the higher thresholds, and Reno without ECN",
        ours.percent_over(&no_ecn.of(RENO).measure(retransmits)),
        SurelyBelow(0.0),
    ));
    let claim = sweeps.judge(|sweep| {
        Claim::stated("4.1", "Its increase factor a is above 1 with few flows, and below with many")
            .needs("mean a, 10 flows", settled_factor(sweep.at(10)), SurelyAbove(1.0))
            .needs("mean a, 100 flows", settled_factor(sweep.at(100)), SurelyBelow(1.0))
    });
    let reason =
        "With few flows timeouts are rare, so the slow mode lasts, and losses wear a down.";
    bench.claim(claim.differs_because(reason).cause(
        "mean a, 10 flows, calm=1",
        settled_factor(sweeps.under(CALM).at(10)),
        SurelyAbove(1.0),
    ));
    Ok(sweeps.main)
}

fn lossy_links(bench: &mut Bench) -> Result<[Sweep; 2]> {
    let wide = bench
        .guessing(LOSSY_GUESSES, |bench, changes| sweep(bench, "lossy", &[10, 40, 70], changes))?;
    bench.claim(wide.judge(|sweep| {
        let (flows, gain) = best(sweep.each(gain));
        Claim::stated("4.2", "On a lossy 48 Mbit/s, it gains goodput")
            .paper("up to about 30%")
            .needs(format!("best gain in %, at {flows}"), gain, Near(30.0, 10.0))
            .or_trend(SurelyAbove(0.0))
    }));
    let claim = wide.judge(|sweep| {
        Claim::stated("4.2", "There, a is far above 1")
            .needs("mean a, 10 flows", settled_factor(sweep.at(10)), AtLeast(2.0))
            .or_trend(SurelyAbove(1.0))
    });
    bench.claim(claim.differs_because(HALVED).cause(
        "the same at 3% of loss",
        settled_factor(wide.under(LESS_LOSS).at(10)),
        AtLeast(2.0),
    ));

    let narrow = bench.guessing(LOSSY_GUESSES, |bench, changes| {
        sweep(bench, "lossy", &[5, 30, 60, 80, 100], &[&["link.rate=24Mbit"], changes].concat())
    })?;
    bench.claim(narrow.judge(|sweep| {
        Claim::stated("4.3", "On a lossy 24 Mbit/s, it gains goodput below 80 flows").needs_each(
            GAIN,
            sweep.each(gain)[..3].into(),
            SurelyAbove(0.0),
        )
    }));
    let claim = narrow.judge(|sweep| {
        Claim::stated(
            "4.3",
            "There, with 80 to 100 flows, goodput is equal and it retransmits less",
        )
        .needs_each(GAIN, sweep.each(gain)[3..].into(), Near(0.0, 2.0))
        .needs_each(
            MORE_RETRANSMITS,
            sweep.each(more_retransmits)[3..].into(),
            SurelyBelow(0.0),
        )
    });
    let random = |run: &Summary| Some(run.losses as f64 / (run.losses + run.drops) as f64);
    bench.claim(
        claim
            .differs_because(NOT_FULL)
            .cause(
                "Reno's utilisation, 80 flows",
                narrow.main.at(80).of(RENO).measure(|run| run.utilization),
                SurelyBelow(0.95),
            )
            .cause(
                "part of the losses that are random, 100 flows",
                narrow.main.at(100).of(OURS).measure(random),
                AtLeast(0.9),
            ),
    );
    bench.claim(narrow.judge(|sweep| {
        let fall = settled_factor(sweep.at(5)).minus(&settled_factor(sweep.at(100)));
        Claim::stated("4.3", "There, a falls as flows are added").needs(
            "mean a with 5 flows, less that with 100",
            fall,
            SurelyAbove(0.0),
        )
    }));
    Ok([wide.main, narrow.main])
}

fn gauge(flow: &FlowSeries) -> Option<&Values> {
    flow.gauges.iter().find(|(name, _)| name == "a").map(|(_, values)| values)
}

/// The increase factor at each step, averaged over the flows.
fn factor(series: &Series) -> Values {
    let at = |step: usize| {
        mean(series.flows.iter().filter_map(|flow| gauge(flow)?[step]).map(f64::from))
    };
    (0..series.steps()).map(|step| at(step).map(|a| a as f32)).collect()
}

/// The mean increase factor in the second half of a run.
fn settled_factor(trial: &Trial) -> Sample {
    trial.of(OURS).measure_series(|_, series| {
        let gauges = series.flows.iter().filter_map(gauge);
        mean(gauges.flat_map(|a| a[a.len() / 2..].iter().flatten()).map(|&a| a.into()))
    })
}

fn factor_chart(title: &str, Sweep(trials): &Sweep) -> Chart {
    let mut chart = Chart::new(title, Axis::time(), Axis::new("Mean increase factor, a"));
    for (flows, trial) in [&trials[0], &trials[trials.len() - 1]] {
        if let Some(series) = &trial.of(OURS).first().series {
            let points = over_time(&factor(series), series.step_s).collect::<Vec<_>>();
            chart.push(Layer::line(format!("{flows} flows"), points));
        }
    }
    chart.with(Layer::level("Reno", 1.0))
}
