//! Two flows with equal RTTs: which flows are notified, and the birth-death chain.

use anyhow::Result;
use fairshare_measure::Bound::{self, AtLeast, AtMost, Near};
use fairshare_measure::recording::Series;
use fairshare_report::{Axis, Chart, Layer, plots};
use fairshare_units::Random;

use super::common::was_cut;
use crate::model::Mimd;
use crate::model::chain::Chain;
use crate::reproduce::charts::of_run;
use crate::reproduce::claim::{Claim, short};
use crate::reproduce::harness::{Harness, Trial, Variant, Variants};
use crate::reproduce::sample::{Sample, mean};

const BY_RATE: &str = "one-by-rate";
const UNIFORM: &str = "one-uniform";
const CHAIN: Chain = Chain { b: Mimd::SCALABLE.b, asynchronous: 1.0 };
/// The set-ups that the chain describes.
const CHAINS: [(&str, Chain); 2] =
    [(BY_RATE, CHAIN), ("half and half", Chain { asynchronous: 0.5, ..CHAIN })];

const FEW_SIGNALS: &str = "A run holds only a few hundred signals, and so only a few excursions. Walks of \
    the chain itself, when as short, miss the theory by more than the test allows.";
const SCATTER: &str = "by how much a walk of the chain misses the first value";

pub(super) fn run(harness: &mut Harness) -> Result<()> {
    let shorter_rtt: Variant = ("an RTT of 25 ms", &["flow.rtt=25ms"]);
    let trials = harness
        .with_variants(&[shorter_rtt], |harness, changes| harness.trace("two-flows", changes))?;
    audience_claims(harness, &trials);
    let trial = trials.main;
    for (setup, chain) in CHAINS {
        chain_claims(harness, &trial, setup, chain);
    }
    for (setup, notified) in
        [("all", "both flows"), (BY_RATE, "one flow, by rate"), (UNIFORM, "one flow, uniformly")]
    {
        harness.draw(of_run(plots::window, trial.of(setup), &format!("Signals notify {notified}")));
    }
    harness.draw([steady_state(&trial)]);
    Ok(())
}

fn audience_claims(harness: &mut Harness, trials: &Variants<Trial>) {
    let settled = |trial: &Trial, setup| trial.of(setup).metric(|run| run.settled.as_ref()?.jain);
    harness.claim(trials.evaluate(|trial| {
        let drift = trial.of("all").metric(|run| Some(run.periods[3].jain? - run.periods[1].jain?));
        Claim::stated("III", "Synchronous signals keep the initial unfairness for ever")
            .needs("Jain's index", settled(trial, "all"), AtMost(0.9))
            .needs("its change over 110 s", drift, Near(0.0, 0.05))
    }));
    harness.claim(trials.evaluate(|trial| {
        Claim::stated("III", "Signals to one flow chosen by its rate bring fairness").needs(
            "Jain's index",
            settled(trial, BY_RATE),
            AtLeast(0.95),
        )
    }));
    harness.claim(trials.evaluate(|trial| {
        Claim::stated(
            "III",
            "Signals to one flow chosen uniformly do not: the chain is null recurrent",
        )
        .needs("Jain's index", settled(trial, UNIFORM), AtMost(0.9))
        .needs(
            "spread of the state",
            of_walk(trial, UNIFORM, spread),
            AtLeast(2.0 * steady_spread()),
        )
    }));
}

fn chain_claims(harness: &mut Harness, trial: &Trial, setup: &str, chain: Chain) {
    let when = if chain.asynchronous < 1.0 {
        "If half of the signals notify both flows, the"
    } else {
        "The"
    };
    let (jain, eigenvalue) = (chain.long_run_jain(), chain.second_eigenvalue());
    let fairness = trial.of(setup).metric(|run| run.settled.as_ref()?.fairness);
    harness.claim(
        Claim::new(format!("{when} chain gives the steady state and the long-run Jain index"))
            .paper(format!("theory: {}, {}", short(steady_spread()), short(jain)))
            .needs(
                "spread of the state",
                of_walk(trial, setup, spread),
                Bound::within_percent(15.0, steady_spread()),
            )
            .needs("fairness over 0.2 s slots", fairness, Near(jain, 0.01))
            .differs_because(FEW_SIGNALS)
            .cause(
                SCATTER,
                scatter(trial, setup, chain, spread, steady_spread()),
                AtLeast(0.15 * steady_spread()),
            ),
    );
    harness.claim(
        Claim::new(format!("{when} chain gives the speed of convergence and the time to fairness"))
            .paper(format!("theory: {}", short(eigenvalue)))
            .needs("second eigenvalue", of_walk(trial, setup, decay), Near(eigenvalue, 0.015))
            .needs(
                "signals to fairness, over the theory's",
                of_walk(trial, setup, |walk| passages(walk, chain)),
                Near(1.0, 0.3),
            )
            .differs_because(FEW_SIGNALS)
            .cause(SCATTER, scatter(trial, setup, chain, decay, eigenvalue), AtLeast(0.015)),
    );
}

