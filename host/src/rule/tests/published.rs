//! Bimodal, New AIMD, MR-AIMD and MIMD.

use super::*;

/// Grows all flows until they fill `capacity`, marks them all, and returns their peak cwnds.
fn cycle<const N: usize>(flows: &mut [Driver; N], capacity: f64) -> [f64; N] {
    const STEP: f64 = 1.0 / 64.0;
    while flows.iter().map(Driver::cwnd).sum::<f64>() < capacity - 1e-9 {
        for flow in flows.iter_mut() {
            let acked = STEP * flow.cwnd();
            flow.exchange(1.0, |feedback| feedback.acked = acked);
        }
    }
    let peaks = flows.each_ref().map(Driver::cwnd);
    flows.iter_mut().for_each(Driver::mark);
    peaks
}

#[test]
fn bimodal_is_fair_after_two_cycles() {
    let mut flows = [10.0, 140.0].map(|cwnd| Driver::at("bimodal", cwnd));
    cycle(&mut flows, 600.0);
    cycle(&mut flows, 600.0);
    for flow in &flows {
        assert_near(flow.cwnd(), 300.0 * 7.0 / 8.0);
    }
}

#[test]
fn bimodal_shares_by_weight() {
    let mut flows = [1.0, 3.0].map(|weight| {
        Driver::new(
            "bimodal",
            &FlowSetup { weight, initial_window: 100.0, slow_start: false, ..FlowSetup::default() },
        )
    });
    cycle(&mut flows, 400.0);
    cycle(&mut flows, 400.0);
    assert_near(flows[0].gauge("fair_window_packets").unwrap(), 100.0);
    assert_near(flows[1].gauge("fair_window_packets").unwrap(), 300.0);
}

#[test]
fn bimodal_tells_joining_from_leaving_and_from_jitter() {
    // With a share of 80 the decrease is 10 packets, to a cwnd of 70.
    for (rounds, cwnd) in [(4, 37.0), (6, 70.0), (26, 84.0)] {
        let mut flows = [Driver::at("bimodal", 80.0)];
        cycle(&mut flows, 80.0);
        cycle(&mut flows, 80.0);
        flows[0].rounds(rounds, 50.0);
        flows[0].mark();
        assert_near(flows[0].cwnd(), cwnd);
    }
}

#[test]
fn bimodal_does_not_measure_from_the_end_of_slow_start() {
    let mut flow = Driver::new("bimodal", &FlowSetup::default());
    flow.rounds(3, 50.0);
    flow.mark();
    flow.rounds(10, 50.0);
    flow.mark();
    assert_near(flow.cwnd(), 25.0);
    assert_eq!(flow.gauge("fair_window_packets"), None);
}

#[test]
fn new_aimd_follows_the_worked_example() {
    let mut flows = [10.0, 140.0].map(|cwnd| Driver::at("new-aimd:leak=0", cwnd));
    for (low, high) in [(235.0, 365.0), (267.5, 332.5), (283.75, 316.25)] {
        let peaks = cycle(&mut flows, 600.0);
        assert_near(peaks[0], low);
        assert_near(peaks[1], high);
    }
}

#[test]
fn the_leak_keeps_new_aimd_yielding_and_converging_as_published() {
    let mut flows = [10.0, 140.0].map(|cwnd| Driver::at("new-aimd", cwnd));
    let mut gap = 130.0;
    for _ in 0..30 {
        let [low, high] = cycle(&mut flows, 600.0);
        assert_near(high - low, gap);
        gap /= 2.0;
    }
    assert!((flows[0].cwnd() - 262.5).abs() < 0.1);
}

#[test]
fn mr_aimd_doubles_twenty_packets_in_seven_rtts() {
    let mut flow = Driver::at("mr-aimd", 20.0);
    flow.rounds(6, 50.0);
    assert_near(flow.cwnd(), 20.0 + 1.5 + 2.0 + 2.5 + 3.0 + 3.5 + 4.0);
    flow.round(50.0);
    assert_near(flow.cwnd(), 41.0);
}

#[test]
fn mr_aimd_slows_on_a_mark_halves_on_loss_and_accelerates_after_an_rto() {
    let mut flow = Driver::at("mr-aimd:a=4", 100.0);
    flow.mark();
    flow.round(50.0);
    assert_near(flow.cwnd(), 104.005);
    flow.signal(SignalKind::Loss);
    assert_near(flow.cwnd(), 52.0025);
    assert_near(flow.gauge("a").unwrap(), 2.0025);
    flow.sender.on_timeout(flow.now);
    // Four RTTs of slow start, from 2 to 26.
    flow.rounds(5, 50.0);
    assert_near(flow.gauge("a").unwrap(), 2.5025);
}

#[test]
fn mr_aimd_accelerates_after_unmarked_rtts_only_if_configured() {
    for (rule, gain) in [("mr-aimd", 0.005), ("mr-aimd:calm=3", 0.5), ("mr-aimd:calm=9", 0.005)] {
        let mut flow = Driver::at(rule, 100.0);
        flow.mark();
        flow.rounds(5, 50.0);
        let before = flow.gauge("a").unwrap();
        flow.round(50.0);
        assert_near(flow.gauge("a").unwrap() - before, gain);
    }
}

#[test]
fn scaled_mr_aimd_raises_its_factor_equally_at_any_rtt() {
    for (rounds, rtt_ms) in [(10, 10.0), (2, 50.0), (1, 100.0)] {
        let mut flow = Driver::at("mr-aimd:reference=50ms", 100.0);
        flow.rounds(rounds, rtt_ms);
        assert_near(flow.gauge("a").unwrap(), 2.0);
    }
}

#[test]
fn scalable_adds_a_hundredth_and_removes_an_eighth() {
    let mut flow = Driver::at("scalable", 800.0);
    flow.round(50.0);
    flow.mark();
    assert_near(flow.cwnd(), 707.0);
}

#[test]
fn scaled_mimd_grows_equally_at_any_rtt() {
    for (rounds, rtt_ms) in [(10, 10.0), (2, 50.0), (1, 100.0)] {
        let mut flow = Driver::at("mimd:a=0.1,reference=50ms", 100.0);
        flow.rounds(rounds, rtt_ms);
        assert_near(flow.cwnd(), 121.0);
    }
}
