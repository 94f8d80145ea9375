//! The logic that [`Sender`] adds to every algorithm.

use super::*;

fn at_ms(millis: u64) -> Time {
    Time::after(Duration::from_millis(millis))
}

#[test]
fn slow_start_doubles_until_a_signal_and_reno_then_adds_one() {
    let mut flow = Driver::new("reno", &FlowSetup::default());
    flow.rounds(3, 50.0);
    assert_near(flow.cwnd(), 80.0);
    flow.mark();
    flow.rounds(3, 50.0);
    assert_near(flow.cwnd(), 43.0);
}

#[test]
fn aimd_takes_its_increase_and_decrease() {
    let mut flow = Driver::at("aimd:alpha=5,beta=1/4", 30.0);
    flow.rounds(2, 50.0);
    flow.signal(SignalKind::Loss);
    assert_near(flow.cwnd(), 30.0);
}

#[test]
fn one_congestion_event_per_rtt_and_no_growth_in_recovery() {
    let Driver { mut sender, .. } = Driver::at("reno", 64.0);
    sender.on_signal(at_ms(100), at_ms(50), SignalKind::Mark);
    sender.on_signal(at_ms(120), at_ms(70), SignalKind::Loss);
    sender.on_ack(Feedback::new(at_ms(149), at_ms(99)));
    assert_eq!((sender.flow().window, sender.flow().in_recovery, sender.epochs()), (32.0, true, 1));
    sender.on_signal(at_ms(150), at_ms(100), SignalKind::Mark);
    assert_eq!((sender.flow().window, sender.epochs()), (16.0, 2));
}

#[test]
fn an_ignored_mark_hides_no_loss() {
    let Driver { mut sender, .. } = Driver::at("mr-aimd", 64.0);
    sender.on_signal(at_ms(100), at_ms(50), SignalKind::Mark);
    assert_eq!((sender.flow().window, sender.flow().in_recovery), (64.0, false));
    sender.on_signal(at_ms(101), at_ms(51), SignalKind::Loss);
    assert_eq!(sender.flow().window, 32.0);
}

#[test]
fn consecutive_rtos_halve_ssthresh_once() {
    let mut flow = Driver::at("reno", 40.0);
    flow.sender.on_timeout(flow.now);
    flow.sender.on_timeout(flow.now);
    assert_eq!((flow.cwnd(), flow.sender.flow().threshold), (2.0, 20.0));
    // 4, 8, 16, 20, 21.
    flow.rounds(5, 50.0);
    assert_near(flow.cwnd(), 21.0);
}

#[test]
fn srtt_follows_rfc_6298() {
    let mut flow = Driver::at("reno", 10.0);
    flow.round(80.0);
    flow.round(40.0);
    assert_eq!(flow.sender.flow().srtt, Duration::from_millis(75));
    assert_eq!(flow.sender.flow().min_rtt, Duration::from_millis(40));
}

#[test]
fn reno_is_paced_only_on_request_and_after_an_rtt_sample() {
    let mut flow = Driver::new("reno", &FlowSetup::default());
    assert_eq!(flow.sender.pacing_rate(true), None);
    flow.round(100.0);
    assert_eq!(flow.sender.pacing_rate(false), None);
    assert_near(flow.sender.pacing_rate(true).unwrap(), 2.0 * 20.0 / 0.1);
    flow.mark();
    assert_near(flow.sender.pacing_rate(true).unwrap(), 1.2 * 10.0 / 0.1);
}

#[test]
fn history_gives_cwnd_at_the_send_time() {
    let mut history = crate::rule::history::CwndHistory::new(10.0);
    history.record(at_ms(10), 20.0);
    history.record(at_ms(20), 5.0);
    assert_eq!([9, 10, 19, 25].map(|sent| history.take_at(at_ms(sent))), [10.0, 20.0, 20.0, 5.0]);
}

#[test]
fn slow_start_ends_at_ssthresh_and_a_duplicate_ack_does_not_grow_cwnd() {
    let mut flow = Driver::new("reno", &FlowSetup { threshold: 30.0, ..FlowSetup::default() });
    flow.rounds(3, 50.0);
    flow.exchange(10.0, |feedback| feedback.in_gap = true);
    assert_near(flow.cwnd(), 31.0);
    assert_eq!(flow.sender.flow().min_rtt, Duration::from_millis(10));
}

#[test]
fn undo_reverts_a_loss_or_consecutive_rtos_but_not_a_mark() {
    let mut flow = Driver::at("reno", 40.0);
    flow.sender.on_timeout(flow.now);
    flow.sender.on_timeout(flow.now);
    flow.sender.undo(flow.now);
    assert_eq!((flow.cwnd(), flow.sender.flow().threshold), (40.0, 40.0));
    flow.signal(SignalKind::Loss);
    flow.sender.undo(flow.now);
    assert_eq!((flow.cwnd(), flow.sender.flow().in_recovery), (40.0, false));
    flow.signal(SignalKind::Loss);
    flow.mark();
    flow.sender.undo(flow.now);
    assert_near(flow.cwnd(), 10.0);
}

#[test]
fn an_idle_cwnd_halves_per_rto_down_to_the_initial_cwnd() {
    for (idle_ms, cwnd) in [(199, 80.0), (450, 20.0), (u64::from(u32::MAX), 10.0)] {
        let mut flow = Driver::new("reno", &FlowSetup::default());
        flow.rounds(3, 50.0);
        flow.sender.on_idle(flow.now, Duration::from_millis(idle_ms), Duration::from_millis(200));
        assert_near(flow.cwnd(), cwnd);
    }
}
