use std::collections::BTreeSet;

use fairshare_units::Rate;

use crate::queue::testing::Rig;
use crate::queue::{DropCause, Ecn};

#[test]
fn three_hundred_flows_get_a_queue_each_where_fq_codel_pairs_some() {
    let served_in_first_round = |spec| {
        let mut rig = Rig::new(spec, 1000);
        (0..300).for_each(|hash| rig.offer(2, hash, Ecn::Ect0));
        BTreeSet::from_iter(rig.drain()[..300].iter().map(|packet| packet.hash)).len()
    };
    assert_eq!(served_in_first_round("cake"), 300);
    assert!(served_in_first_round("fq-codel") < 290);
}

#[test]
fn flows_get_equal_bytes_and_a_sparse_one_goes_first() {
    let mut rig = Rig::new("cake", 1000);
    rig.offer(100, 1, Ecn::Ect0);
    rig.size = 250;
    rig.offer(500, 2, Ecn::Ect0);
    let large = (0..120).filter(|_| rig.take().unwrap().hash == 1).count();
    assert!(large.abs_diff(20) <= 1, "{large}");
    rig.offer(1, 3, Ecn::Ect0);
    assert_eq!(rig.take().unwrap().hash, 3);
}

#[test]
fn the_signalling_rate_grows_as_in_codel_and_decays_again() {
    // The sojourn time passes 5 ms at 6 ms. Then come 100, 100/√2, 100/√3 and 100/√4.
    for (pause, resumes) in [(100, true), (1000, false)] {
        let mut rig = Rig::new("cake", 100);
        rig.offer(20, 1, Ecn::Ect0);
        rig.run(300, 1, Ecn::Ect0);
        assert_eq!(
            Vec::from_iter(rig.signals.drain(..).map(|signal| signal.millis)),
            [106, 177, 235, 285]
        );
        rig.drain();
        rig.run(pause, 1, Ecn::Ect0);
        rig.offer(20, 1, Ecn::Ect0);
        rig.run(100, 1, Ecn::Ect0);
        assert_eq!(rig.marks() > 0, resumes);
    }
}

#[test]
fn blue_drops_an_unresponsive_flow_and_spares_its_neighbour() {
    let mut rig = Rig::new("cake", 100);
    for _ in 0..500 {
        rig.offer(1, 2, Ecn::Ect0);
        rig.run(10, 2, Ecn::Ect0);
    }
    assert!(rig.signals.iter().all(|signal| signal.packet.hash == 1));
    let late = rig.signals.iter().filter(|signal| signal.millis > 3000);
    let count = |cause| late.clone().filter(|signal| signal.cause == Some(cause)).count();
    assert!(count(DropCause::Early) > 20 * count(DropCause::Overflow).max(100));
}

#[test]
fn the_target_follows_the_links_present_rate() {
    let mut rig = Rig::new("cake", 100);
    assert_eq!(rig.gauge("target_ms"), 5.0);
    for bps in [1_000_000, 0] {
        rig.actions.rate = Rate::from_bps(bps);
        rig.offer(1, 1, Ecn::Ect0);
        assert_eq!(rig.gauge("target_ms"), 15.0);
    }
}
