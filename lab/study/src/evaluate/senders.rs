//! The suite for a congestion control algorithm: RFC 9743, "Specifying New Congestion Control
//! Algorithms". The RFC sets no thresholds, so the limits are ours.

use fairshare_measure::Bound;

use super::metrics::*;
use super::suite::{Basis, Check, HarmTest, Limits, Suite, Trial};

/// Each victim's algorithm and display name.
const VICTIMS: [(&str, &str); 3] = [("reno", "Reno"), ("cubic", "Cubic"), ("bbr", "BBR")];
/// Buffer sizes in BDPs, and whether `--quick` skips each.
const BUFFERS: [(&str, bool); 3] = [("0.5", false), ("1", true), ("4", false)];

/// The utilisation below which a lone sender causes too little congestion to be evaluated.
pub(super) const MIN_UTILIZATION: f64 = 0.7;

/// On another flow's throughput, relative to its baseline.
const THROUGHPUT_LIMITS: Limits = Limits::at_least(0.75, 0.5);
/// On another flow's delay, relative to its baseline.
const DELAY_LIMITS: Limits = Limits::at_most(1.5, 3.0);
/// On a difficult path a slow sender harms no one else, so only a stall fails.
const STALL_LIMITS: Limits = Limits::at_least(0.6, 0.1);

pub(super) fn suite() -> Suite {
    let harm_tests =
        VICTIMS.into_iter().flat_map(|victim| BUFFERS.map(|buffer| harm_test(victim, buffer)));
    let harm_tests: Vec<HarmTest> = harm_tests.collect();
    Suite {
        guideline: "RFC 9743",
        reference: "Cubic",
        alone: Some(Trial::of("alone")),
        checks: [single_algorithm_checks(), mixed_algorithm_checks(&harm_tests), path_checks()]
            .into_iter()
            .flatten()
            .collect(),
        harm_tests,
        not_covered: &[
            ("5.3", "principles and incremental deployment"),
            ("6.2", "tunnels"),
            ("7.2", "circuit breakers"),
            ("7.4", "constrained nodes"),
            ("7.6", "misbehaving nodes"),
            ("7.10", "multipath"),
            ("7.11", "data centres"),
        ],
    }
}

