//! Attie, Lahanas and Tsaoussidis, "Beyond AIMD: Explicit Fair-share Calculation".

use anyhow::Result;
use fairshare_measure::Bound::{AtLeast, Near, SurelyAbove, SurelyBelow};
use fairshare_measure::recording::Summary;
use fairshare_report::{Axis, Chart, Layer};

use super::Experiment;
use super::charts::{against_flows, phase_plot};
use super::claim::Claim;
use super::harness::{FlowSweep, Harness, Trial, Variant};
use super::sample::{Sample, best, goodput_mbps, group, mean, retransmits};
use super::sources::Setting::{Fitted, Guessed, Stated};
use super::sources::{PaperFigure, Setting};

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "bimodal",
    source: "Attie, Lahanas and Tsaoussidis, \"Beyond AIMD: Explicit Fair-share Calculation\"",
    setting: "Bimodal against AIMD behind RED, with fixed, rising and falling numbers of flows. \
        Gains and differences are relative to AIMD.",
    seeds: 30,
    settings: SETTINGS,
    paper_figures: PAPER_FIGURES,
    run: |harness| {
        fixed_flows(harness)?;
        analysis(harness)?;
        changing_flows(harness)?;
        harness.with_few_seeds(beyond_the_paper)
    },
};

const SETTINGS: &[Setting] = &[
    Stated("the algorithm as in its pseudocode, which is bimodal:join=1; TCP with SACK"),
    Stated("100 Mbit/s, RED, a buffer of one BDP, 60 s, 30 runs, and Jain's index of goodput"),
    Stated("30 more flows, or half as many, every 15 s"),
    Guessed("an RTT of 50 ms, 1500-byte packets, no ECN, and starts within 2 s"),
    Guessed("5 to 60 fixed flows, 30 or 120 at first, and an index for each 15 s as they change"),
    Fitted("RED's thresholds of 5 and 15 packets, which come nearer to its gains than our default"),
];
const PAPER_FIGURES: &[PaperFigure] = &[
    PaperFigure::new("Figures 3 to 8", "the charts of goodput and fairness against the flows"),
    PaperFigure::new("Figures 9 to 12", "the charts of flows that join and leave"),
];
const HIGH_RED: Variant = ("RED from 12.5% to 37.5% of the buffer", &["setup.queue=red"]);
const VARIANTS: &[Variant] = &[HIGH_RED, ("an RTT of 20 ms", &["flow.rtt=20ms"])];

const AIMD: &str = "AIMD";
const HALF: &str = "epsilon 1/2";
const THIRD: &str = "epsilon 1/3";
const EIGHTH: &str = "epsilon 1/8";
const SETUPS: [&str; 4] = [AIMD, HALF, THIRD, EIGHTH];

const IDLE_CAPACITY: &str = "The gain is some of the capacity that AIMD leaves idle, which RED's thresholds \
    decide. The paper gives none, and its gains lie between those of our two choices.";
const ALREADY_FAIR: &str = "AIMD flows with equal RTTs already get almost equal goodput over so \
    long a run, so there is little to gain.";
const NOT_ALL_NOTIFIED: &str = "RED does not notify every flow in each congestion event, as the analysis \
    assumes. EGCN does.";
const SMALL_CUTS: &str =
    "Both kinds of flow increase at the same rate, so the one with the smaller decrease gets more.";

fn fairness(run: &Summary) -> Option<f64> {
    run.jain_goodput
}

fn fixed_flows(harness: &mut Harness) -> Result<()> {
    let sweeps = harness.with_variants(VARIANTS, |harness, changes| {
        harness.vary_flows("fixed", &[5, 20, 60], changes)
    })?;
    let gains =
        |sweep: &FlowSweep, setup| sweep.each(|trial| trial.gain(setup, AIMD, goodput_mbps));
    harness.claim(sweeps.evaluate(|sweep| {
        Claim::stated("3", "With epsilon 1/2, goodput does not improve").needs_each(
            "gain in %",
            gains(sweep, HALF),
            Near(0.0, 2.0),
        )
    }));
    for (setup, published) in [(THIRD, 5.0), (EIGHTH, 10.0)] {
        let claim = sweeps.evaluate(|sweep| {
            let (flows, gain) = best(gains(sweep, setup));
            Claim::stated("3", format!("With {setup}, goodput improves"))
                .paper(format!("up to {published}%"))
                .needs(
                    format!("best gain in %, at {flows}"),
                    gain,
                    Near(published, published / 3.0),
                )
                .or_trend(SurelyAbove(0.0))
        });
        let with_high_red = best(gains(sweeps.under(HIGH_RED), setup)).1;
        harness.claim(claim.differs_because(IDLE_CAPACITY).cause(
            "best gain with the higher thresholds",
            with_high_red,
            SurelyBelow(published),
        ));
    }

    for setup in [HALF, THIRD, EIGHTH] {
        let claim = sweeps.evaluate(|sweep| {
            let differences = sweep.each(|trial| trial.difference(setup, AIMD, fairness));
            Claim::stated("3", format!("With {setup}, fairness improves")).needs_each(
                "difference",
                differences,
                SurelyAbove(0.0),
            )
        });
        let aimd = sweeps.main.each(|trial| trial.of(AIMD).metric(fairness));
        harness.claim(aimd.into_iter().fold(
            claim.differs_because(ALREADY_FAIR),
            |claim, (flows, index)| {
                claim.cause(format!("AIMD's index, {flows}"), index, AtLeast(0.99))
            },
        ));
    }
    let chart = |title, y, metric: fn(&Summary) -> Option<f64>| {
        against_flows(title, Axis::new(y).fit(), &sweeps.main, &SETUPS, metric)
    };
    harness.draw([
        chart("Goodput behind RED", "Goodput (Mbit/s)", goodput_mbps),
        chart("Fairness behind RED", "Jain's index of goodput", fairness),
    ]);
    Ok(())
}

