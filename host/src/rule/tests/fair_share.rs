//! `tcp-fs` and `tcp-f`.

use super::*;

/// A flow whose minimum RTT is 50 ms.
fn flow(rule: &str, cwnd: f64) -> Driver {
    let mut flow = Driver::at(rule, cwnd - 1.0);
    flow.round(50.0);
    flow
}

/// Eleven rounds whose RTT starts at `first_ms` and rises by `step_ms`, then a mark. The middle
/// sample is the sixth, and the last but one is the tenth.
fn epoch(flow: &mut Driver, first_ms: f64, step_ms: f64) {
    (0..11).for_each(|round| flow.round(first_ms + step_ms * f64::from(round)));
    flow.mark();
}

/// Two flows share 2,500 packets/s at 50 ms, so each packet that both add makes 0.8 ms of queue.
/// The samples pass through (40, 56 ms) and (45, 60 ms).
#[test]
fn the_worked_example_finds_half_of_the_bdp() {
    let mut flow = flow("tcp-fs", 35.0);
    epoch(&mut flow, 52.0, 0.8);
    assert_near(flow.cwnd(), 62.5);
    assert_near(flow.gauge("fair_window_packets").unwrap(), 62.5);
}

#[test]
fn tcp_f_pays_back_once_and_never_twice_in_a_row() {
    let mut flow = flow("tcp-f", 35.0);
    epoch(&mut flow, 52.0, 0.8);
    assert_near(flow.cwnd(), 62.5 + 30.0);
    // The estimate falls by a fifth, but the last epoch was a payback.
    epoch(&mut flow, 52.0, 1.0);
    assert_near(flow.cwnd(), 50.0);
    // A change of 4% starts no payback.
    epoch(&mut flow, 52.0, 0.96);
    assert_near(flow.cwnd(), 50.0 / 0.96);
    // The fair rate is 800 packets/s, which at 55 ms is a cwnd of 44. The excess is paid back.
    epoch(&mut flow, 55.0, 1.25);
    assert_near(flow.cwnd(), 40.0 - (50.0 / 0.96 - 44.0));
}

#[test]
fn a_payback_is_at_most_half_of_the_estimate() {
    let mut flow = flow("tcp-f", 80.0);
    epoch(&mut flow, 52.0, 1.0);
    assert_near(flow.cwnd(), 25.0);
}

#[test]
fn without_an_estimate_cwnd_is_halved() {
    for (first_ms, step_ms) in [(50.0, 0.09), (60.0, 0.0), (70.0, -1.0)] {
        let mut flow = flow("tcp-fs", 35.0);
        epoch(&mut flow, first_ms, step_ms);
        assert_near(flow.cwnd(), 23.0);
        assert_eq!(flow.gauge("fair_window_packets"), None);
    }
    let mut flow = flow("tcp-fs", 35.0);
    [52.0, 53.0, 54.0].into_iter().for_each(|rtt| flow.round(rtt));
    flow.mark();
    assert_near(flow.cwnd(), 19.0);
}

#[test]
fn the_estimate_stays_within_twice_the_current_share_of_the_bdp() {
    let mut flat = flow("tcp-fs", 49.0);
    epoch(&mut flat, 59.91, 0.01);
    assert_near(flat.cwnd(), 100.0);
    let mut steep = flow("tcp-fs", 49.0);
    epoch(&mut steep, 55.0, 5.0);
    assert_near(steep.cwnd(), 15.0);
}
