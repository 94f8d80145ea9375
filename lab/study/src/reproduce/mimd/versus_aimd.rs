//! Scalable against Reno, under synchronous signals.

use anyhow::{Context, Result};
use fairshare_measure::Bound::{self, AtLeast, Near, SurelyAbove, SurelyBelow};
use fairshare_measure::recording::{Series, Summary};
use fairshare_report::plots;

use super::common::{DROPTAIL, PACKET_BITS, rtt_with_queue, share, was_cut};
use crate::model::Mimd;
use crate::model::versus::{Competition, Equilibrium};
use crate::reproduce::charts::of_run;
use crate::reproduce::claim::{Claim, short};
use crate::reproduce::harness::{Harness, Trial, Variants};
use crate::reproduce::sample::{Sample, group, mean};

const SETUP: &str = "both";
/// The numbers of the scenario's `[[flow]]` tables.
const MIMD: usize = 1;
const AIMD: usize = 2;

const SMALLER: &str = "A sender has only whole packets in flight, and does not grow cwnd for one RTT \
    after a reduction. That costs AIMD a few packets, which matter less the larger its window is.";

fn theory(run: &Summary) -> Option<Equilibrium> {
    let rtt = |table| rtt_with_queue(run, group(run, table).next()?);
    let settled = run.settled.as_ref()?;
    let competition = Competition {
        packets_per_sec: settled.throughput_bps / settled.utilization? / PACKET_BITS,
        mimd: Mimd::SCALABLE,
        mimd_rtt: rtt(MIMD)?,
        alpha: 1.0,
        beta: 0.5,
        aimd_rtt: rtt(AIMD)?,
        aimd_flows: group(run, AIMD).count() as u32,
    };
    Some(competition.equilibrium())
}

fn aimd_window(trial: &Trial) -> Sample {
    trial.of(SETUP).metric(|run| {
        mean(group(run, AIMD).filter_map(|flow| {
            Some(
                flow.settled_throughput_bps? / PACKET_BITS
                    * rtt_with_queue(run, flow)?.as_secs_f64(),
            )
        }))
    })
}

fn share_of(trial: &Trial, table: usize) -> Sample {
    trial.of(SETUP).metric(|run| share(run, table))
}

/// The base scenario, and variations that each change one key.
struct Trials {
    base: Trial,
    wider: Trial,
    narrow: Trial,
    more_aimd: Trial,
    more_mimd: Trial,
    near_aimd: Trial,
    far_mimd: Trial,
}

pub(super) fn run(harness: &mut Harness) -> Result<()> {
    let trials = harness.with_variants(&[DROPTAIL], |harness, changes| {
        let mut with = |change| harness.trace("versus-aimd", &[changes, &[change]].concat());
        Ok(Trials {
            base: with("link.rate=50Mbit")?,
            wider: with("link.rate=100Mbit")?,
            narrow: with("link.rate=6Mbit")?,
            more_aimd: with("flow.2.count=6")?,
            more_mimd: with("flow.1.count=4")?,
            near_aimd: with("flow.2.rtt=25ms")?,
            far_mimd: with("flow.1.rtt=100ms")?,
        })
    })?;
    stated_claims(harness, &trials);
    let Trials { base, wider, narrow, .. } = &trials.main;
    let expected = theory(&base.of(SETUP).first().summary).context("the run did not settle")?;
    theory_claims(harness, &trials.main, &expected);
    for (trial, rate) in [(narrow, 6), (base, 50), (wider, 100)] {
        let title = format!("Scalable (flow 1) against Reno at {rate} Mbit/s");
        harness.draw(of_run(plots::window, trial.of(SETUP), &title));
    }
    Ok(())
}

