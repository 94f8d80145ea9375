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
    fn new(spec: &str, average: u32) -> Self {
        let link = link(160);
        let mut settings = Settings::read(&spec.parse().unwrap()).unwrap();
        settings.min.get_or_insert(QueueSize::PercentOfBuffer(25.0));
        let settings = settings.on(&link, QueueScale::fitting).unwrap();
        let egcn = Egcn { average: settings.scale.queue(average), ..Egcn::new(settings, &link) };
        Self { egcn, now: Time::ZERO, random: Random::new(1, "test") }
    }

    fn signals(&mut self, waiting: u32, hash: u32, ecn: Ecn) -> bool {
        let packet = Packet::new(self.now, 1250, hash, ecn);
        let arrival = Arrival::new(packet, waiting, Duration::ZERO, self.random.bits());
        self.egcn.judge(&arrival) == Verdict::Mark
    }

    /// The flows signalled during one `hold` of a long queue, in which `flows` send in that order.
    fn episode(&mut self, flows: &[u32], ecn: Ecn) -> Vec<u32> {
        let notified = flows.iter().copied().filter(|&hash| self.signals(60, hash, ecn)).collect();
        self.now += Duration::from_millis(100);
        notified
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
    let mut rig = EgcnRig::new("egcn:grace=0s", 60);
    let verdicts = [60, 55, 54, 58].map(|waiting| rig.signals(waiting, 1, Ecn::Ect0));
    assert_eq!(verdicts, [true, true, false, false]);

    assert!(rig.signals(61, 1, Ecn::Ect0));
    rig.now += Duration::from_micros(99_999);
    assert!(rig.signals(58, 1, Ecn::Ect0));
    rig.now += Duration::from_micros(1);
    assert!(!rig.signals(58, 1, Ecn::Ect0));
}

#[test]
fn a_grace_period_spares_only_the_flows_that_were_notified() {
    let mut rig = EgcnRig::new("egcn:grace=20ms", 60);
    let packets = [(0, 1), (19, 1), (20, 1), (21, 2), (22, 2), (39, 1), (40, 1), (41, 2)];
    let verdicts = packets.map(|(millis, hash)| {
        rig.now = Time::after(Duration::from_millis(millis));
        rig.signals(60, hash, Ecn::Ect0)
    });
    assert_eq!(verdicts, [true, true, false, true, false, false, true, true]);
}

#[test]
fn the_default_grace_lasts_through_a_second_rtt_with_its_queueing_delay() {
    // The base RTT is 50 ms, and the 50 packets of `max` add 50 ms.
    let mut rig = EgcnRig::new("egcn:hold=1s", 60);
    let verdicts = [0, 49, 50, 100, 199, 200].map(|millis| {
        rig.now = Time::after(Duration::from_millis(millis));
        rig.signals(60, 1, Ecn::Ect0)
    });
    assert_eq!(verdicts, [true, true, false, false, false, true]);
}

#[test]
fn an_episode_ends_when_the_average_sinks_below_min() {
    let mut rig = EgcnRig::new("egcn", 40);
    let verdicts =
        [55, 38, 38, 38, 38, 38, 38, 38, 38].map(|waiting| rig.signals(waiting, 1, Ecn::Ect0));
    assert_eq!(verdicts, [true, true, true, true, true, true, true, false, false]);
    let mut gauges = Vec::new();
    rig.egcn.gauges(&mut |name, value| gauges.push((name, value.floor())));
    assert_eq!(gauges, [("average_packets", 39.0), ("min_packets", 40.0), ("max_packets", 50.0)]);
}

#[test]
fn a_flow_is_notified_by_the_next_episode_even_if_it_gets_the_same_slot() {
    let mut rig = EgcnRig::new("egcn:audience=once", 60);
    for _ in 0..2 {
        rig.random = Random::new(1, "test");
        assert_eq!(rig.episode(&[1, 1], Ecn::Ect0), [1]);
    }
}

#[test]
fn a_synchronous_episode_marks_every_packet_whatever_the_audience() {
    let flows = [1, 2, 1, 2];
    assert_eq!(EgcnRig::new("egcn:audience=once,sync=1", 60).episode(&flows, Ecn::Ect0), flows);
}

#[test]
fn a_draw_is_among_the_flows_of_the_last_two_windows() {
    // A window is twice the RTT, 100 ms, however short `hold` is.
    let is_ever_drawn = |pause_ms| {
        (0..40).any(|seed| {
            let mut rig = EgcnRig::new("egcn:audience=one-by-rate,hold=1ms", 0);
            rig.random = Random::new(seed, "test");
            rig.signals(0, 7, Ecn::Ect0);
            rig.now += Duration::from_millis(pause_ms);
            rig.signals(0, 1, Ecn::Ect0);
            rig.egcn.sampler.draw() == 7
        })
    };
    assert_eq!([99, 199, 200].map(is_ever_drawn), [true, true, false]);
}

