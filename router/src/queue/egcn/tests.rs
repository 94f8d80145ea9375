use std::collections::BTreeSet;

use fairshare_units::{Parameters, Random, Time};
use proptest::prelude::*;

use super::*;
use crate::queue::testing::link;
use crate::queue::{Ecn, Packet};

/// EGCN with a buffer of 160 packets, so `min` is 40, `max` is 50 and the band is 10.
struct EgcnRig {
    egcn: Egcn,
    now: Time,
    random: Random,
}

impl EgcnRig {
    fn new(spec: &str, average: u64) -> Self {
        let link = link(160);
        let mut settings = Settings::read(&spec.parse().unwrap()).unwrap();
        settings.min.get_or_insert(QueueSize::PercentOfBuffer(25.0));
        let constants = settings.on(&link).unwrap();
        let egcn = Egcn { average: average << POINT, ..Egcn::new(constants, &link) };
        Self { egcn, now: Time::ZERO, random: Random::new(1, "test") }
    }

    fn signals(&mut self, waiting: u32, hash: u32, ecn: Ecn) -> bool {
        let packet = Packet::new(self.now, 1250, hash, ecn);
        let arrival = Arrival::new(packet, waiting, Duration::ZERO, self.random.bits());
        self.egcn.judge(&arrival) == Verdict::Mark
    }

    /// The flows signalled in one `hold` of a high queue, in which `flows` send in that order.
    fn episode(&mut self, flows: &[u32], ecn: Ecn) -> Vec<u32> {
        let told = flows.iter().copied().filter(|&hash| self.signals(60, hash, ecn)).collect();
        self.now += Duration::from_millis(100);
        told
    }
}

#[test]
fn min_is_a_quarter_of_the_buffer_unless_that_is_bloated() {
    // A packet takes 1 ms on this link.
    for (buffer, rtt_ms, min) in [(60, 50, 15.0), (1000, 10, 25.0), (1000, 200, 100.0)] {
        let link = Bottleneck { longest_rtt: Duration::from_millis(rtt_ms), ..link(buffer) };
        assert_eq!(default_min(&link), QueueSize::Packets(min));
    }
}

#[test]
fn an_episode_starts_on_a_steep_rise_from_min_or_any_rise_from_max() {
    for (average, waiting, starts) in [
        (35, 100, false),
        (42, 52, false),
        (42, 53, true),
        (49, 50, false),
        (50, 50, true),
        (60, 59, false),
    ] {
        let signals = EgcnRig::new("egcn", average).signals(waiting, 1, Ecn::Ect0);
        assert_eq!(signals, starts, "average {average}, queue {waiting}");
    }
}

#[test]
fn an_episode_ends_when_the_queue_falls_by_half_the_band_or_after_hold() {
    let mut probe = EgcnRig::new("egcn:grace=0s", 60);
    let verdicts = [60, 55, 54, 58].map(|waiting| probe.signals(waiting, 1, Ecn::Ect0));
    assert_eq!(verdicts, [true, true, false, false]);

    assert!(probe.signals(61, 1, Ecn::Ect0));
    probe.now += Duration::from_micros(99_999);
    assert!(probe.signals(58, 1, Ecn::Ect0));
    probe.now += Duration::from_micros(1);
    assert!(!probe.signals(58, 1, Ecn::Ect0));
}

#[test]
fn a_grace_period_spares_only_the_flows_that_were_told() {
    let mut probe = EgcnRig::new("egcn:grace=20ms", 60);
    let packets = [(0, 1), (19, 1), (20, 1), (21, 2), (22, 2), (39, 1), (40, 1), (41, 2)];
    let verdicts = packets.map(|(millis, hash)| {
        probe.now = Time::after(Duration::from_millis(millis));
        probe.signals(60, hash, Ecn::Ect0)
    });
    assert_eq!(verdicts, [true, true, false, true, false, false, true, true]);
}

