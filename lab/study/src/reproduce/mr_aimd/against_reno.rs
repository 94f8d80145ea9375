//! MR-AIMD against Reno, with and without random loss.

use anyhow::Result;
use fairshare_measure::Bound::{AtLeast, Near, SurelyAbove, SurelyBelow};
use fairshare_measure::recording::{FlowSeries, Series, Summary, Values};
use fairshare_report::{Axis, Chart, Layer};

use super::common::{CALM, LESS_LOSS, LITERAL_LOSS, MR_AIMD, RENO};
use crate::reproduce::charts::{against_flows, over_time};
use crate::reproduce::claim::Claim;
use crate::reproduce::harness::{FlowSweep, Harness, Trial, Variant};
use crate::reproduce::sample::{Sample, best, goodput_mbps, mean, retransmits};

const GAIN: &str = "gain in goodput in %";
const MORE_RETRANSMITS: &str = "% more retransmissions";
const HIGH_RED: Variant = ("RED from 25% to 90%", &["setup.queue=red:min=25%,max=90%"]);
const CLEAN_VARIANTS: &[Variant] = &[CALM, HIGH_RED];
const LOSSY_VARIANTS: &[Variant] = &[CALM, LESS_LOSS, LITERAL_LOSS];

const IGNORES_MARKS: &str = "Reno reduces cwnd on RED's marks and MR-AIMD does not, so with few \
    flows Reno leaves the link idle at times. With higher thresholds it does not.";
const RED_DROPS: &str = "Our Reno uses ECN, and so avoids losses that MR-AIMD must take. And 100 \
    flows push our RED past its upper threshold, where it drops in place of marking.";
const NOT_FULL: &str = "At 10% of loss, Reno needs more than 80 flows to fill the link, and nearly \
    all retransmissions follow random loss, so an algorithm that sends more also retransmits more.";
const HALVED: &str = "Every loss halves a, and at 10% one comes every few RTTs.";

pub(super) fn run(harness: &mut Harness) -> Result<()> {
    let clean = clean_link(harness)?;
    let [wide, narrow] = lossy_links(harness)?;
    let links = [("48 Mbit/s", clean), ("Lossy 24 Mbit/s", narrow), ("Lossy 48 Mbit/s", wide)];
    for (title, sweep) in &links {
        let chart = |y, metric: fn(&Summary) -> Option<f64>| {
            against_flows(title, Axis::new(y), sweep, &[MR_AIMD, RENO], metric)
        };
        harness
            .draw([chart("Goodput (Mbit/s)", goodput_mbps), chart("Retransmissions", retransmits)]);
    }
    harness.draw(links.iter().map(|(title, sweep)| factor_chart(title, sweep)));
    Ok(())
}

/// Keeps all series at the smallest and largest flow counts, to measure the increase factor.
fn sweep(
    harness: &mut Harness,
    scenario: &str,
    counts: &[u32],
    changes: &[&str],
) -> Result<FlowSweep> {
    let trials = counts.iter().enumerate().map(|(place, &count)| {
        let run =
            if place == 0 || place + 1 == counts.len() { Harness::trace } else { Harness::run };
        Ok((count, run(harness, scenario, &[changes, &[&format!("flow.count={count}")]].concat())?))
    });
    trials.collect::<Result<_>>().map(FlowSweep)
}

fn gain(trial: &Trial) -> Sample {
    trial.gain(MR_AIMD, RENO, goodput_mbps)
}

fn more_retransmits(trial: &Trial) -> Sample {
    trial.gain(MR_AIMD, RENO, retransmits)
}

