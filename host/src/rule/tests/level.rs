//! `level`, one flow at a time. lab/sim/tests/level.rs has flows that compete.

use super::*;

/// With `reference=100ms` it adds ten packets per second.
const RULE: &str = "level:reference=100ms,aim=1";

/// A flow that has seen a path of 50 ms, and sends about 1,000 packets/s.
fn flow(rule: &str) -> Driver {
    let mut flow = Driver::at(rule, 50.0);
    flow.round(50.0);
    flow
}

/// Climbs until the RTT is 70 ms, on a link where the fair rate is `fair`: each packet that the
/// flow adds causes `1 / fair` seconds of queueing delay.
fn climb(flow: &mut Driver, fair: f64) {
    let start = flow.cwnd();
    let rtt_ms = |flow: &Driver| 50.0 + (flow.cwnd() - start) / fair * 1e3;
    while rtt_ms(flow) < 70.0 {
        flow.round(rtt_ms(flow));
    }
}

#[track_caller]
fn assert_within(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual / expected - 1.0).abs() <= tolerance, "{actual} is not near {expected}");
}

#[test]
fn growth_per_second_depends_on_weight_and_not_on_rtt() {
    for (weight, rounds, rtt_ms) in [(1.0, 20, 10.0), (1.0, 1, 200.0), (3.0, 4, 50.0)] {
        let setup =
            FlowSetup { weight, initial_window: 50.0, slow_start: false, ..FlowSetup::default() };
        let mut flow = Driver::new(RULE, &setup);
        flow.rounds(rounds, rtt_ms);
        assert_near(flow.cwnd(), 50.0 + 2.0 * weight);
    }
}

#[test]
fn a_mark_sets_cwnd_from_the_slope() {
    for fair in [700.0, 2000.0] {
        let mut flow = flow(&format!("{RULE},review=1h"));
        climb(&mut flow, fair);
        flow.mark();
        assert_within(flow.gauge("fair_window_packets").unwrap(), fair * 0.05, 0.01);
        flow.rounds(20, 50.0);
        // A second of climbing, less the time that the smoothed delay took to fall.
        assert_within(flow.cwnd(), fair * 0.05 + 10.0, 0.02);
    }
}

#[test]
fn a_review_finds_the_fair_rate_before_any_mark() {
    let mut flow = flow(RULE);
    let mut rtt_ms = 50.0;
    while flow.gauge("fair_window_packets").is_none() {
        assert!(rtt_ms < 65.0, "no review came");
        // Ten packets per second make 5 ms of queue per second: a fair rate of 2,000 packets/s.
        rtt_ms *= 1.005;
        flow.round(rtt_ms);
    }
    assert_within(flow.gauge("fair_window_packets").unwrap(), 100.0, 0.02);
}

#[test]
fn a_slope_distorted_by_a_new_flow_is_discounted() {
    let mut flow = flow(&format!("{RULE},review=1h,hurry=0"));
    (0..40).for_each(|round| flow.round(52.0 + 0.01 * f64::from(round)));
    (0..6).for_each(|round| flow.round(60.0 + 15.0 * f64::from(round)));
    let present = flow.cwnd() / flow.sender.flow().srtt.as_secs_f64();
    flow.mark();
    assert_within(flow.gauge("fair_window_packets").unwrap(), present * 0.05, 0.1);
}

#[test]
fn further_marks_in_a_drain_are_ignored_but_a_loss_is_not() {
    let mut flow = flow(RULE);
    climb(&mut flow, 1000.0);
    flow.mark();
    flow.round(68.0);
    let draining = flow.cwnd();
    flow.mark();
    assert_eq!((flow.cwnd(), flow.sender.epochs()), (draining, 1));
    flow.signal(SignalKind::Loss);
    assert_eq!(flow.sender.epochs(), 2);
    assert!(flow.cwnd() < draining);
}

#[test]
fn overflow_of_a_long_queue_without_ecn_reduces_cwnd_at_once() {
    let mut flow = flow(RULE);
    climb(&mut flow, 1000.0);
    let before = flow.cwnd();
    flow.signal(SignalKind::Loss);
    assert!(flow.cwnd() <= 0.7 * before + 1e-9);
}

#[test]
fn losses_without_a_queue_are_ignored_unless_they_recur_every_rtt() {
    let cwnd_after_losses = |rounds_between| {
        let mut flow = Driver::at("level", 1000.0);
        for _ in 0..30 {
            flow.rounds(rounds_between, 50.0);
            flow.signal(SignalKind::Loss);
        }
        flow.cwnd()
    };
    assert!(cwnd_after_losses(3) >= 1000.0);
    assert!(cwnd_after_losses(1) < 10.0);
}

#[test]
fn persistent_marks_reduce_cwnd() {
    let mut flow = Driver::at("level", 1000.0);
    for _ in 0..60 {
        flow.round(50.0);
        flow.mark();
    }
    assert!(flow.cwnd() < 10.0, "{}", flow.cwnd());
}

#[test]
fn idle_time_earns_no_growth() {
    let mut flow = flow("level:reference=100ms");
    let before = flow.cwnd();
    flow.now += Duration::from_secs(600);
    flow.round(50.0);
    assert_near(flow.cwnd(), before + 0.5);
}

#[test]
fn the_base_rtt_follows_a_longer_route() {
    let mut flow = flow(RULE);
    for _ in 0..10 {
        flow.rounds(10, 120.0);
        flow.mark();
    }
    assert_within(flow.gauge("base_rtt_ms").unwrap(), 120.0, 0.01);
}
