//! The simulator against ns-3. `--nocapture` shows every value.
#![allow(clippy::print_stdout)]

mod chain;
#[path = "../common/mod.rs"]
mod common;

use chain::{Chain, FREE, Flow, Outcome};

/// ns-3 takes a second or two for each seed.
const NS3_SEEDS: u32 = 3;
const OUR_SEEDS: u32 = 20;

fn reno(from: usize, to: usize, rtt_ms: u32) -> Flow {
    Flow { from, to, rtt_ms, rule: "reno" }
}

fn chain(hops: &[[f64; 2]], flows: &[Flow], ack_every: u32) -> Chain {
    let (hops, flows) = (hops.to_vec(), flows.to_vec());
    Chain {
        hops,
        flows,
        queue: "droptail",
        buffer: 32,
        ack_every,
        seconds: 60,
        ns3_min_rto_ms: 200,
        ns3_reno: "TcpLinuxReno",
    }
}

/// Prints both outcomes, and returns whether they agree.
fn agree(name: &str, ours: &Outcome, theirs: &Outcome) -> bool {
    assert_eq!(ours.utilization.len(), theirs.utilization.len());
    println!(
        "{name}\n  ours {:.3} {ours:.3?}\n  ns-3 {:.3} {theirs:.3?}",
        ours.jain(),
        theirs.jain()
    );
    let mut links = ours.utilization.iter().zip(&theirs.utilization);
    links.all(|(ours, theirs)| (ours - theirs).abs() <= 0.03)
        && (ours.jain() - theirs.jain()).abs() <= 0.05
}

fn agree_behind(queues: &[&'static str], name: &str, case: &Chain) {
    for &queue in queues {
        let case = Chain { queue, ..case.clone() };
        let (ours, theirs) = (case.in_fairshare(OUR_SEEDS), case.in_ns3(NS3_SEEDS));
        assert!(agree(&format!("{name}, {queue}"), &ours, &theirs));
    }
}

fn dumbbell() -> Chain {
    chain(&[[4.0, FREE]], &[20, 50, 100].map(|rtt_ms| reno(0, 1, rtt_ms)), 1)
}

fn parking_lot() -> Chain {
    chain(&[[3.0, FREE]; 2], &[reno(0, 2, 60), reno(0, 1, 60), reno(1, 2, 60)], 2)
}

#[test]
#[ignore = "needs ns-3"]
fn a_dumbbell_with_unequal_rtts_agrees_needs_ns3() {
    agree_behind(&["codel", "fq-codel"], "dumbbell", &dumbbell());
}

/// Behind the full queue the longest RTT is 200 ms. ns-3's minimum RTO bounds the whole RTO, which
/// leaves that flow no margin. Linux's and ours is added to the RTT.
#[test]
#[ignore = "needs ns-3"]
fn a_dumbbell_behind_droptail_agrees_with_a_like_minimum_rto_needs_ns3() {
    let ours = dumbbell().in_fairshare(OUR_SEEDS);

    let theirs = Chain { ns3_min_rto_ms: 400, ..dumbbell() }.in_ns3(NS3_SEEDS);
    assert!(agree("dumbbell, droptail, 400 ms in ns-3", &ours, &theirs));
}

#[test]
#[ignore = "needs ns-3"]
fn a_parking_lot_agrees_needs_ns3() {
    agree_behind(&["droptail", "codel"], "parking lot", &parking_lot());
}

/// ns-3's cwnd jumps when a recovery ends. And CoDel's second drop comes about when the first is
/// detected, so that RACK, which ns-3 lacks, often reduces cwnd twice. A longer `interval` ends
/// that race.
#[test]
#[ignore = "needs ns-3"]
fn a_parking_lot_behind_fq_codel_differs_only_by_its_recoveries_needs_ns3() {
    let case = Chain { queue: "fq-codel", ..parking_lot() };
    let (ours, theirs) = (case.in_fairshare(OUR_SEEDS), case.in_ns3(NS3_SEEDS));
    assert!(!agree("parking lot, fq-codel", &ours, &theirs), "the manual lists this as a gap");
    let alike = Chain { ns3_reno: "TcpSteadyReno", ..parking_lot() };
    agree_behind(&["fq-codel:interval=200ms"], "parking lot, no cwnd jump in ns-3", &alike);
}

#[test]
#[ignore = "needs ns-3"]
fn two_way_traffic_agrees_needs_ns3() {
    let flows = [reno(0, 1, 40), reno(0, 1, 80), reno(1, 0, 40), reno(1, 0, 80)];
    let case = chain(&[[3.0, 3.0]], &flows, 2);
    agree_behind(&["droptail", "codel", "fq-codel"], "two-way", &case);
}

/// On a short path Cubic grows as Reno would (RFC 9438, section 4.3), in Linux and here. ns-3 3.37's
/// Cubic lacks that, and so agrees with ours only once Reno stands in for it there.
#[test]
#[ignore = "needs ns-3"]
fn cubic_on_a_short_path_differs_only_by_its_reno_friendly_region_needs_ns3() {
    let with_shortest = |rule| {
        let cubic = Flow { rule: "cubic", ..reno(0, 1, 100) };
        let flows = [Flow { rule, ..reno(0, 1, 10) }, cubic, reno(0, 1, 40)];
        Chain { queue: "codel", buffer: 167, seconds: 30, ..chain(&[[20.0, FREE]], &flows, 1) }
    };
    let ours = with_shortest("cubic").in_fairshare(OUR_SEEDS);
    assert!(agree("Reno in ns-3 at 10 ms", &ours, &with_shortest("reno").in_ns3(1)));
    let theirs = with_shortest("cubic").in_ns3(1);
    assert!(!agree("Cubic in ns-3 at 10 ms", &ours, &theirs), "this ns-3's Cubic has the region");
    assert!(theirs.mbit[0] < 0.8 * ours.mbit[0]);
}
