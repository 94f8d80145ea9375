//! Invariants that hold for every discipline.

use std::collections::HashMap;
use std::convert::identity;

use fairshare_units::{Duration, Spec};
use proptest::prelude::*;

use super::testing::{Rig, build, link};
use super::{Bottleneck, DropCause, Ecn, Packet, built_in, switch};

/// Every registered discipline, and settings that reach other paths or signal sooner.
fn specs() -> Vec<String> {
    let others = [
        "red:weight=0.5,wait=false",
        "egcn:weight=1/2,audience=once",
        "egcn:weight=1/2,audience=0.5,sync=0.5",
        "egcn:weight=1/2,audience=one-by-rate",
        "egcn:weight=1/2,audience=one-uniform",
        "codel:interval=1ms",
        "fq-codel:interval=1ms,flows=3,quantum=64B",
        "pie:burst=0s,alpha=100",
        "dualpi2:target=1ms,alpha=100",
        "cake:interval=1ms",
        "targeted:burst=1ms,limit=1ms",
        "targeted:target=auto,burst=100ms,limit=300ms",
        "targeted:burst=1h,limit=1h,isolate=host,weights=0:16",
        "ahab:pause=0s,tau=1ms",
    ];
    built_in().entries().map(|entry| entry.name).chain(others).map(String::from).collect()
}

/// A pause in microseconds; a burst's length, flow, ECN field and packet size; packets to dequeue.
type Burst = (u64, u32, u32, u8, u32, u32);

/// Plays `bursts`. Returns the ECN field of each packet offered, and the packets sent.
fn play(rig: &mut Rig, buffer: u32, bursts: &[Burst]) -> (Vec<Ecn>, Vec<Packet>) {
    let (mut offered, mut sent) = (Vec::new(), Vec::new());
    for &(pause, count, hash, ecn, size, takes) in bursts {
        rig.now += Duration::from_micros(pause);
        rig.size = size;
        rig.offer(count, hash, Ecn::from_bits(ecn));
        offered.extend((0..count).map(|_| Ecn::from_bits(ecn)));
        assert!(rig.queue.waiting() <= buffer);
        for _ in 0..takes {
            let packet = rig.take();
            assert!(packet.is_some() || rig.queue.waiting() == 0, "the link was left idle");
            sent.extend(packet);
        }
        assert_eq!(offered.len(), sent.len() + rig.drops() + rig.queue.waiting() as usize);
        rig.queue.gauges(&mut |name, value| assert!(value.is_finite(), "{name}"));
    }
    sent.extend(rig.drain());
    (offered, sent)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, failure_persistence: None, ..Default::default() })]

    #[test]
    fn each_packet_leaves_once_in_its_flows_order_and_marked_only_if_it_may_be(
        buffer in 1..80u32,
        bursts in prop::collection::vec(
            (0..20_000u64, 0..12u32, 0..6u32, 0..4u8, 40..1500u32, 0..10u32),
            1..200,
        ),
    ) {
        for spec in specs() {
            let mut rig = Rig::new(&spec, buffer);
            let (offered, sent) = play(&mut rig, buffer, &bursts);

            let (drops, marks): (Vec<_>, Vec<_>) =
                rig.signals.iter().partition(|signal| signal.cause.is_some());
            let left = sent.iter().chain(drops.iter().map(|signal| &signal.packet));
            let mut handles: Vec<u64> = left.map(|packet| packet.handle).collect();
            handles.sort_unstable();
            prop_assert!(handles.into_iter().eq(0..rig.offered), "{spec}");

            let mut expected = offered;
            for mark in marks {
                let ecn = &mut expected[mark.packet.handle as usize];
                prop_assert!(ecn.is_capable(), "{spec}");
                *ecn = Ecn::Ce;
            }
            let mut latest = HashMap::new();
            for packet in sent {
                prop_assert_eq!(packet.ecn, expected[packet.handle as usize], "{}", spec);
                // Only `dualpi2` may reorder a flow, and only between its ECN codepoints.
                let class = if spec.starts_with("dualpi2") { packet.subqueue } else { 0 };
                prop_assert!(latest.insert((packet.hash, class), packet.handle) < Some(packet.handle));
            }
        }
    }
}

#[test]
fn the_rivals_of_targeted_hold_unresponsive_flows_to_about_their_max_min_shares() {
    for spec in ["afd", "fair-dropping", "sq-wfq", "ahab:pause=0s,tau=50ms"] {
        let mut rig = Rig::new(spec, 100);
        rig.share(10, [150, 70, 10], identity);
        let [(large, _), (middle, _), (small, _)] = rig.share(10, [150, 70, 10], identity);
        assert!((large - 0.45).abs() < 0.05, "{spec}: {large}");
        assert!((middle - 0.45).abs() < 0.05 && small > 0.095, "{spec}: {middle} {small}");
    }
}