fn clean_link(harness: &mut Harness) -> Result<FlowSweep> {
    let sweeps = harness.with_variants(CLEAN_VARIANTS, |harness, changes| {
        let counts: &[u32] = if changes.is_empty() { &[10, 40, 70, 100] } else { &[10, 100] };
        sweep(harness, "flows", counts, changes)
    })?;
    let high_red = sweeps.under(HIGH_RED);
    let claim = sweeps.evaluate(|sweep| {
        Claim::stated("4.1", "With 10 flows on a clean link, its goodput equals Reno's").needs(
            GAIN,
            gain(sweep.at(10)),
            Near(0.0, 2.0),
        )
    });
    harness.claim(claim.differs_because(IGNORES_MARKS).cause(
        "the same with the higher thresholds",
        gain(high_red.at(10)),
        Near(0.0, 2.0),
    ));
    let claim = sweeps.evaluate(|sweep| {
        Claim::stated("4.1", "It retransmits more than Reno with few flows, and less with many")
            .needs(
                format!("{MORE_RETRANSMITS}, 10 flows"),
                more_retransmits(sweep.at(10)),
                SurelyAbove(0.0),
            )
            .needs("the same, 100 flows", more_retransmits(sweep.at(100)), SurelyBelow(0.0))
    });
    let no_ecn = harness.run("flows", &["flow.count=100", HIGH_RED.1[0], "flow.ecn=false"])?;
    let ours = high_red.at(100).of(MR_AIMD).metric(retransmits);
    harness.claim(claim.differs_because(RED_DROPS).cause(
        "the same with the higher thresholds, and Reno without ECN",
        ours.percent_over(&no_ecn.of(RENO).metric(retransmits)),
        SurelyBelow(0.0),
    ));
    let claim = sweeps.evaluate(|sweep| {
        Claim::stated("4.1", "Its increase factor a is above 1 with few flows, and below with many")
            .needs("mean a, 10 flows", settled_factor(sweep.at(10)), SurelyAbove(1.0))
            .needs("mean a, 100 flows", settled_factor(sweep.at(100)), SurelyBelow(1.0))
    });
    let reason =
        "With few flows RTOs are rare, so the slow mode lasts, and losses keep reducing a.";
    harness.claim(claim.differs_because(reason).cause(
        "mean a, 10 flows, calm=1",
        settled_factor(sweeps.under(CALM).at(10)),
        SurelyAbove(1.0),
    ));
    Ok(sweeps.main)
}

fn lossy_links(harness: &mut Harness) -> Result<[FlowSweep; 2]> {
    let wide = harness.with_variants(LOSSY_VARIANTS, |harness, changes| {
        sweep(harness, "lossy", &[10, 40, 70], changes)
    })?;
    harness.claim(wide.evaluate(|sweep| {
        let (flows, gain) = best(sweep.each(gain));
        Claim::stated("4.2", "On a lossy 48 Mbit/s, it gains goodput")
            .paper("up to about 30%")
            .needs(format!("best gain in %, at {flows}"), gain, Near(30.0, 10.0))
            .or_trend(SurelyAbove(0.0))
    }));
    let claim = wide.evaluate(|sweep| {
        Claim::stated("4.2", "There, a is far above 1")
            .needs("mean a, 10 flows", settled_factor(sweep.at(10)), AtLeast(2.0))
            .or_trend(SurelyAbove(1.0))
    });
    harness.claim(claim.differs_because(HALVED).cause(
        "the same at 3% of loss",
        settled_factor(wide.under(LESS_LOSS).at(10)),
        AtLeast(2.0),
    ));

    let narrow = harness.with_variants(LOSSY_VARIANTS, |harness, changes| {
        sweep(harness, "lossy", &[5, 30, 60, 80, 100], &[&["link.rate=24Mbit"], changes].concat())
    })?;
    harness.claim(narrow.evaluate(|sweep| {
        Claim::stated("4.3", "On a lossy 24 Mbit/s, it gains goodput below 80 flows").needs_each(
            GAIN,
            sweep.each(gain)[..3].into(),
            SurelyAbove(0.0),
        )
    }));
    let claim = narrow.evaluate(|sweep| {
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
    harness.claim(
        claim
            .differs_because(NOT_FULL)
            .cause(
                "Reno's utilisation, 80 flows",
                narrow.main.at(80).of(RENO).metric(|run| run.utilization),
                SurelyBelow(0.95),
            )
            .cause(
                "fraction of the losses that are random, 100 flows",
                narrow.main.at(100).of(MR_AIMD).metric(random),
                AtLeast(0.9),
            ),
    );
    harness.claim(narrow.evaluate(|sweep| {
        let fall = settled_factor(sweep.at(5)).minus(&settled_factor(sweep.at(100)));
        Claim::stated("4.3", "There, a falls as flows are added").needs(
            "mean a with 5 flows, minus that with 100",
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
    trial.of(MR_AIMD).series_metric(|_, series| {
        let gauges = series.flows.iter().filter_map(gauge);
        mean(gauges.flat_map(|a| a[a.len() / 2..].iter().flatten()).map(|&a| a.into()))
    })
}

fn factor_chart(title: &str, FlowSweep(trials): &FlowSweep) -> Chart {
    let mut chart = Chart::new(title, Axis::time(), Axis::new("Mean increase factor, a"));
    for (flows, trial) in [&trials[0], &trials[trials.len() - 1]] {
        if let Some(series) = &trial.of(MR_AIMD).first().series {
            let points = over_time(&factor(series), series.step_s).collect::<Vec<_>>();
            chart.push(Layer::line(format!("{flows} flows"), points));
        }
    }
    chart.with(Layer::level("Reno", 1.0))
}
