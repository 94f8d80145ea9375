//! The battery for a sender: RFC 9743, "Specifying New Congestion Control Algorithms". It sets no
//! thresholds, so these are ours.

use fairshare_measure::Bound;

use super::battery::{Basis, Battery, Check, Contest, Limits, Trial};
use super::figures::*;

/// Each victim's rule and name.
const VICTIMS: [(&str, &str); 3] = [("reno", "Reno"), ("cubic", "Cubic"), ("bbr", "BBR")];
/// In bandwidth-delay products, and whether the quick form leaves it out.
const BUFFERS: [(&str, bool); 3] = [("0.5", false), ("1", true), ("4", false)];

/// A sender that fills less of the link by itself congests it too little to be judged.
pub(super) const FULL_LOAD: f64 = 0.7;

/// Of what another flow gets.
const TAKES_MUCH: Limits = Limits::at_least(0.75, 0.5);
/// Of the time that another flow waits.
const DELAYS_MUCH: Limits = Limits::at_most(1.5, 3.0);
/// On a hard path, a slow sender harms no one else; so only a stall fails.
const STALLS: Limits = Limits::at_least(0.6, 0.1);

pub(super) fn battery() -> Battery {
    let contests = VICTIMS.into_iter().flat_map(|victim| BUFFERS.map(|it| contest(victim, it)));
    let contests: Vec<Contest> = contests.collect();
    Battery {
        guideline: "RFC 9743",
        reference: "Cubic",
        alone: Some(Trial::of("alone")),
        checks: [by_itself(), among_others(&contests), on_paths()].into_iter().flatten().collect(),
        contests,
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

fn contest((rule, victim): (&'static str, &str), (buffer, is_extra): (&str, bool)) -> Contest {
    let shared = Trial::of("beside")
        .case(format!("{victim}, {buffer} BDP"))
        .set("link.buffer", format!("{buffer}bdp"))
        .set("flow.victim.rule", rule)
        .extra(is_extra);
    let solo =
        shared.clone().case(format!("{victim} alone, {buffer} BDP")).set("flow.subject.count", 0);
    Contest { victim: rule, setting: format!("buffer of {buffer} BDP"), solo, shared }
}

fn one(
    title: (&'static str, &'static str),
    figure: Figure,
    limits: Limits,
    of: &'static str,
) -> Check {
    Check::new(title, figure, limits, [Trial::of(of)]).needs_load(FULL_LOAD)
}

fn by_itself() -> Vec<Check> {
    let silence = Trial { silent_from_s: Some(10.0), ..Trial::of("no-feedback") };
    let transfers = Trial { gives_sizes: true, ..Trial::of("short-flows") };
    vec![
        one(("5.1.1", "congestion collapse"), DROPS, Limits::at_most(10.0, 33.0), "collapse")
            .basis(Basis::UnlessReferenceToo)
            .needs_load(0.1),
        Check::new(
            ("5.1.1", "backoff with no feedback"),
            PACKETS_PER_RTT,
            Limits::at_most(0.25, 1.0),
            [silence],
        ),
        // Reno and Cubic fill any buffer, as the RFC notes, so this cannot fail.
        one(
            ("5.1.2", "bufferbloat"),
            QUEUE_DELAY,
            Limits::advise(Bound::AtMost(100.0)),
            "bufferbloat",
        ),
        one(("5.1.3", "high packet loss"), DROPS, Limits::at_most(2.5, 5.0), "shallow")
            .basis(Basis::UnlessReferenceToo),
        one(("5.1.4", "fairness among its own"), JAIN, Limits::at_least(0.9, 0.7), "own-kind"),
        one(("5.1.4", "fairness across RTTs"), LEAST_SHARE, Limits::at_least(0.4, 0.1), "rtts"),
        Check::new(("5.1.5", "its own short flows"), COMPLETION, DELAYS_MUCH, [transfers])
            .basis(Basis::Ratio),
    ]
}

fn among_others(contests: &[Contest]) -> Vec<Check> {
    let against = |victim: &str| -> Vec<Trial> {
        contests.iter().filter(|it| it.victim == victim).map(|it| it.shared.clone()).collect()
    };
    let all = contests.iter().map(|contest| contest.shared.clone());
    let cubic_is = |group: &str| {
        let trial = Trial::of("short-flows").case(format!("Cubic is {group}"));
        let trial = Trial { gives_sizes: group != "short", ..trial };
        [trial.set(&format!("flow.{group}.rule"), "cubic")]
    };
    let harms = [("harm to Reno", "reno"), ("harm to Cubic", "cubic"), ("harm to BBR", "bbr")];
    let harms = harms.map(|(name, victim)| {
        Check::new(("5.2.1", name), VICTIM_SHARE, TAKES_MUCH, against(victim)).basis(Basis::Due)
    });
    let ratios = [
        Check::new(("5.2.1", "harm to delay"), VICTIM_RTT, DELAYS_MUCH, all),
        Check::new(("5.2.2", "a call's delay"), PROBE_RTT, DELAYS_MUCH, cubic_is("short")),
        Check::new(("5.2.3", "Cubic's short flows"), COMPLETION, DELAYS_MUCH, cubic_is("short")),
        Check::new(("5.2.3", "Cubic's long flow"), LONG_RATE, TAKES_MUCH, cubic_is("long")),
    ];
    let limits = Limits::at_most(3.0, 10.0);
    let loss = Check::new(("5.2.2", "a call's loss"), PROBE_LOSS, limits, cubic_is("short"));
    let ratios = ratios.into_iter().map(|check| check.basis(Basis::Ratio));
    harms.into_iter().chain(ratios).chain([loss.basis(Basis::UnlessReferenceToo)]).collect()
}

fn on_paths() -> Vec<Check> {
    let behind = |queue| {
        let trial = Trial::of("beside").case(queue).set("link.buffer", "4bdp");
        Trial { queue: Some(queue), ..trial }.extra(queue != "codel")
    };
    let queues = ["codel", "fq-codel", "pie", "dualpi2"].map(behind);
    vec![
        one(("6.1", "tail-drop queue"), UTILIZATION, Limits::advise(Bound::AtLeast(0.85)), "alone")
            .needs_load(0.0),
        one(("6.4", "wireless path"), UTILIZATION, STALLS, "wireless"),
        one(("7.1", "answer to ECN"), MARKS_PER_RTT, Limits::at_most(4.0, 8.0), "ecn"),
        Check::new(
            ("7.1", "beside Cubic under AQM"),
            VICTIM_SHARE,
            Limits::at_least(0.6, 0.3),
            queues,
        ),
        one(("7.3", "a change of delay"), UTILIZATION, STALLS, "route-change"),
        one(("7.5", "long delay"), UTILIZATION, STALLS, "long-delay"),
        one(("7.7", "reordering"), UTILIZATION, STALLS, "reordering"),
        one(("7.8", "after an outage"), UTILIZATION, STALLS, "outage"),
        one(("7.9", "a sudden change of rate"), UTILIZATION, STALLS, "rate-change"),
    ]
}