#[test]
fn only_the_full_audience_may_be_notified_again_within_hold() {
    for (audience, again) in [("all", true), ("1", false), ("once", false)] {
        let mut rig = EgcnRig::new(&format!("egcn:audience={audience}"), 60);
        let verdicts = [60, 50, 61].map(|waiting| rig.signals(waiting, 1, Ecn::Ect0));
        assert_eq!(verdicts, [true, false, again], "{audience}");
    }
}

#[test]
fn each_episode_signals_once_per_flow_for_not_ect_and_for_once() {
    let flows = [1, 2, 1, 3, 2, 1];
    assert_eq!(EgcnRig::new("egcn", 60).episode(&flows, Ecn::Ect1), flows);
    for (spec, ecn) in [("egcn", Ecn::NotEct), ("egcn:audience=once", Ecn::Ect0)] {
        let mut rig = EgcnRig::new(spec, 60);
        assert!((0..3).all(|_| rig.episode(&flows, ecn) == [1, 2, 3]), "{spec}");
    }
}

#[test]
fn of_ten_thousand_flows_few_are_missed_and_seldom_the_same_ones() {
    let mut hashes = Random::new(1, "flows");
    let flows: Vec<u32> = (0..10_000).map(|_| hashes.bits()).collect();
    let mut rig = EgcnRig::new("egcn:audience=once", 60);
    let first = rig.episode(&flows, Ecn::Ect0);
    // A flow finds its slot taken with a mean probability of about 5,000 in 2^16, or 7.3%.
    assert!(first.len() > 9_200, "{}", first.len());
    let either: BTreeSet<u32> = first.into_iter().chain(rig.episode(&flows, Ecn::Ect0)).collect();
    assert!(either.len() > 9_900, "{}", either.len());
}

/// For each of four flows, the fraction of 4000 episodes that notified it. Flow 0 sends 5 packets
/// in 8.
fn probabilities(spec: &str) -> Vec<f64> {
    let mut rig = EgcnRig::new(spec, 60);
    let notified: Vec<_> =
        (0..4000).map(|_| rig.episode(&[0, 1, 0, 2, 0, 3, 0, 0], Ecn::Ect0)).collect();
    let fraction =
        |flow| notified.iter().filter(|notified| notified.contains(&flow)).count() as f64 / 4000.0;
    (0..4).map(fraction).collect()
}

#[test]
fn audiences_are_drawn_with_their_stated_probabilities() {
    for (audience, expected) in [
        ("0.3", [0.3; 4]),
        ("0", [0.0; 4]),
        ("one-uniform", [0.25; 4]),
        ("one-by-rate", [0.625, 0.125, 0.125, 0.125]),
        ("one-uniform,sync=0.2", [0.2 + 0.8 * 0.25; 4]),
    ] {
        let found = probabilities(&format!("egcn:audience={audience}"));
        let close = found.iter().zip(expected).all(|(found, want)| (found - want).abs() < 0.025);
        assert!(close, "{audience}: {found:?}");
    }
}

#[test]
fn a_flow_that_has_stopped_is_not_drawn() {
    let mut rig = EgcnRig::new("egcn:audience=one-uniform", 0);
    (10..1000).for_each(|hash| _ = rig.signals(0, hash, Ecn::Ect0));
    rig.now += Duration::from_millis(200);
    assert!((0..100).any(|_| rig.signals(160, 1, Ecn::Ect0)));
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..Default::default() })]

    #[test]
    fn fixed_point_agrees_with_real_arithmetic(moves in prop::collection::vec(-4..5i32, 1..600)) {
        let mut rig = EgcnRig::new("egcn:grace=0s", 45);
        let (mut queue, mut average, mut start) = (45u32, 45.0, None);
        for (millis, step) in moves.into_iter().enumerate() {
            queue = queue.saturating_add_signed(step).min(160);
            average += (f64::from(queue) - average) / 32.0;
            let trend = f64::from(queue) - average;
            // Rounding may decide a near tie either way.
            let margins = [average - 40.0, average - 50.0, trend, trend - 10.0, trend + 5.0];
            if millis > 0 && margins.iter().any(|margin| margin.abs() < 0.001) {
                break;
            }
            start = start.filter(|start| trend > -5.0 && average >= 40.0 && millis - start < 100);
            if (average >= 50.0 && trend >= 0.0) || (average >= 40.0 && trend >= 10.0) {
                start.get_or_insert(millis);
            }
            prop_assert_eq!(rig.signals(queue, 1, Ecn::Ect0), start.is_some());
            rig.now += Duration::from_millis(1);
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
        assert_eq!(
            settings.on(&link, QueueScale::fitting).unwrap().hold_us,
            hold_ms * 1000,
            "{spec} at {rtt_ms} ms"
        );
    }
}
