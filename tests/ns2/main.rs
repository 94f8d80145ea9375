//! The simulator against ns-2. `--nocapture` shows every value.
#![allow(clippy::print_stdout)]

#[path = "../common/mod.rs"]
mod common;
mod dumbbell;

use dumbbell::{Dumbbell, Outcome};

const MIN_SEEDS: u32 = 4;
const MAX_SEEDS: u32 = 256;
/// Seeds are doubled until the relative standard error of both means is at most this. Most cases
/// vary little, but where one RTO can double a count, four seeds would measure luck.
const STANDARD_ERROR: f64 = 0.025;

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn is_precise(values: &[f64]) -> bool {
    let (mean, count) = (mean(values), values.len() as f64);
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (squares / (count - 1.0) / count).sqrt() <= STANDARD_ERROR * mean
}

/// Runs each case in both simulators, and fails if any `gap` exceeds the tolerance.
fn agree(
    name: &str,
    cases: impl IntoIterator<Item = Dumbbell>,
    metric: fn(&Dumbbell, &Outcome) -> f64,
    gap: fn(f64, f64) -> f64,
    tolerance: f64,
) {
    let mut failures = Vec::new();
    for case in cases {
        let (mut ours, mut theirs, mut seeds) = (Vec::new(), Vec::new(), 0);
        while seeds == 0 || (seeds < MAX_SEEDS && !(is_precise(&ours) && is_precise(&theirs))) {
            let more = seeds + 1..(2 * seeds).max(MIN_SEEDS) + 1;
            seeds = more.end - 1;
            ours.extend(case.in_fairshare(more.clone()).iter().map(|run| metric(&case, run)));
            theirs.extend(case.in_ns2(more).iter().map(|run| metric(&case, run)));
        }
        let (ours, theirs) = (mean(&ours), mean(&theirs));
        let gap = gap(ours, theirs);
        let line = format!(
            "{name}: {case:<50} ours {ours:9.3}  ns-2 {theirs:9.3}  gap {gap:+.3}  {seeds} seeds"
        );
        println!("{line}");
        if gap.is_nan() || gap.abs() > tolerance {
            failures.push(line);
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
}

fn cases(
    links: &[(u32, u32, u32)],
    queues: &[(&'static str, bool)],
    losses: &[f64],
) -> Vec<Dumbbell> {
    let mut cases = Vec::new();
    for &(flows, mbit, seconds) in links {
        for &(queue, ecn) in queues {
            cases.extend(losses.iter().map(|&loss_percent| Dumbbell {
                rtt_s: 0.05,
                flows,
                mbit,
                queue,
                ecn,
                loss_percent,
                seconds,
                rtt_step_ms: None,
                recovery: "classic",
            }));
        }
    }
    cases
}

fn relative(ours: f64, theirs: f64) -> f64 {
    ours / theirs - 1.0
}

#[test]
#[ignore = "needs ns-2"]
fn utilization_agrees_needs_ns2() {
    let links = [
        (2, 1, 100),
        (10, 1, 100),
        (2, 10, 60),
        (10, 20, 40),
        (50, 20, 40),
        (5, 100, 30),
        (50, 100, 20),
    ];
    let queues = [("droptail", false), ("red", false), ("red", true)];
    let utilization =
        |case: &Dumbbell, outcome: &Outcome| outcome.packets / case.capacity_packets();
    agree(
        "utilisation",
        cases(&links, &queues, &[0.0]),
        utilization,
        |ours, theirs| ours - theirs,
        0.03,
    );
}

/// Equal RTTs show how evenly a queue signals, and unequal ones show its RTT bias.
#[test]
#[ignore = "needs ns-2"]
fn fairness_agrees_needs_ns2() {
    let queues = [("droptail", false), ("red", false), ("red", true)];
    let cases = cases(&[(4, 5, 60), (10, 10, 40)], &queues, &[0.0]).into_iter().flat_map(|case| {
        [0, 200 / case.flows].map(|step| Dumbbell { rtt_step_ms: Some(step), ..case })
    });
    agree("fairness", cases, |_, outcome| outcome.fairness, |ours, theirs| ours - theirs, 0.05);
}

#[test]
#[ignore = "needs ns-2"]
fn goodput_under_random_loss_agrees_needs_ns2() {
    let lossy = cases(
        &[(2, 10, 200), (10, 100, 40)],
        &[("droptail", true), ("red", true)],
        &[0.1, 1.0, 3.0, 5.0, 10.0],
    );
    agree("goodput, Mbit/s", lossy, |_, outcome| outcome.goodput_bps / 1e6, relative, 0.15);
}

#[test]
#[ignore = "needs ns-2"]
fn retransmissions_agree_needs_ns2() {
    let links = [(2, 1, 200), (4, 1, 200), (2, 10, 200), (10, 10, 200), (50, 20, 200)];
    let without_ecn = cases(&links, &[("droptail", false), ("red", false)], &[0.0]);
    agree("retransmissions", without_ecn, |_, outcome| outcome.retransmissions, relative, 0.25);
}

/// The first slow start dominates this case, and would hide a fault in all that follows it.
#[test]
#[ignore = "needs ns-2"]
fn retransmissions_of_two_fast_droptail_flows_agree_after_their_start_needs_ns2() {
    let whole = cases(&[(2, 10, 200)], &[("droptail", false)], &[0.0])[0];
    let start = Dumbbell { seconds: 10, ..whole };
    let [ours, theirs] = [Dumbbell::in_fairshare, Dumbbell::in_ns2].map(|run| {
        let [whole, start] = [whole, start].map(|case| {
            let outcomes = run(&case, 1..MIN_SEEDS + 1);
            mean(&Vec::from_iter(outcomes.iter().map(|outcome| outcome.retransmissions)))
        });
        whole - start
    });
    let gap = relative(ours, theirs);
    println!("retransmissions after 10 s: {whole}  ours {ours}  ns-2 {theirs}  gap {gap:+.3}");
    assert!(gap.abs() <= 0.25);
}
