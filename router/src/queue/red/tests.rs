use fairshare_units::{Duration, Parameters, Random, Time};

use super::*;
use crate::queue::testing::link;
use crate::queue::{Ecn, Packet};

fn red(spec: &str, buffer: u32) -> Red {
    Red::new(
        Settings::read(&spec.parse().unwrap())
            .unwrap()
            .on(&link(buffer), QueueScale::fitting)
            .unwrap(),
    )
}

fn judge(red: &mut Red, waiting: u32, idle_ms: u64, random: u32) -> Verdict {
    let packet = Packet::new(Time::ZERO, 1250, 1, Ecn::Ect0);
    red.judge(&Arrival::new(packet, waiting, Duration::from_millis(idle_ms), random))
}

/// The numbers of the packets signalled, of 200,000 that all find `waiting` packets.
fn signals(spec: &str, buffer: u32, waiting: u32) -> Vec<(u32, Verdict)> {
    let (mut red, mut random) = (red(spec, buffer), Random::new(1, "test"));
    red.average = red.settings.scale.queue(waiting);
    let verdicts = (0..200_000).map(|number| (number, judge(&mut red, waiting, 0, random.bits())));
    verdicts.filter(|(_, verdict)| *verdict != Verdict::Pass).collect()
}

fn gaps(signals: &[(u32, Verdict)]) -> (u32, f64, u32) {
    let gaps = || signals.windows(2).map(|pair| pair[1].0 - pair[0].0);
    let mean = f64::from(gaps().sum::<u32>()) / gaps().len() as f64;
    (gaps().min().unwrap(), mean, gaps().max().unwrap())
}

#[test]
fn gaps_are_even_from_one_to_two_over_p_at_any_scale() {
    // 19 lies 9/20 of the way from 10 to 30, so p = 0.045 and 1/p = 22.2.
    for scale in [1, 100_000] {
        let signals = signals("red", 80 * scale, 19 * scale);
        let (shortest, mean, longest) = gaps(&signals);
        assert_eq!((shortest, longest), (23, 44));
        assert!((mean - 33.2).abs() < 0.4, "{mean}");
        assert!(signals.iter().all(|(_, verdict)| *verdict == Verdict::Mark));
    }
}

#[test]
fn without_waiting_gaps_are_even_up_to_one_over_p() {
    let (shortest, mean, longest) = gaps(&signals("red:wait=false", 80, 19));
    assert_eq!((shortest, longest), (1, 22));
    assert!((mean - 11.1).abs() < 0.2, "{mean}");
}

#[test]
fn above_max_it_drops_and_at_twice_max_it_drops_all() {
    // At 36, p = 0.1 + 0.9·6/30 = 0.28, so 1/p = 3.6 and 2/p = 7.1.
    let gentle = signals("red", 80, 36);
    let (shortest, _, longest) = gaps(&gentle);
    assert_eq!((shortest, longest), (4, 7));
    assert!(gentle.iter().all(|(_, verdict)| *verdict == Verdict::Drop));
    // The first packet only starts the count.
    assert_eq!(signals("red", 80, 61).len(), 199_999);
}

#[test]
fn it_spares_a_low_average_and_a_nearly_empty_queue() {
    assert_eq!(signals("red", 80, 9), []);
    let mut red = red("red", 80);
    red.average = red.settings.scale.queue(70);
    assert!((0..50).all(|_| judge(&mut red, 1, 0, 0) == Verdict::Pass));
}

#[test]
fn the_average_follows_real_arithmetic_through_busy_and_idle_times() {
    for (spec, weight) in [("red", 0.002), ("red:weight=0.25", 0.25), ("red:weight=1e-5", 1e-5)] {
        for idle_ms in [1, 7, 100, 346, 2000, 10_000_000] {
            let mut red = red(spec, 1000);
            (0..500).for_each(|_| _ = judge(&mut red, 900, 0, 0));
            let busy = 900.0 * (1.0 - f64::powi(1.0 - weight, 500));
            assert!((red.settings.scale.packets(red.average) / busy - 1.0).abs() < 0.013);

            let before = red.settings.scale.packets(red.average);
            red.update_average(0, (idle_ms * 1000u64).try_into().unwrap_or(u32::MAX));
            let fall = before - red.settings.scale.packets(red.average);
            let exact = before * (1.0 - f64::powf(1.0 - weight, idle_ms as f64));
            assert!(
                (fall / exact - 1.0).abs() < 0.03,
                "{spec} after {idle_ms} ms: {fall}, not {exact}"
            );
        }
    }
}

#[test]
fn marks_turn_to_drops_where_the_probability_reaches_mark_limit() {
    // `min` is 10 and `max` is 30. The probability is 0.1 at 14 if `max_p` is 0.5, and at 32.4 if
    // that is 0.02.
    for (spec, first_dropped) in [
        ("red", 30),
        ("red:max_p=0.5", 14),
        ("red:max_p=0.02", 33),
        ("red:mark_limit=0.5", 44),
        ("red:mark_limit=0", 11),
        ("red:mark_limit=1", 81),
    ] {
        for waiting in 11..=80 {
            let mut red =
                red(&format!("{spec}{}weight=0.5", if spec == "red" { ":" } else { "," }), 80);
            red.average = red.settings.scale.queue(waiting);
            let mut verdicts = (0..2000).map(|_| judge(&mut red, waiting, 0, 0));
            let expected = if waiting < first_dropped { Verdict::Mark } else { Verdict::Drop };
            assert_eq!(
                verdicts.find(|verdict| *verdict != Verdict::Pass),
                Some(expected),
                "{spec} {waiting}"
            );
        }
    }
}

#[test]
fn an_idle_link_lowers_the_average_that_the_next_packet_finds() {
    let mut red = red("red:weight=0.5", 80);
    red.average = red.settings.scale.queue(64);
    // Four packets could have left.
    let packet = Packet::new(Time::ZERO, 1250, 1, Ecn::Ect0);
    red.judge(&Arrival::new(packet, 0, Duration::from_millis(4), 0));
    let mut gauges = Vec::new();
    red.gauges(&mut |name, value| gauges.push((name, value)));
    assert!(matches!(gauges[0], ("average_packets", 3.0..5.0)), "{gauges:?}");
    assert_eq!(gauges[1..], [("min_packets", 10.0), ("max_packets", 30.0)]);
}

#[test]
fn congestion_needs_two_waiting_and_spares_the_first_packet() {
    let mut red = red("red", 80);
    red.average = red.settings.scale.queue(70);
    let signals = [2, 2, 1, 2, 2].map(|waiting| judge(&mut red, waiting, 0, 0) != Verdict::Pass);
    assert_eq!(signals, [false, true, false, false, true]);
}

#[test]
fn the_wait_for_a_signal_starts_again_after_a_lull_or_an_overflow() {
    // Packets until the earliest signal at an average of 19, where 1/p is 22.2. The `event` is an
    // average and a queue, 15 packets into the count.
    let packets_after = |event: (u32, u32)| {
        let mut red = red("red:weight=0.000001", 80);
        let mut signals = |(average, waiting): (u32, u32)| {
            red.average = red.settings.scale.queue(average);
            judge(&mut red, waiting, 0, 0) != Verdict::Pass
        };
        assert!(!(0..15).any(|_| signals((19, 19))));
        signals(event);
        (1..100).find(|_| signals((19, 19)))
    };
    assert_eq!(
        [(19, 19), (19, 1), (9, 19), (19, 80)].map(packets_after),
        [7, 23, 23, 23].map(Some)
    );
}