/// The chain's state after each signal from 30 s on, when both flows are long past slow start.
fn walk(series: &Series) -> Vec<f64> {
    let state = |step: usize| {
        let window = |flow: usize| series.flows[flow].window_packets[step];
        Some(CHAIN.state_of((window(0)? / window(1)?).into()))
    };
    let steps: Vec<usize> = ((30.0 / series.step_s) as usize..series.steps())
        .filter(|&step| series.flows.iter().any(|flow| was_cut(flow, step)))
        .collect();
    steps.into_iter().filter_map(state).collect()
}

fn of_walk(trial: &Trial, setup: &str, metric: impl Fn(&[f64]) -> Option<f64>) -> Sample {
    trial.of(setup).series_metric(|_, series| metric(&walk(series)))
}

/// How far `metric` is from `theory` on walks of the chain itself, each as long as a run's.
fn scatter(
    trial: &Trial,
    setup: &str,
    chain: Chain,
    metric: fn(&[f64]) -> Option<f64>,
    theory: f64,
) -> Sample {
    trial.of(setup).series_metric(|run, series| {
        let (mut random, signals) = (Random::new(run.seed, "walk"), walk(series).len());
        let mut miss = || {
            let mut state = 0;
            let states = (0..signals).map(|_| {
                if random.chance(chain.asynchronous) {
                    state += if random.chance(chain.share(state)) { 1 } else { -1 };
                }
                f64::from(state)
            });
            Some((metric(&Vec::from_iter(states))? - theory).abs())
        };
        mean((0..20).filter_map(|_| miss()))
    })
}

/// The part of a walk that no longer depends on its unequal start.
fn second_half(walk: &[f64]) -> &[f64] {
    &walk[walk.len() / 2..]
}

/// The RMS of the state.
fn spread(walk: &[f64]) -> Option<f64> {
    mean(second_half(walk).iter().map(|state| state * state)).map(f64::sqrt)
}

fn steady_spread() -> f64 {
    let squares = CHAIN
        .steady_state()
        .into_iter()
        .map(|(state, probability)| f64::from(state * state) * probability);
    squares.sum::<f64>().sqrt()
}

/// The factor by which a signal shrinks the second eigenvector, fitted by least squares.
fn decay(walk: &[f64]) -> Option<f64> {
    let vector = |state: f64| libm::sinh(state / CHAIN.state_of(std::f64::consts::E) / 2.0);
    let moment = |lag: usize| mean(walk.windows(2).map(|pair| vector(pair[0]) * vector(pair[lag])));
    Some(moment(1)? / moment(0)?)
}

/// The number of signals taken to return to state 0 from three or more states out, over the chain's mean.
fn passages(walk: &[f64], chain: Chain) -> Option<f64> {
    let (mut taken, mut expected, mut rest) = (0, 0.0, walk);
    while let Some(start) = rest.iter().position(|state| state.abs() >= 2.5) {
        let from = rest[start];
        let Some(signals) = rest[start..].iter().position(|state| state * from.signum() < 0.5)
        else {
            break;
        };
        taken += signals;
        expected += chain.signals_to_fairness(from.round() as i32);
        rest = &rest[start + signals..];
    }
    (taken > 0).then(|| taken as f64 / expected)
}

fn steady_state(trial: &Trial) -> Chart {
    let theory = CHAIN.steady_state().into_iter().filter(|(state, _)| state.abs() <= 10);
    let theory: Vec<(f64, f64)> =
        theory.map(|(state, probability)| (state.into(), probability)).collect();
    let x = Axis::new("State s: the ratio of the windows is (7/8)^s");
    let mut chart = Chart::new("The chain's steady state", x, Axis::new("Fraction of the signals"));
    for (setup, _) in CHAINS {
        let points = theory.iter().filter_map(|&(state, _)| {
            let visits = |walk: &[f64]| {
                mean(second_half(walk).iter().map(|at| f64::from(at.round() == state)))
            };
            Some((state, of_walk(trial, setup, visits).estimate()?))
        });
        chart.push(Layer::estimates(setup, points));
    }
    chart.with(Layer::line("theory", theory).dashed())
}