#[test]
fn the_default_grace_lasts_through_a_second_round_trip_with_its_wait_in_the_queue() {
    // The path takes 50 ms, and the 50 packets of `max` take 50 ms more.
    let mut probe = EgcnRig::new("egcn:hold=1s", 60);
    let verdicts = [0, 49, 50, 100, 199, 200].map(|millis| {
        probe.now = Time::after(Duration::from_millis(millis));
        probe.signals(60, 1, Ecn::Ect0)
    });
    assert_eq!(verdicts, [true, true, false, false, false, true]);
}

#[test]
fn an_episode_ends_when_the_average_sinks_below_min() {
    let mut probe = EgcnRig::new("egcn", 40);
    let verdicts = [55, 38, 38, 38, 38, 38, 38, 38, 38].map(|it| probe.signals(it, 1, Ecn::Ect0));
    assert_eq!(verdicts, [true, true, true, true, true, true, true, false, false]);
    let mut gauges = Vec::new();
    probe.egcn.gauges(&mut |name, value| gauges.push((name, value.floor())));
    assert_eq!(gauges, [("average_packets", 39.0), ("min_packets", 40.0), ("max_packets", 50.0)]);
}

#[test]
fn a_flow_is_told_by_the_next_episode_even_if_it_draws_the_same_slot() {
    let mut probe = EgcnRig::new("egcn:audience=once", 60);
    for _ in 0..2 {
        probe.random = Random::new(1, "test");
        assert_eq!(probe.episode(&[1, 1], Ecn::Ect0), [1]);
    }
}

#[test]
fn a_synchronous_episode_marks_every_packet_whatever_the_audience() {
    let flows = [1, 2, 1, 2];
    assert_eq!(EgcnRig::new("egcn:audience=once,sync=1", 60).episode(&flows, Ecn::Ect0), flows);
}

#[test]
fn a_draw_is_among_the_flows_of_the_last_two_rounds() {
    // A round is twice the round-trip time, 100 ms, however short `hold` is.
    let is_ever_drawn = |pause_ms| {
        (0..40).any(|seed| {
            let mut probe = EgcnRig::new("egcn:audience=one-by-rate,hold=1ms", 0);
            probe.random = Random::new(seed, "test");
            probe.signals(0, 7, Ecn::Ect0);
            probe.now += Duration::from_millis(pause_ms);
            probe.signals(0, 1, Ecn::Ect0);
            probe.egcn.lottery.draw() == 7
        })
    };
    assert_eq!([99, 199, 200].map(is_ever_drawn), [true, true, false]);
}

#[test]
fn only_the_full_audience_may_be_told_again_within_hold() {
    for (audience, again) in [("all", true), ("1", false), ("once", false)] {
        let mut probe = EgcnRig::new(&format!("egcn:audience={audience}"), 60);
        let verdicts = [60, 50, 61].map(|waiting| probe.signals(waiting, 1, Ecn::Ect0));
        assert_eq!(verdicts, [true, false, again], "{audience}");
    }
}

#[test]
fn each_episode_signals_once_per_flow_for_not_ect_and_for_once() {
    let flows = [1, 2, 1, 3, 2, 1];
    assert_eq!(EgcnRig::new("egcn", 60).episode(&flows, Ecn::Ect1), flows);
    for (spec, ecn) in [("egcn", Ecn::NotEct), ("egcn:audience=once", Ecn::Ect0)] {
        let mut probe = EgcnRig::new(spec, 60);
        assert!((0..3).all(|_| probe.episode(&flows, ecn) == [1, 2, 3]), "{spec}");
    }
}

#[test]
fn of_ten_thousand_flows_few_are_missed_and_seldom_the_same_ones() {
    let flows: Vec<u32> = (0..10_000).collect();
    let mut probe = EgcnRig::new("egcn:audience=once", 60);
    let first = probe.episode(&flows, Ecn::Ect0);
    // A flow finds its slot taken with a mean chance of 5,000 in 2^18, or 1.9%.
    assert!(first.len() > 9_750, "{}", first.len());
    let either: BTreeSet<u32> = first.into_iter().chain(probe.episode(&flows, Ecn::Ect0)).collect();
    assert!(either.len() > 9_985, "{}", either.len());
}

