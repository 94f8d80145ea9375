//! Vegas and Copa, on a path with a BDP of 50 packets.

use super::path::Path;
use super::*;

/// The least and the most packets in the queue over ten seconds, and the rate.
fn steady_state(rule: &str) -> (f64, f64, f64) {
    let mut path = Path::new(rule);
    path.run(20.0);
    let (mut min, mut max, end) = (f64::INFINITY, 0.0_f64, path.flow.now + Duration::from_secs(10));
    let before = path.delivered;
    path.until(|path| {
        (min, max) = (min.min(path.flow.cwnd()), max.max(path.flow.cwnd()));
        path.flow.now >= end
    });
    assert_eq!(path.lost, 0);
    (min - 50.0, max - 50.0, (path.delivered - before) as f64 / 10.0)
}

#[test]
fn vegas_keeps_between_alpha_and_beta_packets_queued() {
    for (rule, queued) in [("vegas", 2.0..=4.0), ("vegas:alpha=10,beta=14", 8.0..=14.0)] {
        let (min, max, rate) = steady_state(rule);
        assert!(queued.contains(&min) && queued.contains(&max), "{rule}: {min} to {max}");
        assert_in(rate, 999.0..);
    }
}

/// Section 3 of the paper: the queue swings between empty and 2.5 / δ packets.
#[test]
fn copa_empties_the_queue_regularly_and_fills_the_link() {
    for (rule, inverse_delta) in [("copa", 2.0), ("copa:delta=0.2", 5.0)] {
        let (min, max, rate) = steady_state(rule);
        assert_in(min, ..1.0);
        assert_in(max, inverse_delta..4.0 * inverse_delta);
        assert_in(rate, 950.0..);
    }
}

#[test]
fn copa_competes_while_the_queue_does_not_empty() {
    for (rule, competes) in [("copa:competitive=true", true), ("copa", false)] {
        let mut flow = Driver::at(rule, 20.0);
        flow.round(50.0);
        flow.rounds(20, 100.0);
        let delta = flow.gauge("delta").unwrap();
        assert_eq!(delta < 0.1, competes, "{delta}");
        flow.signal(SignalKind::Loss);
        assert_near(flow.gauge("delta").unwrap(), (2.0 * delta).min(0.5));
        flow.round(50.0);
        assert_near(flow.gauge("delta").unwrap(), 0.5);
    }
}

#[test]
fn copa_does_not_accelerate_while_it_loses_packets() {
    let mut flow = Driver::at("copa", 100.0);
    for _ in 0..60 {
        flow.round(50.0);
        flow.signal(SignalKind::Loss);
    }
    assert_near(flow.cwnd(), 100.0 + 60.0 * 2.0);
}

#[test]
fn slow_start_does_not_undo_a_reduction_that_no_signal_caused() {
    let mut flow = Driver::at("vegas", 100.0);
    for _ in 0..40 {
        let sent = flow.now;
        flow.now += Duration::from_millis(if sent == Time::ZERO { 50 } else { 100 });
        (0..10).for_each(|_| flow.sender.on_ack(Feedback::new(flow.now, sent)));
    }
    assert_in(flow.cwnd(), 60.0..65.0);
    assert!(!flow.sender.flow().in_slow_start());
}
