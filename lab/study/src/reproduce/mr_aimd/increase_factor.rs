//! Plain AIMD with several increase factors: why the factor should adapt.

use anyhow::Result;
use fairshare_measure::Bound::{self, AtMost, SurelyAbove};
use fairshare_measure::recording::Summary;
use fairshare_report::{Axis, Chart, Layer};

use super::common::{LESS_LOSS, LITERAL_LOSS};
use crate::reproduce::claim::Claim;
use crate::reproduce::harness::{FlowSweep, Harness, Trial, Variant};
use crate::reproduce::sample::{Sample, retransmits};

type Metric = fn(&Summary) -> Option<f64>;
const KILOBYTES_PER_SEC: Metric = |run| Some(run.goodput_bps / 8e3);

/// The paper's table. A row of n values corresponds to the last n of `ALPHAS`.
const ALPHAS: [f64; 5] = [5.0, 2.0, 1.5, 1.0, 0.5];
const GOODPUT: [f64; 4] = [118.9, 118.9, 118.8, 118.9];
const RETRANSMITS: [[f64; 4]; 2] = [[742.0, 548.0, 278.0, 172.0], [1653.0, 1777.0, 704.0, 452.0]];
const LOSSY_GOODPUT: [[f64; 5]; 2] =
    [[114.8, 81.3, 73.5, 63.1, 44.2], [238.4, 179.9, 150.5, 127.9, 89.0]];

const VARIANTS: &[Variant] = &[
    ("RED from 5 to 15 packets", &["setup.queue=red:min=5p,max=15p"]),
    ("an RTT of 80 ms", &["flow.rtt=80ms"]),
];

const THRESHOLDS: &str = "The paper gives no thresholds for RED, and ours drop early. DropTail, the \
    limit of high thresholds, comes nearer to its values.";
const LOSS_MODEL: &str = "The level depends on the RTT and on the loss, and the paper gives neither \
    its access links' delays nor its model of errors. An RTT of 80 ms meets the table, but that \
    is a fit.";

pub(super) fn run(harness: &mut Harness) -> Result<()> {
    let slow = harness.with_variants(VARIANTS, |harness, changes| {
        harness.vary_flows("alpha", &[2, 4], changes)
    })?;
    let statement = "At 1 Mbit/s, goodput does not depend on alpha";
    harness.claim(slow.evaluate(|sweep| {
        row(Claim::stated("2.1", statement), "KB/s", sweep.at(2), KILOBYTES_PER_SEC, &GOODPUT, 2.0)
    }));
    let droptail = harness.vary_flows("alpha", &[2, 4], &["setup.queue=droptail"])?;
    for (flows, published) in [2, 4].into_iter().zip(&RETRANSMITS) {
        let claim = slow.evaluate(|sweep| {
            let statement = format!("There, {flows} flows retransmit more with a larger alpha");
            let trial = sweep.at(flows);
            let claim = row(
                Claim::stated("2.1", statement),
                "packets",
                trial,
                retransmits,
                published,
                25.0,
            );
            rising(claim, trial, retransmits, 2.0)
        });
        harness.claim(claim.differs_because(THRESHOLDS).cause(
            "packets behind DropTail, alpha 1",
            droptail.at(flows).of("alpha 1").metric(retransmits),
            Bound::within_percent(25.0, published[2]),
        ));
    }

    let lossy = harness.with_variants(&[LESS_LOSS, LITERAL_LOSS], |harness, changes| {
        harness.vary_flows("alpha-lossy", &[2, 4], changes)
    })?;
    let fitted = harness.vary_flows("alpha-lossy", &[2, 4], &["flow.rtt=80ms"])?;
    for (flows, published) in [2, 4].into_iter().zip(&LOSSY_GOODPUT) {
        let claim = lossy.evaluate(|sweep| {
            let statement =
                format!("On a lossy 10 Mbit/s, {flows} flows get more with a larger alpha");
            let trial = sweep.at(flows);
            let claim = row(
                Claim::stated("2.2", statement),
                "KB/s",
                trial,
                KILOBYTES_PER_SEC,
                published,
                15.0,
            );
            rising(claim, trial, KILOBYTES_PER_SEC, 5.0)
        });
        let misses = with_alphas(published).filter_map(|(alpha, value)| {
            let ours = fitted.at(flows).of(&format!("alpha {alpha}")).metric(KILOBYTES_PER_SEC);
            Some(100.0 * (ours.mean()? / value - 1.0).abs())
        });
        harness.claim(claim.differs_because(LOSS_MODEL).cause(
            "largest miss in % at the fitted 80 ms",
            Sample::exact(misses.reduce(f64::max)),
            AtMost(15.0),
        ));
    }
    harness.draw([
        chart("AIMD at 1 Mbit/s", "Retransmissions", &slow.main, retransmits, &RETRANSMITS),
        chart(
            "AIMD on a lossy link",
            "Goodput (KB/s)",
            &lossy.main,
            KILOBYTES_PER_SEC,
            &LOSSY_GOODPUT,
        ),
    ]);
    Ok(())
}

fn with_alphas(published: &[f64]) -> impl Iterator<Item = (f64, f64)> {
    ALPHAS[ALPHAS.len() - published.len()..].iter().copied().zip(published.iter().copied())
}

/// Tests a row of the paper's table: each value must be met to within `percent`.
fn row(
    claim: Claim,
    unit: &str,
    trial: &Trial,
    metric: Metric,
    published: &[f64],
    percent: f64,
) -> Claim {
    let values: Vec<String> = published.iter().map(f64::to_string).collect();
    let claim = claim.paper(values.join(", "));
    with_alphas(published).fold(claim, |claim, (alpha, value)| {
        let ours = trial.of(&format!("alpha {alpha}")).metric(metric);
        claim.needs(format!("{unit}, alpha {alpha}"), ours, Bound::within_percent(percent, value))
    })
}

/// Adds the trend test that `metric` rises from the smallest alpha, through 1, to the `largest`.
fn rising(claim: Claim, trial: &Trial, metric: Metric, largest: f64) -> Claim {
    [(0.5, 1.0), (1.0, largest)].into_iter().fold(claim, |claim, (from, to)| {
        let rise = trial.difference(&format!("alpha {to}"), &format!("alpha {from}"), metric);
        claim.trend(format!("rise from alpha {from} to {to}"), rise, SurelyAbove(0.0))
    })
}

fn chart<const N: usize>(
    title: &str,
    y: &str,
    sweep: &FlowSweep,
    metric: Metric,
    published: &[[f64; N]],
) -> Chart {
    let mut chart = Chart::new(title, Axis::new("Increase factor, alpha"), Axis::new(y));
    for (colour, ((flows, trial), published)) in sweep.0.iter().zip(published).enumerate() {
        let ours = with_alphas(published).filter_map(|(alpha, _)| {
            Some((alpha, trial.of(&format!("alpha {alpha}")).metric(metric).estimate()?))
        });
        chart.push(Layer::estimates(format!("{flows} flows"), ours).colour(colour));
        let paper = Layer::line(format!("{flows} flows, paper"), with_alphas(published));
        chart.push(paper.colour(colour).dashed());
    }
    chart
}