/// For each of four flows, the part of 4000 episodes that told it. Flow 0 sends 5 packets in 8.
fn chances(spec: &str) -> Vec<f64> {
    let mut probe = EgcnRig::new(spec, 60);
    let told: Vec<_> =
        (0..4000).map(|_| probe.episode(&[0, 1, 0, 2, 0, 3, 0, 0], Ecn::Ect0)).collect();
    let part = |flow| told.iter().filter(|told| told.contains(&flow)).count() as f64 / 4000.0;
    (0..4).map(part).collect()
}

#[test]
fn audiences_are_drawn_with_the_chances_that_they_promise() {
    for (audience, expected) in [
        ("0.3", [0.3; 4]),
        ("0", [0.0; 4]),
        ("one-uniform", [0.25; 4]),
        ("one-by-rate", [0.625, 0.125, 0.125, 0.125]),
        ("one-uniform,sync=0.2", [0.2 + 0.8 * 0.25; 4]),
    ] {
        let found = chances(&format!("egcn:audience={audience}"));
        let close = found.iter().zip(expected).all(|(found, want)| (found - want).abs() < 0.025);
        assert!(close, "{audience}: {found:?}");
    }
}

#[test]
fn a_flow_that_has_stopped_is_not_drawn() {
    let mut probe = EgcnRig::new("egcn:audience=one-uniform", 0);
    (10..1000).for_each(|hash| _ = probe.signals(0, hash, Ecn::Ect0));
    probe.now += Duration::from_millis(200);
    assert!((0..100).any(|_| probe.signals(160, 1, Ecn::Ect0)));
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..Default::default() })]

    #[test]
    fn it_agrees_with_the_rule_in_real_numbers(moves in prop::collection::vec(-4..5i32, 1..600)) {
        let mut probe = EgcnRig::new("egcn:grace=0s", 45);
        let (mut queue, mut average, mut began) = (45u32, 45.0, None);
        for (millis, step) in moves.into_iter().enumerate() {
            queue = queue.saturating_add_signed(step).min(160);
            average += (f64::from(queue) - average) / 32.0;
            let trend = f64::from(queue) - average;
            // Rounding may decide a near tie either way.
            let margins = [average - 40.0, average - 50.0, trend, trend - 10.0, trend + 5.0];
            if millis > 0 && margins.iter().any(|margin| margin.abs() < 0.001) {
                break;
            }
            began = began.filter(|began| trend > -5.0 && average >= 40.0 && millis - began < 100);
            if (average >= 50.0 && trend >= 0.0) || (average >= 40.0 && trend >= 10.0) {
                began.get_or_insert(millis);
            }
            prop_assert_eq!(probe.signals(queue, 1, Ecn::Ect0), began.is_some());
            probe.now += Duration::from_millis(1);
        }
    }
}

#[test]
fn hold_outlasts_the_response_of_the_senders() {
    // A packet takes 1 ms on this link, and `min` is 30 packets.
    for (spec, rtt_ms, hold_ms) in [
        ("egcn", 20, 100),
        ("egcn", 300, 600),
        ("egcn:audience=once", 300, 600),
        ("egcn:audience=0.5", 300, 330),
        ("egcn:min=90p", 60, 150),
        ("egcn:hold=40ms", 300, 40),
    ] {
        let link = Bottleneck { longest_rtt: Duration::from_millis(rtt_ms), ..link(120) };
        let settings = Settings::read(&spec.parse().unwrap()).unwrap();
        assert_eq!(settings.on(&link).unwrap().hold_us, hold_ms * 1000, "{spec} at {rtt_ms} ms");
    }
}
