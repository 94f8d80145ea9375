//! CUBIC and DCTCP, against the formulas of their RFCs.

use super::*;

/// Reduced from 288 to 201.6 packets, so `K` is the cube root of 86.4 / 0.4: six seconds.
fn cubic_after_a_reduction() -> Driver {
    let mut flow = Driver::at("cubic", 288.0);
    flow.mark();
    flow
}

#[test]
fn cubic_follows_its_curve() {
    let mut flow = cubic_after_a_reduction();
    assert_near(flow.cwnd(), 201.6);
    for expected in [288.0 - 10.8, 288.0, 288.0 + 10.8] {
        flow.rounds(15, 200.0);
        assert_near(flow.cwnd(), expected);
    }
}

#[test]
fn cubic_does_not_count_idle_time() {
    let mut flow = cubic_after_a_reduction();
    flow.rounds(10, 200.0);
    flow.exchange(200.0, |feedback| feedback.app_limited = true);
    flow.now += Duration::from_secs(60);
    flow.rounds(5, 200.0);
    assert_near(flow.cwnd(), 288.0 - 10.8);
}

#[test]
fn cubic_keeps_up_with_reno_on_a_short_path() {
    let mut flow = Driver::at("cubic", 20.0);
    flow.mark();
    // 9/17 of a packet per RTT up to the old cwnd, and then a whole packet.
    flow.rounds(15, 1.0);
    assert_near(flow.cwnd(), 14.0 + 12.0 * 9.0 / 17.0 + 3.0);
}

#[test]
fn cubic_fast_convergence_lowers_w_max() {
    for (rule, peak) in [("cubic", 59.5), ("cubic:fast_convergence=false", 70.0)] {
        let mut flow = Driver::at(rule, 100.0);
        flow.mark();
        flow.mark();
        assert_near(flow.gauge("peak_window_packets").unwrap(), peak);
    }
}

#[test]
fn cubic_sets_ssthresh_by_its_own_beta_on_an_rto() {
    let mut flow = Driver::at("cubic", 100.0);
    flow.sender.on_timeout(flow.now);
    flow.sender.on_timeout(flow.now);
    assert_near(flow.sender.flow().threshold, 70.0);
    flow.rounds(7, 100.0);
    assert_near(flow.gauge("peak_window_packets").unwrap(), 70.0);
}

#[test]
fn dctcp_updates_alpha_once_per_rtt() {
    let mut flow = Driver::at("dctcp", 100.0);
    flow.exchange(1.0, |feedback| feedback.acked = 10.0);
    assert_eq!(flow.gauge("alpha"), Some(1.0));
    flow.exchange(1.0, |feedback| (feedback.acked, feedback.marked) = (10.0, 5.0));
    assert_near(flow.gauge("alpha").unwrap(), 15.0 / 16.0 + 0.25 / 16.0);
}

#[test]
fn dctcp_reduces_cwnd_by_half_of_alpha_and_halves_it_on_loss() {
    let mut flow = Driver::at("dctcp", 100.0);
    for _ in 0..400 {
        flow.exchange(1.0, |feedback| (feedback.acked, feedback.marked) = (10.0, 2.0));
    }
    let before = flow.cwnd();
    flow.mark();
    assert_near(flow.cwnd(), 0.9 * before);
    flow.signal(SignalKind::Loss);
    assert_near(flow.cwnd(), 0.45 * before);
    assert!(flow.sender.rule().counts_marks());
}

#[test]
fn cubic_resumes_its_curve_after_a_spurious_rto() {
    let mut flow = cubic_after_a_reduction();
    flow.rounds(10, 200.0);
    flow.sender.on_timeout(flow.now);
    flow.sender.undo(flow.now);
    flow.rounds(5, 200.0);
    assert_near(flow.cwnd(), 288.0 - 10.8);
}

#[test]
fn hystart_leaves_slow_start_before_a_deep_buffer_overflows() {
    for (rule, overflows) in [("cubic", true), ("cubic:hystart=true", false)] {
        let mut path = path::Path::new(rule);
        path.buffer = 1000.0;
        path.until(|path| !path.flow.sender.flow().in_slow_start());
        assert_eq!(path.lost > 0, overflows);
        assert!(path.flow.cwnd() > 50.0);
    }
}

#[test]
fn hystart_enters_css_while_the_rtt_is_up_by_an_eighth() {
    let mut flow = Driver::new("cubic:hystart=true", &FlowSetup::default());
    // The increase from the ten ACKs of one round.
    let mut round = |rtt_ms| {
        let (sent, before) = (flow.now, flow.cwnd());
        flow.now += Duration::from_millis(rtt_ms);
        (0..10).for_each(|_| flow.sender.on_ack(Feedback::new(flow.now, sent)));
        flow.cwnd() - before
    };
    assert_eq!([80, 89, 101, 101, 100, 100].map(&mut round), [10.0, 10.0, 8.5, 2.5, 4.0, 10.0]);
    assert_eq!([120; 5].map(&mut round), [8.5, 2.5, 2.5, 2.5, 2.5]);
    round(120);
    assert!(!flow.sender.flow().in_slow_start());
}
