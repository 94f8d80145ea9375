//! The 22 cases of the appendix "BBR Example Test Cases" of draft-ietf-ccwg-bbr (IETF CCWG, edited
//! by Cardwell, Swett and Beshay), in its order and in our own words and numbers.

use super::path::Path;
use super::*;

const STARTUP: u8 = 0;
const DRAIN: u8 = 1;
const DOWN: u8 = 2;
const CRUISE: u8 = 3;
const REFILL: u8 = 4;
const UP: u8 = 5;
const PROBE_RTT: u8 = 6;

const BANDWIDTH: &str = "bandwidth_packets_per_s";
const BOUND: &str = "safe_in_flight_packets";

impl Path {
    fn phase(&self) -> u8 {
        self.gauge("phase") as u8
    }

    #[track_caller]
    fn reach(&mut self, phase: u8) -> f64 {
        self.until(|path| path.phase() == phase)
    }

    /// The next phase, and the seconds until it.
    #[track_caller]
    fn next_phase(&mut self) -> (u8, f64) {
        let phase = self.phase();
        let took = self.until(|path| path.phase() != phase);
        (self.phase(), took)
    }

    fn pacing_gain(&self) -> f64 {
        self.flow.sender.flow().pace.unwrap() / self.gauge(BANDWIDTH) / 0.99
    }
}

fn bbr3_in(phase: u8) -> Path {
    let mut path = Path::new("bbr3");
    path.reach(phase);
    path
}

/// Probing upwards, with a bound that a buffer of 20 packets has set.
fn bounded_probe() -> Path {
    let mut path = Path::new("bbr3");
    path.buffer = 20.0;
    path.reach(UP);
    assert!(path.gauge(BOUND).is_finite());
    path
}

#[test]
fn startup_ends_three_rounds_into_a_plateau() {
    let mut path = Path::new("bbr3");
    path.until(|path| (980.0..1020.0).contains(&path.gauge(BANDWIDTH)));
    let (next, took) = path.next_phase();
    assert_eq!(next, DRAIN);
    // Rounds of 50 to 100 ms, of which the first may be under way.
    assert_in(took, 0.15..0.45);
    assert_in(path.gauge(BANDWIDTH), 980.0..1020.0);
}

#[test]
fn startup_ends_on_loss_even_when_the_application_limits_it() {
    let mut path = Path::new("bbr3");
    path.app_rate = 900.0;
    path.run(2.0);
    assert_eq!(path.phase(), STARTUP);
    path.lose_every = 5;
    assert_in(path.next_phase().1, 0.05..0.2);
    assert!(path.gauge(BOUND).is_finite() && !path.flow.sender.flow().in_slow_start());
}

#[test]
fn drain_ends_when_the_queue_is_gone() {
    let mut path = bbr3_in(DRAIN);
    assert_near(path.pacing_gain(), 0.5);
    assert!(path.in_flight() > 80.0);
    path.next_phase();
    assert_in(path.in_flight(), 48.0..=50.0);
}

/// The draft lowers the bandwidth by a tenth, which a pacing gain of 0.5 still drains in time.
#[test]
fn drain_ends_after_three_rounds_if_the_queue_stays() {
    let mut path = bbr3_in(DRAIN);
    path.set_rate(500.0);
    let (next, took) = path.next_phase();
    assert_eq!(next, DOWN);
    assert_in(took, 0.3..0.9);
    assert!(path.in_flight() > 55.0);
}

#[test]
fn a_probe_ends_on_a_plateau() {
    let mut path = bbr3_in(UP);
    assert_near(path.pacing_gain(), 1.25);
    let (next, took) = path.next_phase();
    assert_eq!((next, path.lost), (DOWN, 0));
    assert_in(took, 0.15..0.25);
}

/// The case also wants the bound set, which the draft's own pseudocode forbids for such samples.
#[test]
fn a_probe_ends_on_loss_even_when_the_application_limits_it() {
    let mut path = bbr3_in(UP);
    path.app_rate = 600.0;
    path.run(0.5);
    assert_eq!(path.phase(), UP);
    path.lose_every = 10;
    assert_in(path.next_phase().1, 0.0..0.1);
    assert!([DOWN, CRUISE].contains(&path.phase()) && path.gauge(BOUND).is_infinite());
}

#[test]
fn without_loss_a_limited_flow_stays_in_startup_or_in_its_probe() {
    for phase in [STARTUP, UP] {
        let mut path = bbr3_in(phase);
        path.app_rate = 100.0;
        assert_eq!(path.next_phase().0, PROBE_RTT);
    }
}

#[test]
fn down_ends_when_the_queue_is_gone() {
    let mut path = bbr3_in(UP);
    path.reach(DOWN);
    assert_near(path.pacing_gain(), 0.9);
    assert_eq!(path.next_phase().0, CRUISE);
    assert_in(path.in_flight(), 48.0..=50.0);
}

#[test]
fn down_ends_at_the_next_probe_if_the_queue_persists() {
    let mut path = bbr3_in(REFILL);
    // A new minimum RTT postpones ProbeRTT.
    path.rtt = Duration::from_millis(48);
    path.reach(DOWN);
    path.set_rate(900.0);
    let (next, took) = path.next_phase();
    assert_eq!(next, REFILL);
    assert_in(took, 2.0..3.01);
}

