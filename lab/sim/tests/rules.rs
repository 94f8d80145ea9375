//! The known properties of each published algorithm, in the simulator.

mod simulated;

use fairshare_measure::recording::Summary;
use fairshare_scenario::{Catalog, Scenario};

use simulated::{Runs, assert_in, minute};

const FOUR: &str = "rtt = '50ms'; count = 4; pacing = true; start = '0s..1s'";
const FOUR_MORE: &str = "rtt = '50ms'; count = 4; pacing = true; start = '20s..21s'";

#[test]
fn every_algorithm_fills_a_link() {
    let scenario = minute("10Mbit", &[FOUR]);
    for rule in Catalog::built_in().rules.entries() {
        for queue in ["droptail", "egcn"] {
            let runs = Runs::of(&scenario, &format!("{queue}/{}", rule.name), 1);
            assert!(runs.settled_utilization() > 0.85, "{queue}/{}", rule.name);
        }
    }
}

#[test]
fn tcp_fs_and_tcp_f_regain_the_utilization_that_reno_loses() {
    let join = Scenario::built_in("join").unwrap();
    assert_in(Runs::of(&join, "egcn/reno", 3).mean(|run| run.utilization), ..0.95);
    for setup in ["egcn/tcp-fs", "egcn/tcp-f"] {
        let runs = Runs::of(&join, setup, 5);
        assert_in(runs.mean(|run| run.utilization), 0.96..);
        assert_in(runs.mean(|run| run.periods[1].fairness), 0.95..);
    }
}

#[test]
fn bimodal_yields_to_new_flows_only_if_it_detects_them() {
    let scenario = minute("50Mbit", &[FOUR, FOUR_MORE]);
    let runs = Runs::of(&scenario, "egcn/bimodal", 3);
    assert_in(runs.settled_fairness(), 0.93..);
    assert_in(runs.settled_utilization(), 0.97..);
    assert_in(Runs::of(&scenario, "egcn/bimodal:join=0", 3).settled_fairness(), ..0.8);
}

#[test]
fn new_aimd_yields_to_new_flows_only_with_its_leak() {
    let scenario = minute("50Mbit", &[FOUR, FOUR_MORE]);
    assert_in(Runs::of(&scenario, "egcn/new-aimd", 2).settled_fairness(), 0.995..);
    assert_in(Runs::of(&scenario, "egcn/new-aimd:leak=0", 2).settled_fairness(), ..0.9);
}

#[test]
fn mimd_becomes_fair_only_if_marks_are_proportional_to_rate() {
    let scenario = minute("50Mbit", &["rtt = '50ms'", "rtt = '50ms'; start = '2s'"]);
    assert_in(Runs::of(&scenario, "egcn/mimd", 3).settled_fairness(), ..0.75);
    assert_in(Runs::of(&scenario, "egcn:audience=one-by-rate/mimd", 3).settled_fairness(), 0.9..);
}

#[test]
fn cubic_has_less_rtt_bias_than_reno() {
    let scenario = minute("100Mbit", &["rtt = '50ms'", "rtt = '150ms'"]);
    let bias = |setup| Runs::of(&scenario, setup, 2).ratio(0, 1);
    assert_in(bias("codel/cubic"), ..bias("codel/reno"));
}

#[test]
fn dctcp_fills_a_link_with_a_queue_too_short_for_reno() {
    let scenario = minute("20Mbit", &["rtt = '50ms'; count = 2; pacing = true"]);
    let utilization = |setup| Runs::of(&scenario, setup, 1).settled_utilization();
    assert_in(utilization("step/dctcp"), 0.98..);
    assert_in(utilization("step/reno"), ..0.93);
}

fn changed(mut scenario: Scenario, keys: &[(&str, &str)]) -> Scenario {
    for (key, value) in keys {
        scenario.set(key, value).unwrap();
    }
    scenario
}

/// The shares were measured live, with `linux:cc=bbr` against `linux:cc=cubic` (docs/bbr-l4s.md).
#[test]
fn bbr_takes_from_cubic_what_linuxs_bbr_takes() {
    let linux = [(0.5, 0.75), (1.0, 0.71), (2.0, 0.52), (4.0, 0.42), (8.0, 0.29), (16.0, 0.16)];
    let errors = linux.map(|(bdps, share)| {
        let buffer = format!("{bdps}bdp");
        let scenario =
            changed(Scenario::built_in("bbr-cubic").unwrap(), &[("link.buffer", &buffer)]);
        let ours = |run: &Summary| Some(run.flows[0].throughput_bps? / run.throughput_bps);
        (Runs::of(&scenario, "droptail/bbr", 3).mean(ours) - share).abs()
    });
    errors.iter().for_each(|error| assert_in(*error, ..0.13));
    assert_in(errors.iter().sum::<f64>() / 6.0, ..0.05);
}

#[test]
fn bbr_fills_a_link_with_one_percent_loss() {
    let scenario = changed(minute("20Mbit", &["rtt = '40ms'"]), &[("link.loss", "1%")]);
    let kept = |setup| Runs::of(&scenario, setup, 1).mean(|run| Some(run.goodput_bps / 20e6));
    assert_in(kept("droptail/bbr"), 0.9..);
    assert_in(kept("droptail/cubic"), ..0.25);
}

#[test]
fn bbr3_loses_far_less_than_bbr_in_a_shallow_buffer() {
    let flows = minute("20Mbit", &["rtt = '40ms'; count = 4; start = '0s..1s'"]);
    let scenario = changed(flows, &[("link.buffer", "0.25bdp")]);
    let [bbr, bbr3] = ["droptail/bbr", "droptail/bbr3"].map(|setup| Runs::of(&scenario, setup, 1));
    assert_in(bbr3.0[0].drops as f64 / bbr.0[0].drops as f64, ..0.2);
    assert_in(bbr3.settled_utilization(), 0.95..);
}

#[test]
fn prague_shares_with_cubic_behind_dualpi2_and_hardly_queues() {
    for (megabits, rtt) in [(10, "10ms"), (10, "50ms"), (40, "20ms"), (200, "10ms"), (200, "50ms")]
    {
        let keys = [("link.rate", &*format!("{megabits}Mbit")), ("flow.rtt", rtt)];
        let scenario = changed(Scenario::built_in("l4s").unwrap(), &keys);
        let runs = Runs::of(&scenario, "dualpi2/prague", if megabits < 100 { 5 } else { 1 });
        let l4s_delay =
            runs.mean(|run| run.links[0].queues[1].settled_queue_delay_ms.as_ref()?.p99);
        assert_in(l4s_delay, ..2.0);
        assert_in(runs.settled_utilization(), 0.95..);
        assert_in(runs.ratio(0, 1), 1.0 / 2.5..2.5);
    }
}