fn changing_flows(harness: &mut Harness) -> Result<()> {
    // Flows that are active in different periods cannot have equal means, so use an index per period.
    let fairness = |run: &Summary| mean(run.periods.iter().filter_map(|period| period.jain));
    for (scenario, change) in [("joining", "30 more flows"), ("leaving", "half as many flows")] {
        let trials =
            harness.with_variants(VARIANTS, |harness, changes| harness.run(scenario, changes))?;
        harness.claim(trials.evaluate(|trial| {
            Claim::stated(
                "3",
                format!("With {change} every 15 s, epsilon 1/2 keeps AIMD's goodput"),
            )
            .needs("gain in %", trial.gain(HALF, AIMD, goodput_mbps), Near(0.0, 2.0))
        }));
        if scenario == "leaving" {
            let claim = trials.evaluate(|trial| {
                Claim::stated("3", "As flows leave, it is fairer than AIMD").needs(
                    "difference",
                    trial.difference(HALF, AIMD, fairness),
                    SurelyAbove(0.0),
                )
            });
            let aimd = trials.main.of(AIMD).metric(fairness);
            harness.claim(claim.differs_because(ALREADY_FAIR).cause(
                "AIMD's index",
                aimd,
                AtLeast(0.98),
            ));
        } else {
            harness.claim(trials.evaluate(|trial| {
                Claim::stated("4", "A small epsilon costs retransmissions when flows join").needs(
                    "% more with 1/8 than with 1/2",
                    trial.gain(EIGHTH, HALF, retransmits),
                    SurelyAbove(0.0),
                )
            }));
        }
        let title = format!("Flows {scenario}");
        harness.draw([
            by_period(&title, "Throughput (Mbit/s)", &trials.main, |run, period| {
                Some(run.periods[period].throughput_bps / 1e6)
            }),
            by_period(&title, "Jain's index", &trials.main, |run, period| run.periods[period].jain),
        ]);
    }
    Ok(())
}

fn by_period(
    title: &str,
    y: &str,
    trial: &Trial,
    metric: fn(&Summary, usize) -> Option<f64>,
) -> Chart {
    let chart = Chart::new(title, Axis::new("End of the period (s)"), Axis::new(y).fit());
    [AIMD, HALF].into_iter().fold(chart, |chart, setup| {
        let points = (0..4).filter_map(|period| {
            let values = trial.of(setup).metric(|run| metric(run, period));
            Some((15.0 * (period + 1) as f64, values.estimate()?))
        });
        chart.with(Layer::estimates(setup, points))
    })
}

fn analysis(harness: &mut Harness) -> Result<()> {
    let (steps, aimd) = (harness.steps("bimodal:join=1", 1.0)?, harness.steps("reno", 1.0)?);
    let cycles = Sample::exact(steps.cycles_to_fairness.map(|cycles| cycles as f64));
    harness.claim(
        Claim::stated("2.1", "Under synchronous signals it is fair after two cycles")
            .paper(2)
            .needs("cycles in the step model", cycles, Near(2.0, 0.0)),
    );
    let efficiency = Sample::exact(steps.cycles.last().map(|cycle| cycle.efficiency));
    harness.claim(
        Claim::stated("2.2", "Its efficiency is then 1 - epsilon/2").paper(0.9375).needs(
            "efficiency with epsilon 1/8",
            efficiency,
            Near(0.9375, 0.001),
        ),
    );
    let weighted = harness.steps("bimodal:join=1", 2.0)?;
    let ratio = weighted.cycles.last().map(|cycle| cycle.mean_windows[1] / cycle.mean_windows[0]);
    harness.claim(Claim::stated("2.2", "Under synchronous signals, shares follow weights").needs(
        "ratio for weights 2 and 1",
        Sample::exact(ratio),
        Near(2.0, 0.01),
    ));
    harness.draw([phase_plot("The step model", &[(AIMD, &aimd), ("Bimodal", &steps)])]);
    Ok(())
}

/// The mean goodput of the second `[[flow]]` table, divided by that of the first.
fn second_over_first(run: &Summary) -> Option<f64> {
    let goodput = |number| mean(group(run, number).filter_map(|flow| flow.goodput_bps));
    Some(goodput(2)? / goodput(1)?)
}

fn beyond_the_paper(harness: &mut Harness) -> Result<()> {
    let trial = harness.run("weights", &[])?;
    let behind = |setup| trial.of(setup).metric(second_over_first);
    harness.claim(
        Claim::new("Shares follow weights behind RED too")
            .needs("ratio for weights 2 and 1", behind("RED"), Near(2.0, 0.3))
            .or_trend(SurelyAbove(1.0))
            .differs_because(NOT_ALL_NOTIFIED)
            .cause(
                "RED's reach minus EGCN's",
                trial.difference("RED", "EGCN", |run| run.reach),
                SurelyBelow(0.0),
            )
            .cause("the ratio behind EGCN", behind("EGCN"), Near(2.0, 0.3)),
    );

    let trial = harness.run("beside-aimd", &[])?;
    let beside = |setup| trial.of(setup).metric(second_over_first);
    harness.claim(
        Claim::new("It shares fairly with AIMD, which the paper sets as a goal but does not test")
            .needs("its goodput over AIMD's, epsilon 1/8", beside(EIGHTH), Near(1.0, 0.2))
            .differs_because(SMALL_CUTS)
            .cause("the same with AIMD's decrease, epsilon 1/2", beside(HALF), Near(1.0, 0.1)),
    );
    Ok(())
}