#[test]
fn probe_rtt_starts_after_five_seconds_with_half_a_bdp() {
    let mut path = Path::new("bbr3");
    assert_in(path.reach(PROBE_RTT), 5.05..5.06);
    assert_in(path.flow.cwnd(), 24.5..25.5);
    let (next, took) = path.next_phase();
    assert_eq!(next, CRUISE);
    assert_in(took, 0.2..0.32);
    assert!(path.run(1.0) > 930.0);
}

#[test]
fn restart_from_idle_skips_probe_rtt() {
    let mut path = bbr3_in(CRUISE);
    path.app_rate = 0.0;
    path.run(6.0);
    path.app_rate = f64::INFINITY;
    assert!(path.reach(PROBE_RTT) > 5.0);
}

#[test]
fn startup_finds_the_bandwidth_despite_ack_aggregation() {
    let mut path = Path::new("bbr3");
    path.ack_aggregation = Duration::from_millis(30);
    path.reach(DRAIN);
    assert_in(path.gauge(BANDWIDTH), 980.0..1300.0);
    assert!(path.flow.cwnd() > 2.0 * path.gauge(BANDWIDTH) * 0.05);
}

#[test]
fn cwnd_covers_ack_aggregation_in_cruise() {
    let mut path = bbr3_in(CRUISE);
    path.ack_aggregation = Duration::from_millis(80);
    path.run(1.0);
    assert!(path.run(3.2) > 970.0 && path.flow.cwnd() > 150.0);
}

#[test]
fn a_bdp_below_one_packet_gets_a_cwnd_of_four() {
    let mut path = Path::new("bbr3");
    (path.rate, path.rtt) = (50.0, Duration::from_millis(1));
    path.reach(CRUISE);
    assert_near(path.flow.cwnd(), 4.0);
    assert_in(path.flow.sender.flow().pace.unwrap(), 49.0..50.0);
    assert!(path.run(4.0) > 49.0);
}

#[test]
fn a_tenfold_bandwidth_is_found_by_a_bound_that_rises_ever_faster() {
    let mut path = bounded_probe();
    (path.rate, path.buffer) = (10_000.0, 200.0);
    // A packet more in each round would take 400 rounds; this is 40.
    assert_in(path.until(|path| path.gauge(BANDWIDTH) > 9800.0), 0.4..2.0);
}

#[test]
fn a_tenfold_bandwidth_drop_lowers_the_short_term_bound_then_the_filter() {
    let mut path = Path::new("bbr3");
    (path.rate, path.buffer) = (10_000.0, 100.0);
    path.reach(CRUISE);
    path.rate = 1000.0;
    assert!(path.until(|path| path.gauge(BANDWIDTH) < 1100.0) < 1.5);
    // A refill lifts the short-term bound, and shows what the filter holds.
    for _ in 0..3 {
        path.reach(UP);
        path.reach(REFILL);
    }
    assert_in(path.gauge(BANDWIDTH), 980.0..1020.0);
}

#[test]
fn a_policer_is_obeyed_without_lasting_heavy_loss() {
    let mut path = Path::new("bbr3");
    path.policer = Some((300.0, 500.0));
    path.run(15.0);
    let (sent, lost) = (path.sent, path.lost);
    assert_in(path.run(40.0), 270.0..315.0);
    assert_in((path.lost - lost) as f64 / (path.sent - sent) as f64, 0.0..0.1);
}

#[test]
fn a_spurious_recovery_is_undone_and_the_probe_resumes() {
    let mut path = bbr3_in(UP);
    path.lose_every = 3;
    path.reach(DOWN);
    assert!(path.gauge(BOUND).is_finite());
    path.flow.sender.undo(path.flow.now);
    assert_eq!((path.phase(), path.gauge(BOUND)), (REFILL, f64::INFINITY));
}

#[test]
fn a_spurious_rto_is_undone() {
    let mut path = bbr3_in(UP);
    let cwnd = path.flow.cwnd();
    path.flow.sender.on_timeout(path.flow.now);
    path.flow.sender.on_timeout(path.flow.now);
    assert_near(path.flow.cwnd(), 2.0);
    path.flow.sender.undo(path.flow.now);
    assert_eq!((path.phase(), path.flow.cwnd()), (UP, cwnd));
}

#[test]
fn probe_rtt_returns_to_an_unfinished_startup() {
    let mut path = Path::new("bbr3");
    path.app_rate = 100.0;
    path.reach(PROBE_RTT);
    assert_eq!(path.next_phase().0, STARTUP);
    path.app_rate = f64::INFINITY;
    path.reach(DRAIN);
    assert!(path.gauge(BANDWIDTH) > 980.0);
}

#[test]
fn loss_in_a_probe_lowers_the_bound_by_at_most_beta() {
    let mut path = bounded_probe();
    let bound = path.gauge(BOUND);
    path.lose_every = 2;
    let (next, took) = path.next_phase();
    assert!([DOWN, CRUISE].contains(&next) && took < 0.1);
    assert_in(path.gauge(BOUND), 0.7 * 50.0..bound);
}

#[test]
fn a_refill_with_little_to_send_keeps_the_estimate() {
    let mut path = bbr3_in(REFILL);
    path.app_rate = 20.0;
    assert_eq!(path.next_phase().0, UP);
    path.run(0.5);
    assert!(path.gauge(BANDWIDTH) > 980.0);
    path.app_rate = f64::INFINITY;
    assert_eq!(path.next_phase().0, DOWN);
}
