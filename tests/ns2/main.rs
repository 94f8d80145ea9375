//! The simulator against ns-2. `--nocapture` shows every figure.
#![allow(clippy::print_stdout)]

#[path = "../common/mod.rs"]
mod common;
mod dumbbell;

use dumbbell::{Dumbbell, Outcome};

const SEEDS: u32 = 4;

/// Runs each case in both simulators, and fails if any `gap` between ours and theirs is too wide.
fn agree(
    name: &str,
    cases: impl IntoIterator<Item = Dumbbell>,
    measure: fn(&Dumbbell, &Outcome) -> f64,
    gap: fn(f64, f64) -> f64,
    widest: f64,
) {
    let mut too_wide = Vec::new();
    for case in cases {
        let (ours, theirs) =
            (measure(&case, &case.in_fairshare(SEEDS)), measure(&case, &case.in_ns2(SEEDS)));
        let gap = gap(ours, theirs);
        let line = format!("{name}: {case:<50} ours {ours:9.3}  ns-2 {theirs:9.3}  gap {gap:+.3}");
        println!("{line}");
        if gap.is_nan() || gap.abs() > widest {
            too_wide.push(line);
        }
    }
    assert!(too_wide.is_empty(), "{too_wide:#?}");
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
                flows,
                mbit,
                queue,
                ecn,
                loss_percent,
                seconds,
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
    let links = [(2, 1, 200), (4, 1, 200), (10, 10, 200), (50, 20, 200)];
    let mut without_ecn = cases(&links, &[("droptail", false), ("red", false)], &[0.0]);
    without_ecn.extend(cases(&[(2, 10, 200)], &[("red", false)], &[0.0]));
    agree("retransmissions", without_ecn, |_, outcome| outcome.retransmissions, relative, 0.25);
}

/// The known exception. These flows lose so little that their first slow start dominates, and there
/// ns-2 often times out and resends what has arrived. Over the whole run the gap is past 25%.
#[test]
#[ignore = "needs ns-2"]
fn retransmissions_of_two_fast_droptail_flows_agree_after_their_start_needs_ns2() {
    let whole = cases(&[(2, 10, 200)], &[("droptail", false)], &[0.0])[0];
    let start = Dumbbell { seconds: 10, ..whole };
    let [ours, theirs] = [Dumbbell::in_fairshare, Dumbbell::in_ns2]
        .map(|run| [whole, start].map(|case| run(&case, SEEDS).retransmissions));
    let gap = relative(ours[0] - ours[1], theirs[0] - theirs[1]);
    println!(
        "{whole}: in all and by 10 s, ours {ours:?}  ns-2 {theirs:?}  gap after 10 s {gap:+.3}"
    );
    assert!(gap.abs() <= 0.25);
}
