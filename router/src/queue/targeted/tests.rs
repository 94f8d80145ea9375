use fairshare_units::Duration;

use crate::queue::Ecn;
use crate::queue::testing::{Rig, build};

/// For `seconds`, flow `n` offers `loads[n]` packets per 100 ms to a link that sends 100. Returns
/// each flow's fraction of the link, and its number of signals.
fn share(rig: &mut Rig, seconds: u64, loads: [u64; 3], ecn: Ecn) -> [(f64, usize); 3] {
    rig.signals.clear();
    let mut sent = [0.0; 3];
    for milli in 0..seconds * 1000 {
        for (flow, load) in (0..).zip(loads) {
            rig.offer(((milli + 1) * load / 100 - milli * load / 100) as u32, flow, ecn);
        }
        if let Some(packet) = rig.take() {
            sent[packet.hash as usize] += 0.001 / seconds as f64;
        }
        rig.now += Duration::from_millis(1);
    }
    let signals =
        |flow| rig.signals.iter().filter(|signal| signal.packet.hash as usize == flow).count();
    [0, 1, 2].map(|flow| (sent[flow], signals(flow)))
}

#[test]
fn unresponsive_flows_get_max_min_shares_and_a_small_one_is_never_signalled() {
    for ecn in [Ecn::NotEct, Ecn::Ect0] {
        let mut rig = Rig::new("targeted", 100);
        share(&mut rig, 20, [150, 70, 10], ecn);
        let [(large, _), (middle, _), (small, signals)] = share(&mut rig, 10, [150, 70, 10], ecn);
        assert!((large - 0.45).abs() < 0.03 && (middle - 0.45).abs() < 0.03, "{large} {middle}");
        assert!(small > 0.099 && signals == 0, "{small} {signals}");
        assert!((rig.gauge("cap_bps") / 1e6 - 4.5).abs() < 0.5);
    }
}

#[test]
fn no_flow_is_signalled_while_the_link_has_spare_capacity_however_low_the_cap() {
    let mut rig = Rig::new("targeted", 100);
    share(&mut rig, 20, [100, 100, 100], Ecn::Ect0);
    rig.drain();
    assert_eq!(share(&mut rig, 1, [90, 0, 0], Ecn::Ect0)[0].1, 0);
}

#[test]
fn a_target_below_a_packet_or_above_the_buffer_is_refused() {
    for spec in ["targeted:target=0p", "targeted:target=101p", "afd:target=0.1ms"] {
        assert!(build(spec, 100).err().expect(spec).cause().contains("`target`"), "{spec}");
    }
}

#[test]
fn afd_also_holds_flows_to_about_their_shares() {
    let mut rig = Rig::new("afd", 100);
    share(&mut rig, 10, [150, 70, 10], Ecn::NotEct);
    let [(large, _), (middle, _), (small, _)] = share(&mut rig, 10, [150, 70, 10], Ecn::NotEct);
    assert!((large - 0.45).abs() < 0.05 && (middle - 0.45).abs() < 0.05, "{large} {middle}");
    assert!(small > 0.095, "{small}");
}

#[test]
fn afd_recovers_while_no_packet_comes() {
    let mut rig = Rig::new("afd", 100);
    share(&mut rig, 10, [150, 70, 10], Ecn::NotEct);
    rig.drain();
    rig.now += Duration::from_secs(20);
    rig.offer(1, 0, Ecn::NotEct);
    assert_eq!(rig.gauge("fair_count_packets"), 1000.0);
}
