//! The battery for a queue: RFC 7928, "Characterization Guidelines for Active Queue Management".
//! It sets no thresholds, so these are ours. As there, flows use ECN only where that is the question.

use fairshare_measure::Bound;

use super::battery::{Basis, Battery, Check, Contest, Limits, Trial};
use super::figures::*;
use super::subject::Options;

const LONG_WAIT: Limits = Limits::at_most(30.0, 150.0);
const IDLE_LINK: Limits = Limits::at_least(0.7, 0.5);
/// Of what a flow gets behind DropTail.
const GETS_LESS: Limits = Limits::at_least(0.6, 0.3);

/// The packets that the path and the buffer of `queue-load` hold at the usual rate.
const PACKETS_HELD: f64 = 200.0;
/// Each level of congestion, with its flows for each packet held (sections 8.2.2 to 8.2.4).
const LEVELS: [(&str, f64); 3] = [("mild", 0.036), ("medium", 0.081), ("heavy", 0.114)];

pub(super) fn battery(options: &Options) -> Battery {
    let rival = |rule, name| Trial::of("queue-beside").case(name).set("flow.rival.rule", rule);
    let rivals = [rival("cubic", "beside Cubic"), rival("bbr", "beside BBR")];
    let udp = Trial::of("queue-unresponsive").case("beside UDP");
    let contest = |shared: &Trial| Contest {
        victim: "reno",
        setting: shared.case.clone(),
        solo: Trial::of("queue-single"),
        shared: shared.clone(),
    };
    let contests = rivals.iter().chain([&udp]).map(contest).collect();
    Battery {
        guideline: "RFC 7928",
        reference: "DropTail",
        alone: None,
        checks: [transports(rivals, udp), stability(options), mixes()]
            .into_iter()
            .flatten()
            .collect(),
        contests,
        not_covered: &[
            ("4.4", "packet sizes"),
            ("5.1.2", "other initial windows"),
            ("5.4", "less-than-best-effort senders"),
            ("8.3", "sensitivity to parameters"),
            ("11", "cost of implementation"),
            ("12", "tuning"),
        ],
    }
}

fn transports(rivals: [Trial; 2], udp: Trial) -> Vec<Check> {
    let reno = || [Trial::of("queue-single")];
    let cubic = || [Trial::of("queue-single").case("Cubic").set("flow.victim.rule", "cubic")];
    let rtt =
        |rtt| Trial::of("queue-rtts").case(format!("beside {rtt}")).set("flow.other.rtt", rtt);
    let rtts = [rtt("5ms"), rtt("100ms").extra(true), rtt("560ms")];
    let with_ecn = rtts.clone().map(|it| it.clone().case(it.case + ", ECN").set("flow.ecn", true));
    vec![
        Check::new(
            ("3.2", "delay in a deep buffer"),
            QUEUE_DELAY,
            LONG_WAIT,
            [Trial::of("queue-deep")],
        ),
        Check::new(
            ("4.5", "marks in place of drops"),
            DROPS_WITH_ECN,
            Limits::advise(Bound::AtMost(0.5)),
            with_ecn,
        ),
        Check::new(("5.1.1", "one Reno flow: delay"), QUEUE_DELAY, LONG_WAIT, reno()),
        Check::new(("5.1.1", "one Reno flow: use"), UTILIZATION, IDLE_LINK, reno()),
        Check::new(("5.2", "one Cubic flow: delay"), QUEUE_DELAY, LONG_WAIT, cubic()),
        Check::new(("5.2", "one Cubic flow: use"), UTILIZATION, IDLE_LINK, cubic()),
        Check::new(("5.2", "harm by aggressive flows"), VICTIM_RATE, GETS_LESS, rivals)
            .basis(Basis::Ratio),
        Check::new(
            ("5.3", "delay under a flood"),
            PROBE_WAIT,
            LONG_WAIT,
            [Trial::of("queue-flood")],
        ),
        // A queue that treats all packets alike must drop a sixth of them.
        Check::new(
            ("5.3", "loss under a flood"),
            PROBE_LOSS,
            Limits::at_most(25.0, 50.0),
            [Trial::of("queue-flood")],
        ),
        Check::new(("5.3", "harm by unresponsive flows"), VICTIM_RATE, GETS_LESS, [udp])
            .basis(Basis::Ratio),
        Check::new(
            ("6.2", "fairness across RTTs"),
            LEAST_SHARE,
            Limits::at_least(0.25, 0.05),
            rtts,
        ),
    ]
}

fn stability(options: &Options) -> Vec<Check> {
    let [mild, medium, heavy] =
        LEVELS.map(|(_, each)| (each * PACKETS_HELD * options.scale()).round().max(1.0) as u32);
    let levels = LEVELS.into_iter().zip([mild, medium, heavy]).map(|((level, _), flows)| {
        let trial = Trial::of("queue-load").case(format!("{level}, {flows} flows"));
        trial.set("flow.bulk.count", flows).extra(level == "medium")
    });
    let varying = Trial::of("queue-varying-load")
        .case(format!("{mild} to {heavy} flows"))
        .set("flow.mild.count", mild)
        .set("flow.medium.count", medium - mild)
        .set("flow.heavy.count", heavy - medium);
    let rate = || [Trial::of("queue-varying-rate")];
    vec![
        Check::new(("8.2", "congestion: delay"), QUEUE_DELAY, LONG_WAIT, levels.clone()),
        Check::new(("8.2", "congestion: use"), UTILIZATION, IDLE_LINK, levels),
        Check::new(("8.2.5", "varying load: delay"), QUEUE_DELAY, LONG_WAIT, [varying.clone()]),
        Check::new(("8.2.5", "varying load: use"), UTILIZATION, IDLE_LINK, [varying]),
        // A packet takes ten times as long on the slow link, and so does the least queue.
        Check::new(
            ("8.2.6", "varying rate: delay"),
            QUEUE_DELAY,
            Limits::at_most(100.0, 300.0),
            rate(),
        ),
        Check::new(("8.2.6", "varying rate: use"), UTILIZATION, IDLE_LINK, rate()),
    ]
}

fn mixes() -> Vec<Check> {
    let bursts = || [Trial::of("queue-bursts")];
    vec![
        Check::new(
            ("7.2", "bursts of short flows"),
            COMPLETION,
            Limits::at_most(1.5, 3.0),
            bursts(),
        )
        .basis(Basis::Ratio),
        Check::new(("9.1", "a call's delay in a mix"), PROBE_WAIT, LONG_WAIT, bursts()),
        Check::new(
            ("9.1", "a call's loss in a mix"),
            PROBE_LOSS,
            Limits::at_most(3.0, 10.0),
            bursts(),
        ),
        Check::new(
            ("9.2", "traffic both ways"),
            UTILIZATION,
            IDLE_LINK,
            [Trial::of("queue-two-way")],
        ),
        Check::new(
            ("10", "two queues in a row"),
            QUEUE_DELAY,
            LONG_WAIT,
            [Trial::of("queue-two-hops")],
        ),
    ]
}