#[test]
fn ahab_signals_a_flow_above_its_cap_once_in_each_pause() {
    let mut rig = Rig::new("ahab:tau=50ms,pause=100ms", 10_000);
    // The cap cannot exceed the link's rate, at which 100 ms are 100 packets.
    let [(_, signals)] = rig.share(10, [125], |packet| Packet { ecn: Ecn::Ect0, ..packet });
    assert!((120..=130).contains(&signals) && rig.drops() == 0, "{signals}");
}

#[test]
fn droptail_drops_exactly_what_does_not_fit() {
    let mut rig = Rig::new("droptail", 10);
    rig.offer(13, 1, Ecn::Ect0);
    let dropped: Vec<_> = rig.signals.iter().map(|s| (s.packet.handle, s.cause)).collect();
    assert_eq!(dropped, [10, 11, 12].map(|handle| (handle, Some(DropCause::Overflow))));
}

#[test]
fn a_buffer_that_counts_bytes_holds_many_small_packets_and_never_too_many_bytes() {
    for entry in built_in().entries() {
        let mut rig = Rig::new(entry.name, 1);
        let link = Bottleneck { buffer_bytes: Some(125_000), ..link(100) };
        rig.queue = built_in().choose(&Spec::named(entry.name)).unwrap().build(&link).unwrap();
        assert!(rig.queue.counts_bytes());
        rig.size = 100;
        rig.offer(1250, 1, Ecn::Ect0);
        assert!(
            rig.signals.iter().all(|signal| signal.cause != Some(DropCause::Overflow)),
            "{}",
            entry.name
        );
        rig.size = 9000;
        rig.offer(30, 2, Ecn::Ect0);
        let bytes: u32 = rig.drain().iter().map(|packet| packet.size).sum();
        assert!(bytes <= 125_000, "{}", entry.name);
    }
}

#[test]
fn impossible_parameters_are_refused_with_the_key_or_the_value() {
    for (spec, named) in [
        ("red:min=101p", &["`min`", "101.0", "100"][..]),
        ("red:min=40p", &["`max`", "`min`", "120.0"]),
        ("red:min=20p,max=20p", &["`max`", "`min`", "20.00"]),
        ("egcn:max=200ms", &["`max`", "200.0"]),
        ("egcn:max=10p", &["`max`", "`min`", "10.00"]),
        ("egcn:weight=0.03", &["`weight`", "0.03", "1/32"]),
        ("egcn:audience=onse", &["audience", "`onse`"]),
        ("egcn:audience=2", &["audience", "100%"]),
        ("step:threshold=3bdp", &["`threshold`", "150.0"]),
        ("codel:interval=0s", &["interval", "0s"]),
        ("fq-codel:flows=0", &["flows", "1048576"]),
        ("targeted:queues=3", &["queues", "2"]),
        ("targeted:weights=64:2", &["`64:2`", "63"]),
        ("targeted:weights=46:0", &["`46:0`", "16"]),
        ("targeted:weights=46", &["`46`", "DSCP:WEIGHT"]),
        ("targeted:weights=46:2+46:3", &["46 has two"]),
        ("fair-dropping:threshold=101p", &["`threshold`", "100"]),
    ] {
        let error = build(spec, 100).err().expect(spec).to_string();
        assert!(named.iter().all(|word| error.contains(word)), "{spec}: {error}");
    }
}

#[test]
fn the_switch_gets_whole_packets_a_second_and_thresholds_in_fixed_point() {
    let commands = |spec: &str| switch::bmv2::commands(&spec.parse().unwrap(), &link(64), 2);
    let egcn = commands("egcn").unwrap();
    assert!(egcn.contains("set_queue_rate 1000 2\n"));
    assert!(egcn.contains(&format!("register_write aqm.egcn.max_th 2 {}\n", 20 << 16)));
    assert!(egcn.ends_with("register_write aqm.discipline 2 2\n"));
    assert!(commands("codel").is_err() && commands("egcn:audience=one-uniform").is_err());
}

#[test]
fn an_aqm_that_scales_with_the_buffer_refuses_an_unlimited_one() {
    let builds = |spec| super::testing::build(spec, Bottleneck::MAX_BUFFER).is_ok();
    assert_eq!(["red", "step", "avq", "e-avq"].map(builds), [false; 4]);
    assert_eq!(["red:min=20p", "step:threshold=5ms", "codel", "droptail"].map(builds), [true; 4]);
}
