//! The suite for a congestion control algorithm: RFC 9743, "Specifying New Congestion Control
//! Algorithms". The RFC sets no thresholds, so the limits are ours.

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
/// On the utilisation of a difficult path.
const PATH_LIMITS: Limits = Limits::at_least(0.75, 0.5);
/// Random loss holds even Reno and Cubic far below the link's rate, so only a stall fails.
const LOSSY_PATH_LIMITS: Limits = Limits::at_least(0.6, 0.1);

pub(super) fn suite(is_program: bool, is_l4s: bool) -> Suite {
    let harm_tests =
        VICTIMS.into_iter().flat_map(|victim| BUFFERS.map(|buffer| harm_test(victim, buffer)));
    let harm_tests: Vec<HarmTest> = harm_tests.collect();
    Suite {
        guideline: "RFC 9743",
        reference: "Cubic",
        standard: "Reno",
        alone: Some(Trial::of("alone")),
        checks: [
            single_algorithm_checks(),
            if is_program { transport_checks() } else { Vec::new() },
            mixed_algorithm_checks(&harm_tests),
            path_checks(is_l4s),
        ]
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
            ("7.7", "a rule's response to reordering and outages"),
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
    let transfers = Trial { needs_sizes: true, ..Trial::of("short-flows") };
    let rtts = [("20 ms", "group.near."), ("80 ms", "group.far.")]
        .map(|(case, part)| Trial::of("rtts").case(case).part(part));
    vec![
        single_trial_check(
            ("5.1.1", "congestion collapse"),
            LOSS,
            Limits::at_most(10.0, 33.0),
            "collapse",
        )
        .basis(Basis::UnlessReferenceToo)
        .needs_utilization(0.1),
        // Reno and Cubic fill any buffer, as the RFC notes, so only a sender that keeps it full fails.
        single_trial_check(
            ("5.1.2", "bufferbloat"),
            QUEUE_DELAY,
            Limits::at_most(100.0, 950.0),
            "bufferbloat",
        ),
        single_trial_check(
            ("5.1.3", "high packet loss"),
            LOSS,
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
        Check::new(("5.1.4", "fairness across RTTs"), MIN_SHARE, Limits::at_least(0.4, 0.25), rtts)
            .needs_utilization(MIN_UTILIZATION),
        Check::new(("5.1.5", "its own short flows"), FCT, DELAY_LIMITS, [transfers])
            .basis(Basis::Ratio),
    ]
}

/// These are up to the transport, which only a program brings along. No rule could fail them.
fn transport_checks() -> Vec<Check> {
    let silence = Trial { silent_from_s: Some(10.0), ..Trial::of("no-feedback") };
    vec![
        Check::new(
            ("5.1.1", "backoff with no feedback"),
            PACKETS_SENT,
            Limits::at_most(94.0, 375.0),
            [silence],
        ),
        single_trial_check(("7.7", "reordering"), UTILIZATION, LOSSY_PATH_LIMITS, "reordering"),
        single_trial_check(("7.8", "after an outage"), UTILIZATION, LOSSY_PATH_LIMITS, "outage"),
    ]
}

/// Cubic fills a DropTail buffer by itself, so only an AQM shows whether the subject adds delay.
fn behind(queue: &'static str) -> Trial {
    let trial = Trial::of("beside").case(queue).set("link.buffer", "4bdp");
    Trial { queue: Some(queue), ..trial }.full_only(queue != "codel")
}

fn mixed_algorithm_checks(harm_tests: &[HarmTest]) -> Vec<Check> {
    let against = |victim: &str| -> Vec<Trial> {
        harm_tests
            .iter()
            .filter(|test| test.victim == victim)
            .map(|test| test.shared.clone())
            .collect()
    };
    let all = harm_tests.iter().map(|harm_test| harm_test.shared.clone()).chain([behind("codel")]);
    let short_cubic =
        || [Trial::of("short-flows").case("Cubic is short").set("flow.short.rule", "cubic")];
    let with_call = || {
        let [droptail] = short_cubic();
        [Trial { queue: Some("codel"), ..droptail.clone().case("codel") }, droptail]
    };
    let long_cubic = [Trial {
        needs_sizes: true,
        ..Trial::of("transfers").case("Cubic is long").set("flow.long.rule", "cubic")
    }];
    let harms = [("harm to Reno", "reno"), ("harm to Cubic", "cubic"), ("harm to BBR", "bbr")];
    let harms = harms.map(|(name, victim)| {
        Check::new(("5.2.1", name), VICTIM_SHARE, THROUGHPUT_LIMITS, against(victim))
            .basis(Basis::CappedRatio)
    });
    let ratios = [
        Check::new(("5.2.1", "harm to delay"), VICTIM_DELAY, DELAY_LIMITS, all),
        Check::new(
            ("5.2.2", "a call's delay"),
            FRAME_DELAY,
            Limits::at_most(1.25, 1.6),
            with_call(),
        ),
        Check::new(("5.2.3", "Cubic's short flows"), FCT, DELAY_LIMITS, short_cubic()),
        Check::new(
            ("5.2.3", "Cubic's long flow"),
            LONG_RATE,
            Limits::at_least(0.9, 0.8),
            long_cubic,
        ),
    ];
    let limits = Limits::at_most(3.0, 10.0);
    let loss = Check::new(("5.2.2", "a call's loss"), CALL_LOSS, limits, with_call());
    let ratios = ratios.into_iter().map(|check| check.basis(Basis::Ratio));
    let own_share = Check::new(
        ("5.2.1", "its share beside Cubic"),
        OWN_SHARE,
        Limits::at_least(0.5, 0.2),
        against("cubic"),
    );
    let others =
        [loss.basis(Basis::UnlessReferenceToo), own_share.needs_utilization(MIN_UTILIZATION)];
    harms.into_iter().chain(ratios).chain(others).collect()
}

fn path_checks(is_l4s: bool) -> Vec<Check> {
    let queues = ["codel", "fq-codel", "pie", "dualpi2"].map(behind);
    // Each codepoint promises to share with Cubic behind the AQM that is meant for it.
    let marking = Trial { queue: is_l4s.then_some("dualpi2"), ..Trial::of("ecn") };
    let paths =
        ["alone", "wireless", "route-change", "long-delay", "reordering", "outage", "rate-change"]
            .map(Trial::of);
    vec![
        single_trial_check(
            ("6.1", "tail-drop queue"),
            UTILIZATION,
            Limits::at_least(0.85, 0.1),
            "alone",
        )
        .needs_utilization(0.0),
        single_trial_check(("6.4", "wireless path"), UTILIZATION, LOSSY_PATH_LIMITS, "wireless"),
        Check::new(("7", "loss on these paths"), LOSS, Limits::at_most(5.0, 15.0), paths)
            .basis(Basis::UnlessReferenceToo),
        Check::new(
            ("7.1", "answer to ECN"),
            VICTIM_SHARE_WITH_ECN,
            Limits::at_least(0.6, 0.4),
            [marking],
        )
        .basis(Basis::CappedRatio),
        Check::new(
            ("7.1", "beside Cubic under AQM"),
            VICTIM_SHARE,
            Limits::at_least(0.6, 0.3),
            queues,
        ),
        single_trial_check(("7.3", "a change of delay"), UTILIZATION, PATH_LIMITS, "route-change"),
        single_trial_check(("7.5", "long delay"), UTILIZATION, PATH_LIMITS, "long-delay"),
        single_trial_check(
            ("7.9", "a sudden change of rate"),
            UTILIZATION,
            PATH_LIMITS,
            "rate-change",
        ),
    ]
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fairshare_measure::Control;
    use fairshare_scenario::Catalog;

    use super::super::{Evaluation, Options, Subject};
    use super::*;
    use crate::runner::Simulator;

    /// A simulated sender stands in for the program, with `changes` that spoil its transport.
    fn failures(rule: &str, changes: &[(&str, &str)]) -> Vec<&'static str> {
        let mut checks = transport_checks();
        for trial in checks.iter_mut().flat_map(|check| &mut check.trials) {
            *trial =
                changes.iter().fold(trial.clone(), |trial, (key, value)| trial.set(key, value));
        }
        let suite = Suite { checks, harm_tests: Vec::new(), ..suite(true, false) };
        let options = Options { is_quick: true, ..Options::on(Arc::new(Simulator)) };
        let subject = Subject::Rule(rule.parse().unwrap());
        let mut evaluation =
            Evaluation::of_suite(suite, subject, options, &Catalog::built_in()).unwrap();
        evaluation.run(&Control::none(), None).unwrap();
        assert!(evaluation.findings().iter().all(|finding| finding.worst().value.is_ok()));
        evaluation.failures()
    }

    #[test]
    fn each_check_of_a_transport_is_passed_by_one_and_failed_by_another() {
        assert_eq!(failures("cubic", &[]), [""; 0]);
        // Our call has no circuit breaker.
        assert!(
            failures("cubic", &[("flow.subject.app", "call")])
                .contains(&"backoff with no feedback")
        );
        // Three duplicate ACKs pass for a loss.
        assert!(
            failures("aimd:alpha=0.1,beta=0.7", &[("recovery", "classic")]).contains(&"reordering")
        );
        assert_eq!(failures("cubic", &[("flow.subject.stop", "20.5s")]), ["after an outage"]);
    }
}
