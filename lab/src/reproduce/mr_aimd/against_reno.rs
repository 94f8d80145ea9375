//! MR-AIMD against Reno, with and without random loss.

use anyhow::Result;

use crate::recording::{FlowSeries, Series, Summary, Values};
use crate::report::{Axis, Chart, Layer};
use crate::reproduce::bench::{Bench, Trial};
use crate::reproduce::claim::Claim;
use crate::reproduce::claim::Test::{Above, AtLeast, Below, Near};
use crate::reproduce::figures::{against_flows, over_time};
use crate::reproduce::sample::{best, goodput_mbps, mean, retransmits};

const OURS: &str = "MR-AIMD";
const RENO: &str = "Reno";
const FLOWS: [u32; 4] = [10, 40, 70, 100];
const GAIN: &str = "gain in goodput in %";
const MORE_RETRANSMITS: &str = "% more retransmissions";

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    clean_link(bench)?;
    lossy_links(bench)?;
    increase_factor(bench)?;
    leaving(bench)
}

fn clean_link(bench: &mut Bench) -> Result<()> {
    let sweep = bench.vary_flows("flows", &FLOWS, &[])?;
    let gains = sweep.each(|trial| trial.gain(OURS, RENO, goodput_mbps));
    bench.claim(Claim::new("At 48 Mbit/s, its goodput equals Reno's").needs_each(
        GAIN,
        gains,
        Near(0.0, 2.0),
    ));
    let more = sweep.each(|trial| trial.gain(OURS, RENO, retransmits));
    bench.claim(
        Claim::new("It retransmits more than Reno with few flows, and less with many")
            .needs_each(MORE_RETRANSMITS, more[..1].into(), Above(0.0))
            .needs_each(MORE_RETRANSMITS, more[3..].into(), Below(0.0)),
    );
    bench.draw([
        against_flows(
            "48 Mbit/s",
            Axis::new("Goodput (Mbit/s)"),
            &sweep,
            &[OURS, RENO],
            goodput_mbps,
        ),
        against_flows(
            "48 Mbit/s",
            Axis::new("Retransmissions"),
            &sweep,
            &[OURS, RENO],
            retransmits,
        ),
    ]);
    Ok(())
}

fn lossy_links(bench: &mut Bench) -> Result<()> {
    let wide = bench.vary_flows("lossy", &FLOWS, &[])?;
    let (flows, gain) = best(wide.each(|trial| trial.gain(OURS, RENO, goodput_mbps)));
    bench.claim(
        Claim::new("On a lossy 48 Mbit/s, it gains goodput")
            .paper("up to 30%")
            .needs(format!("best gain in %, at {flows}"), gain.clone(), Near(30.0, 10.0))
            .trend("the same", gain, Above(0.0)),
    );

    let narrow = bench.vary_flows("lossy", &[5, 30, 60, 80, 100], &["link.rate=24Mbit"])?;
    let gains = narrow.each(|trial| trial.gain(OURS, RENO, goodput_mbps));
    let more = narrow.each(|trial| trial.gain(OURS, RENO, retransmits));
    bench.claim(Claim::new("On a lossy 24 Mbit/s, it gains with 5 to 80 flows").needs_each(
        GAIN,
        gains[..3].into(),
        Above(0.0),
    ));
    bench.claim(
        Claim::new("There, with 80 to 100 flows, goodput is equal and it retransmits less")
            .needs_each(GAIN, gains[3..].into(), Near(0.0, 2.0))
            .needs_each(MORE_RETRANSMITS, more[3..].into(), Below(0.0)),
    );
    for (title, sweep) in [("Lossy 48 Mbit/s", &wide), ("Lossy 24 Mbit/s", &narrow)] {
        let y = Axis::new("Goodput (Mbit/s)");
        bench.draw([against_flows(title, y, sweep, &[OURS, RENO], goodput_mbps)]);
    }
    Ok(())
}

/// The increase factor at each step, averaged over the flows.
fn factor(series: &Series) -> Values {
    let of =
        |flow: &FlowSeries, step: usize| flow.gauges.iter().find(|(name, _)| name == "a")?.1[step];
    let at = |step| mean(series.flows.iter().filter_map(|flow| of(flow, step)).map(f64::from));
    (0..series.throughput_bps.len()).map(|step| at(step).map(|a| a as f32)).collect()
}

fn increase_factor(bench: &mut Bench) -> Result<()> {
    let (lossy, crowded) = (bench.trace("lossy", &[])?, bench.trace("flows", &["flow.count=100"])?);
    let settled = |trial: &Trial| {
        trial.of(OURS).measure_series(|_, series| {
            let factors = factor(series);
            mean(factors[factors.len() / 2..].iter().flatten().map(|&a| a.into()))
        })
    };
    bench.claim(
        Claim::new("Under random loss, its increase factor a is far above 1")
            .needs("mean a, 10 flows", settled(&lossy), AtLeast(2.0))
            .trend("the same", settled(&lossy), Above(1.0)),
    );
    bench.claim(Claim::new("With 100 flows, a is below 1").needs(
        "mean a",
        settled(&crowded),
        Below(1.0),
    ));

    let mut chart = Chart::new("The increase factor", Axis::new("Time (s)"), Axis::new("Mean a"));
    for (name, trial) in [("10 flows, lossy", &lossy), ("100 flows", &crowded)] {
        if let Some(series) = &trial.of(OURS).first().series {
            chart.push(Layer::line(name, over_time(&factor(series), series.step_s)));
        }
    }
    bench.draw([chart.with(Layer::level("Reno", 1.0))]);
    Ok(())
}

fn leaving(bench: &mut Bench) -> Result<()> {
    let trial = bench.run("leaving", &[])?;
    let just_after = |run: &Summary| run.periods[1].utilization;
    bench.claim(
        Claim::new("When half of the flows leave, it takes up the room sooner than Reno").needs(
            "lead in utilisation over the next 3 s",
            trial.lead(OURS, RENO, just_after),
            Above(0.0),
        ),
    );
    let mut chart = Chart::new(
        "Half of the flows leave",
        Axis::new("Time (s)"),
        Axis::new("Sum of windows (packets)"),
    );
    for setup in [OURS, RENO] {
        let Some(series) = &trial.of(setup).first().series else { continue };
        let sum = |step: usize| {
            Some(series.flows.iter().filter_map(|flow| flow.window_packets[step]).sum())
        };
        let sums = (0..series.throughput_bps.len()).map(sum).collect();
        chart.push(Layer::line(setup, over_time(&sums, series.step_s)));
    }
    bench.draw([chart.with(Layer::moment("they leave", 30.0))]);
    Ok(())
}