fn harm_test(
    (rule, victim): (&'static str, &str),
    (buffer, is_full_only): (&str, bool),
) -> HarmTest {
    let shared = Trial::of("beside")
        .case(format!("{victim}, {buffer} BDP"))
        .set("link.buffer", format!("{buffer}bdp"))
        .set("flow.victim.rule", rule)
        .full_only(is_full_only);
    let solo =
        shared.clone().case(format!("{victim} alone, {buffer} BDP")).set("flow.subject.count", 0);
    HarmTest { victim: rule, setting: format!("buffer of {buffer} BDP"), solo, shared }
}

fn single_trial_check(
    title: (&'static str, &'static str),
    metric: Metric,
    limits: Limits,
    of: &'static str,
) -> Check {
    Check::new(title, metric, limits, [Trial::of(of)]).needs_utilization(MIN_UTILIZATION)
}

fn single_algorithm_checks() -> Vec<Check> {
    let silence = Trial { silent_from_s: Some(10.0), ..Trial::of("no-feedback") };
    let transfers = Trial { needs_sizes: true, ..Trial::of("short-flows") };
    vec![
        single_trial_check(
            ("5.1.1", "congestion collapse"),
            DROPS,
            Limits::at_most(10.0, 33.0),
            "collapse",
        )
        .basis(Basis::UnlessReferenceToo)
        .needs_utilization(0.1),
        Check::new(
            ("5.1.1", "backoff with no feedback"),
            PACKETS_PER_RTT,
            Limits::at_most(0.25, 1.0),
            [silence],
        ),
        // Reno and Cubic fill any buffer, as the RFC notes, so this cannot fail.
        single_trial_check(
            ("5.1.2", "bufferbloat"),
            QUEUE_DELAY,
            Limits::warn_only(Bound::AtMost(100.0)),
            "bufferbloat",
        ),
        single_trial_check(
            ("5.1.3", "high packet loss"),
            DROPS,
            Limits::at_most(2.5, 5.0),
            "shallow",
        )
        .basis(Basis::UnlessReferenceToo),
        single_trial_check(
            ("5.1.4", "fairness among its own"),
            JAIN,
            Limits::at_least(0.9, 0.7),
            "own-kind",
        ),
        single_trial_check(
            ("5.1.4", "fairness across RTTs"),
            MIN_SHARE,
            Limits::at_least(0.4, 0.1),
            "rtts",
        ),
        Check::new(("5.1.5", "its own short flows"), FCT, DELAY_LIMITS, [transfers])
            .basis(Basis::Ratio),
    ]
}

fn mixed_algorithm_checks(harm_tests: &[HarmTest]) -> Vec<Check> {
    let against = |victim: &str| -> Vec<Trial> {
        harm_tests
            .iter()
            .filter(|test| test.victim == victim)
            .map(|test| test.shared.clone())
            .collect()
    };
    let all = harm_tests.iter().map(|harm_test| harm_test.shared.clone());
    let cubic_is = |group: &str| {
        let trial = Trial::of("short-flows").case(format!("Cubic is {group}"));
        let trial = Trial { needs_sizes: group != "short", ..trial };
        [trial.set(&format!("flow.{group}.rule"), "cubic")]
    };
    let harms = [("harm to Reno", "reno"), ("harm to Cubic", "cubic"), ("harm to BBR", "bbr")];
    let harms = harms.map(|(name, victim)| {
        Check::new(("5.2.1", name), VICTIM_SHARE, THROUGHPUT_LIMITS, against(victim))
            .basis(Basis::CappedRatio)
    });
    let ratios = [
        Check::new(("5.2.1", "harm to delay"), VICTIM_RTT, DELAY_LIMITS, all),
        Check::new(("5.2.2", "a call's delay"), PROBE_RTT, DELAY_LIMITS, cubic_is("short")),
        Check::new(("5.2.3", "Cubic's short flows"), FCT, DELAY_LIMITS, cubic_is("short")),
        Check::new(("5.2.3", "Cubic's long flow"), LONG_RATE, THROUGHPUT_LIMITS, cubic_is("long")),
    ];
    let limits = Limits::at_most(3.0, 10.0);
    let loss = Check::new(("5.2.2", "a call's loss"), PROBE_LOSS, limits, cubic_is("short"));
    let ratios = ratios.into_iter().map(|check| check.basis(Basis::Ratio));
    harms.into_iter().chain(ratios).chain([loss.basis(Basis::UnlessReferenceToo)]).collect()
}

fn path_checks() -> Vec<Check> {
    let behind = |queue| {
        let trial = Trial::of("beside").case(queue).set("link.buffer", "4bdp");
        Trial { queue: Some(queue), ..trial }.full_only(queue != "codel")
    };
    let queues = ["codel", "fq-codel", "pie", "dualpi2"].map(behind);
    vec![
        single_trial_check(
            ("6.1", "tail-drop queue"),
            UTILIZATION,
            Limits::warn_only(Bound::AtLeast(0.85)),
            "alone",
        )
        .needs_utilization(0.0),
        single_trial_check(("6.4", "wireless path"), UTILIZATION, STALL_LIMITS, "wireless"),
        single_trial_check(
            ("7.1", "answer to ECN"),
            MARKS_PER_RTT,
            Limits::at_most(4.0, 8.0),
            "ecn",
        ),
        Check::new(
            ("7.1", "beside Cubic under AQM"),
            VICTIM_SHARE,
            Limits::at_least(0.6, 0.3),
            queues,
        ),
        single_trial_check(("7.3", "a change of delay"), UTILIZATION, STALL_LIMITS, "route-change"),
        single_trial_check(("7.5", "long delay"), UTILIZATION, STALL_LIMITS, "long-delay"),
        single_trial_check(("7.7", "reordering"), UTILIZATION, STALL_LIMITS, "reordering"),
        single_trial_check(("7.8", "after an outage"), UTILIZATION, STALL_LIMITS, "outage"),
        single_trial_check(
            ("7.9", "a sudden change of rate"),
            UTILIZATION,
            STALL_LIMITS,
            "rate-change",
        ),
    ]
}
