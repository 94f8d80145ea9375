//! Reno, CUBIC and DCTCP, against the formulas of their RFCs and of Linux.

use super::*;

#[test]
fn reno_counts_whole_packets_unless_it_is_classic() {
    for (classic, after) in [(false, 5.0), (true, 5.5)] {
        let setup = FlowSetup { initial_window: 11.0, classic, ..FlowSetup::default() };
        let mut flow = Driver::new("reno", &setup);
        flow.mark();
        assert_near(flow.cwnd(), after);
    }
}

/// Reduced from 288 to 201 packets, so `K` is the cube root of 87 / 0.4: about six seconds.
fn cubic_after_a_reduction() -> Driver {
    let mut flow = Driver::at("cubic", 288.0);
    flow.mark();
    flow
}

/// Three seconds before or after the plateau, the function is 10.8 packets from it.
#[test]
fn cubic_follows_its_curve() {
    let mut flow = cubic_after_a_reduction();
    assert_near(flow.cwnd(), 201.0);
    for expected in [278.0, 288.0, 298.0] {
        flow.rounds(15, 200.0);
        assert_in(flow.cwnd(), expected..=expected + 1.0);
    }
}

#[test]
fn cubic_does_not_count_idle_time() {
    let mut flow = cubic_after_a_reduction();
    flow.rounds(10, 200.0);
    flow.exchange(200.0, |feedback| feedback.app_limited = true);
    flow.now += Duration::from_secs(60);
    flow.rounds(5, 200.0);
    assert_near(flow.cwnd(), 278.0);
}

#[test]
fn cubic_keeps_up_with_reno_on_a_short_path() {
    let mut flow = Driver::at("cubic", 20.0);
    flow.mark();
    // 9/17 of a packet per RTT, also beyond the old cwnd.
    flow.rounds(34, 1.0);
    assert_in(flow.cwnd() - 14.0, 18.0..=19.0);
}

#[test]
fn cubic_fast_convergence_lowers_w_max() {
    for (rule, peak) in [("cubic", 59.0), ("cubic:fast_convergence=false", 70.0)] {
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
    assert_near(flow.cwnd(), 278.0);
}

#[test]
fn hystart_leaves_slow_start_before_a_deep_buffer_overflows() {
    for (rule, overflows) in [("cubic:hystart=false", true), ("cubic", false)] {
        let mut path = path::Path::new(rule);
        path.buffer = 1000.0;
        path.until(|path| !path.flow.sender.flow().in_slow_start());
        assert_eq!(path.lost > 0, overflows);
        assert!(path.flow.cwnd() > 50.0, "cwnd is {}", path.flow.cwnd());
    }
}

/// Whether slow start ends in a second round of thirty ACKs, after a first round at 80 ms.
fn hystart_ends(rtt_ms: u64, spacing_us: u64, paced: bool) -> bool {
    let mut flow = Driver::new("cubic", &FlowSetup { paced, ..FlowSetup::default() });
    flow.round(80.0);
    let (rtt, spacing) = (Duration::from_millis(rtt_ms), Duration::from_micros(spacing_us));
    for sent in (0..30).map(|number| flow.now + spacing * number) {
        flow.sender.on_ack(Feedback::new(sent + rtt, sent));
    }
    !flow.sender.flow().in_slow_start()
}

#[test]
fn hystart_ends_slow_start_when_the_rtt_is_up_by_an_eighth() {
    assert_eq!([90, 91].map(|rtt_ms| hystart_ends(rtt_ms, 0, false)), [false, true]);
}

#[test]
fn hystart_ends_slow_start_when_a_train_of_acks_lasts_half_an_rtt() {
    let ends = |spacing_us| hystart_ends(80, spacing_us, false);
    assert_eq!([1300, 1500, 2100].map(ends), [false, true, false]);
    assert!(!hystart_ends(80, 1500, true));
}
