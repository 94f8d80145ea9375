//! What docs/level.md promises, in the simulator.

#[path = "../examples/level_draw/draw.rs"]
mod draw;
mod simulated;

use std::path::Path;

use fairshare_scenario::Scenario;

use draw::Dumbbell;
use simulated::{Runs, assert_in, minute};

const LEVEL: &str = "egcn/level";

fn built_in(name: &str, seeds: u64) -> Runs {
    Runs::of(&Scenario::built_in(name).unwrap(), LEVEL, seeds)
}

#[test]
fn join_is_fair_in_every_period_with_a_full_link_and_a_short_queue() {
    let runs = built_in("join", 20);
    for period in 0..3 {
        assert_in(runs.mean(|run| run.periods[period].fairness), 0.99..);
    }
    assert_in(runs.mean(|run| run.utilization), 0.97..);
    assert_in(runs.mean(|run| run.queue_delay_ms.mean), ..10.0);
}

#[test]
fn unequal_rtts_get_equal_rates_even_with_jitter() {
    for name in ["level/rtts", "level/jitter"] {
        assert_in(built_in(name, 3).settled_fairness(), 0.995..);
    }
}

#[test]
fn shares_follow_weights() {
    let runs = built_in("level/weights", 3);
    assert_in(runs.ratio(1, 0) / 2.0, 0.95..1.05);
    assert_in(runs.ratio(2, 0) / 4.0, 0.95..1.05);
}

#[test]
fn it_recovers_from_changes_of_route_and_rate_and_from_idling() {
    for name in ["level/route-change", "level/rate-change", "level/idle"] {
        let runs = built_in(name, 2);
        for (period, min) in [(1, 0.93), (2, 0.99), (3, 0.93), (4, 0.99)] {
            assert_in(runs.mean(|run| run.periods[period].fairness), min..);
            assert_in(runs.mean(|run| run.periods[period].utilization), min - 0.02..);
        }
    }
}

#[test]
fn reno_keeps_its_share_beside_it() {
    for rtt in [10, 25, 50] {
        let flow = format!("rtt = '{rtt}ms'; start = '0s..1s'");
        let scenario = minute("20Mbit", &[&flow, &format!("{flow}; rule = 'reno'")]);
        assert_in(Runs::of(&scenario, LEVEL, 2).ratio(1, 0), 0.7..);
    }
}

#[test]
fn it_matches_renos_goodput_behind_other_queues() {
    for queue in ["droptail", "red", "codel"] {
        for (count, rtt) in [(1, 50), (4, 10), (20, 50)] {
            let flows = format!("rtt = '{rtt}ms'; start = '0s..1s'; count = {count}");
            let scenario = minute("20Mbit", &[&flows]);
            let goodput = |rule| {
                Runs::of(&scenario, &format!("{queue}/{rule}"), 1).mean(|run| Some(run.goodput_bps))
            };
            assert_in(goodput("level") / goodput("reno"), 0.95..);
        }
    }
}

#[test]
fn it_fills_the_link_beside_short_transfers_and_under_random_loss() {
    let long = "rtt = '30ms'; count = 3";
    let short = "rtt = '30ms'; arrivals = '12/s'; size = 'pareto:mean=150kB,shape=1.3'";
    assert_in(Runs::of(&minute("60Mbit", &[long, short]), LEVEL, 2).settled_utilization(), 0.87..);
    let mut lossy = minute("60Mbit", &[long]);
    lossy.set("link.loss", "0.2%").unwrap();
    assert_in(Runs::of(&lossy, LEVEL, 2).settled_utilization(), 0.95..);
}

#[test]
fn a_shallow_buffer_is_shared_fairly_and_a_bloated_one_stays_short() {
    let with_buffer = |buffer| {
        let mut scenario =
            minute("60Mbit", &["rtt = '15ms'; count = 2", "rtt = '90ms'; count = 2"]);
        scenario.set("link.buffer", buffer).unwrap();
        Runs::of(&scenario, LEVEL, 2)
    };
    assert_in(with_buffer("30p").settled_fairness(), 0.95..);
    assert_in(with_buffer("2s").mean(|run| run.settled.as_ref()?.mean_queue_delay_ms), ..35.0);
}

#[test]
fn random_scenarios_are_fair_and_late_flows_converge() {
    let mut convergence_rtts = Vec::new();
    for dumbbell in Dumbbell::draw(3, 15) {
        let run = |late_start_s| {
            let text = dumbbell.scenario(late_start_s, None);
            Runs::of(&Scenario::parse(Path::new("drawn"), &text).unwrap(), LEVEL, 1)
        };
        let together = run(None);
        assert_in(together.settled_fairness(), 0.98..);
        assert_in(together.settled_utilization(), 0.95..);
        let seconds = run(Some(30)).mean(|run| run.flows.last()?.convergence_s.or(Some(f64::MAX)));
        convergence_rtts.push(seconds * 1e3 / dumbbell.longest_rtt_ms());
    }
    convergence_rtts.sort_by(f64::total_cmp);
    assert_in(convergence_rtts[convergence_rtts.len() / 2], ..25.0);
}