fn stated_claims(harness: &mut Harness, trials: &Variants<Trials>) {
    let mut claim = |claim: &dyn Fn(&Trials) -> Claim| harness.claim(trials.evaluate(claim));
    claim(&|trials| {
        let change = |trial| aimd_window(trial).percent_over(&aimd_window(&trials.base));
        Claim::stated("V", "Beside MIMD, an AIMD window depends on neither capacity nor the flows")
            .needs("change in %, twice the capacity", change(&trials.wider), Near(0.0, 5.0))
            .needs("the same, 6 AIMD flows", change(&trials.more_aimd), Near(0.0, 5.0))
    });
    claim(&|trials| {
        let fraction = |trial: &Trial| {
            trial.of(SETUP).metric(|run| Some(run.flows[0].settled_throughput_bps? / 50e6))
        };
        Claim::stated("V", "MIMD takes the rest").needs(
            "its fraction of the added 50 Mbit/s",
            fraction(&trials.wider).minus(&fraction(&trials.base)),
            AtLeast(0.98),
        )
    });
    claim(&|trials| {
        Claim::stated("V", "Below a threshold BDP, AIMD wins").needs(
            "its share at a BDP of 30 packets",
            share_of(&trials.narrow, AIMD),
            SurelyAbove(0.5),
        )
    });
    claim(&|trials| {
        let gain = |trial, table| share_of(trial, table).minus(&share_of(&trials.base, table));
        Claim::stated("V", "An AIMD user gains by opening more flows, and a MIMD user does not")
            .needs(
                "share of 6 AIMD flows minus that of 1",
                gain(&trials.more_aimd, AIMD),
                SurelyAbove(0.0),
            )
            .needs(
                "share of 4 MIMD flows minus that of 1",
                gain(&trials.more_mimd, MIMD),
                Near(0.0, 0.01),
            )
    });
    claim(&|trials| {
        let cycle = |trial: &Trial| trial.of(SETUP).series_metric(cycle_in_mimd_rtts);
        let change = |trial| cycle(trial).percent_over(&cycle(&trials.base));
        Claim::stated("VI", "The MIMD flow's RTT alone sets the time between signals")
            .needs(
                "change in % of a cycle in its RTTs, AIMD at 25 ms",
                change(&trials.near_aimd),
                Near(0.0, 10.0),
            )
            .needs("the same, MIMD at 100 ms", change(&trials.far_mimd), Near(0.0, 10.0))
    });
    claim(&|trials| {
        let gain = share_of(&trials.near_aimd, AIMD).minus(&share_of(&trials.base, AIMD));
        Claim::stated("VI", "An AIMD flow with a shorter RTT gets more").needs(
            "its share at 25 ms minus that at 50 ms",
            gain,
            SurelyAbove(0.0),
        )
    });
}

fn theory_claims(harness: &mut Harness, trials: &Trials, expected: &Equilibrium) {
    let shortfall = |trial: &Trial| {
        let theory = trial.of(SETUP).metric(|run| Some(theory(run)?.aimd.mean_window));
        theory.percent_over(&aimd_window(trial))
    };
    let window = expected.aimd.mean_window;
    harness.claim(
        Claim::new("Our theory gives the AIMD window")
            .paper(format!("theory: {}", short(window)))
            .needs("mean window", aimd_window(&trials.base), Bound::within_percent(10.0, window))
            .or_trend(Bound::within_percent(20.0, window))
            .differs_because(SMALLER)
            .cause(
                "change in the theory's excess in %, with a window about twice as large",
                shortfall(&trials.far_mimd).minus(&shortfall(&trials.base)),
                SurelyBelow(0.0),
            ),
    );
    let cycle = trials.base.of(SETUP).series_metric(cycle_in_mimd_rtts);
    let rounds = libm::log1p(-Mimd::SCALABLE.b).abs() / libm::log1p(Mimd::SCALABLE.a);
    harness.claim(
        Claim::new("Our theory gives the time between signals")
            .paper(format!("theory: {}", short(rounds)))
            .needs("MIMD's RTTs", cycle, Bound::within_percent(10.0, rounds)),
    );
}

/// The steady-state time between signals, in RTTs of the MIMD flow.
fn cycle_in_mimd_rtts(run: &Summary, series: &Series) -> Option<f64> {
    let steps = series.steps();
    let cuts = (steps / 2..steps).filter(|&step| was_cut(&series.flows[0], step)).count();
    Some(run.duration_s / 2.0 / cuts as f64 / rtt_with_queue(run, &run.flows[0])?.as_secs_f64())
}
