//! Checks each formula against a Monte Carlo run, the real senders, or a value worked out by hand.

use fairshare_measure::jain;
use fairshare_scenario::Catalog;
use fairshare_units::{Duration, Random};

use super::chain::Chain;
use super::fluid::{Fluid, InitialFlow};
use super::signal_rate::UnequalFlows;
use super::versus::Competition;
use super::{Mimd, step};

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected} ±{tolerance}");
}

fn start(rule: &str, window: f64) -> InitialFlow {
    let rule = Catalog::built_in().rules.choose(&rule.parse().unwrap()).unwrap();
    InitialFlow { rule, window, weight: 1.0 }
}

fn worked_example(rule: &str) -> step::Outcome {
    step::run(&[start(rule, 10.0), start(rule, 140.0)], 600.0, 20).unwrap()
}

#[test]
fn aimd_halves_the_gap_each_cycle_at_three_quarters_efficiency() {
    let outcome = worked_example("reno");
    // 130 / 2^8 is the first gap below a packet. The first cycle takes 225 rounds, the rest 150.
    assert_eq!(outcome.cycles_to_fairness, Some(8));
    assert_near(outcome.round_trips_to_fairness.unwrap(), 225.0 + 7.0 * 150.0, 1e-4);
    assert_near(outcome.cycles[19].efficiency, 0.75, 1e-6);
    // A window that is spread evenly from 150 to 300.
    assert_near(outcome.cycles[19].smoothness, 150.0 / 12f64.sqrt() / 225.0, 1e-5);
}

#[test]
fn published_new_aimd_follows_its_worked_example() {
    let outcome = worked_example("new-aimd:leak=0");
    for (cycle, added) in outcome.cycles.iter().zip([225.0, 37.5, 18.75, 9.375]) {
        assert_near(cycle.round_trips, added, 1e-5);
    }
    assert_eq!(outcome.cycles_to_fairness, Some(8));
    assert_near(outcome.cycles[7].efficiency, 1.0 - 150.0 / (4.0 * 64.0 * 600.0), 1e-7);
}

#[test]
fn bimodal_is_fair_after_two_cycles_in_proportion_to_weight() {
    let flows = [start("bimodal", 140.0), InitialFlow { weight: 3.0, ..start("bimodal", 10.0) }];
    let outcome = step::run(&flows, 600.0, 6).unwrap();
    assert_eq!(outcome.cycles_to_fairness, Some(2));
    assert_near(outcome.cycles[5].peak_windows[1], 450.0, 1e-4);
    assert_near(outcome.cycles[5].efficiency, 1.0 - 1.0 / 16.0, 1e-6);
}

#[test]
fn with_a_buffer_the_fair_share_rules_find_the_knee_and_pay_back_once() {
    for (rule, first) in [("tcp-fs", 200.0), ("tcp-f", 240.0)] {
        let flows = [start(rule, 20.0), start(rule, 100.0)];
        let cycles = step::run_with_buffer(&flows, 400.0, 400.0, 2).unwrap().cycles;
        assert_near(cycles[0].cut_windows[0], first, 3.0);
        assert_near(cycles[0].cut_windows[1], 400.0 - first, 3.0);
        assert_near(cycles[1].cut_windows[0], 200.0, 3.0);
    }
}

#[test]
fn mimd_keeps_its_first_ratio() {
    let outcome = worked_example("scalable");
    assert_eq!(outcome.cycles_to_fairness, None);
    assert_near(outcome.cycles[19].peak_windows[0], 40.0, 1e-4);
}

#[test]
fn equal_windows_are_fair_from_the_start() {
    let outcome = step::run(&[start("reno", 50.0), start("reno", 50.0)], 100.0, 3).unwrap();
    assert_eq!(outcome.cycles_to_fairness, Some(0));
    assert_eq!((outcome.cycles[0].round_trips, outcome.cycles[0].efficiency), (0.0, 1.0));
}

/// One signal, on two rates that are kept as their ratio.
fn signal(ratio: f64, chain: Chain, random: &mut Random) -> f64 {
    match (random.chance(chain.asynchronous), random.chance(ratio / (1.0 + ratio))) {
        (false, _) => ratio,
        (true, true) => ratio * (1.0 - chain.b),
        (true, false) => ratio / (1.0 - chain.b),
    }
}

const CHAINS: [Chain; 3] = [
    Chain { b: 0.125, asynchronous: 1.0 },
    Chain { b: 0.125, asynchronous: 0.25 },
    Chain { b: 0.5, asynchronous: 0.5 },
];

#[test]
fn the_steady_state_is_where_a_random_walk_spends_its_signals() {
    const SIGNALS: u32 = 1_000_000;
    for chain in CHAINS {
        let (mut random, mut ratio) = (Random::new(1, "walk"), 1.0);
        let mut visits = std::collections::BTreeMap::new();
        for _ in 0..SIGNALS {
            ratio = signal(ratio, chain, &mut random);
            *visits.entry(chain.state_of(ratio).round() as i32).or_insert(0.0) += 1.0;
        }
        for (state, probability) in chain.steady_state() {
            assert_near(
                visits.get(&state).unwrap_or(&0.0) / f64::from(SIGNALS),
                probability,
                0.004,
            );
        }
    }
}

#[test]
fn the_long_run_index_is_that_of_real_senders_over_time() {
    // A deep cut, so that states last for very unequal times.
    let chain = Chain { b: 0.5, asynchronous: 1.0 };
    let flow = start("mimd:a=0.05,b=0.5", 1e5);
    let mut link = Fluid::new(&[flow.clone(), flow], 2e5).unwrap();
    let (mut random, mut time, mut sum) = (Random::new(1, "senders"), 0.0, 0.0);
    for _ in 0..30_000 {
        let rounds = link.fill(|_, _, _| {}).unwrap();
        let windows = link.windows();
        let notified = usize::from(random.chance(windows[1] / 2e5));
        time += rounds;
        sum += rounds * jain(windows).unwrap();
        link.signal(|flow| flow == notified);
    }
    assert_near(chain.long_run_jain(), sum / time, 0.003);
}

#[test]
fn unfairness_decays_by_the_second_eigenvalue() {
    for chain in CHAINS {
        // By `early`, the faster modes have died away.
        let early = (1.0 / (chain.b * chain.asynchronous)) as usize * 2;
        let (mut random, mut sums) = (Random::new(1, "decay"), vec![0.0; 2 * early + 1]);
        for _ in 0..100_000 {
            let mut ratio: f64 = 3.0;
            for sum in &mut sums {
                *sum += ratio.ln();
                ratio = signal(ratio, chain, &mut random);
            }
        }
        let decay = (sums[2 * early] / sums[early]).powf(1.0 / early as f64);
        assert_near((1.0 - chain.second_eigenvalue()) / (1.0 - decay), 1.0, 0.04);
    }
}

#[test]
fn the_time_to_fairness_is_that_of_a_random_walk() {
    for chain in CHAINS {
        let (mut random, mut signals) = (Random::new(1, "passage"), 0.0);
        for _ in 0..20_000 {
            let mut ratio = (1.0 - chain.b).powi(-12);
            while ratio > 1.001 {
                ratio = signal(ratio, chain, &mut random);
                signals += 1.0;
            }
        }
        assert_near(chain.signals_to_fairness(-12) / (signals / 20_000.0), 1.0, 0.015);
        assert_eq!(chain.signals_to_fairness(0), 0.0);
    }
}

#[test]
fn the_chain_has_values_at_its_limits() {
    for b in [0.001, 0.999] {
        let chain = Chain { b, asynchronous: 1.0 };
        assert!((0.5..1.0).contains(&chain.long_run_jain()));
        assert!((0.0..1.0).contains(&chain.second_eigenvalue()));
        assert!(chain.signals_to_fairness(20_000).is_finite());
    }
}

/// The mean shares of Scalable flows that are notified one at a time, at random moments.
fn shares_under_random_signals(rtts: [f64; 3], rate: f64) -> [f64; 3] {
    const SIGNALS: u32 = 300_000;
    let (mut random, mut shares, mut means) = (Random::new(1, "shares"), [1.0; 3], [0.0; 3]);
    for _ in 0..SIGNALS {
        let wait = random.exponential() / rate;
        (0..3).for_each(|flow| shares[flow] *= 1.01f64.powf(wait / rtts[flow]));
        let total: f64 = shares.iter().sum();
        shares = shares.map(|share| share / total);
        (0..3).for_each(|flow| means[flow] += shares[flow] / f64::from(SIGNALS));
        let draw = random.uniform();
        shares[usize::from(draw > shares[0]) + usize::from(draw > shares[0] + shares[1])] *= 0.875;
    }
    means
}

#[test]
fn the_slowest_flow_lives_only_above_the_minimum_signal_rate() {
    let flows = UnequalFlows::new(Mimd::SCALABLE, &[20, 40, 80].map(Duration::from_millis));
    // (50 − 12.5 + 25 − 12.5) RTTs per second, times log 1.01 / log (8/7).
    assert_near(flows.min_rate(), 3.726, 0.001);
    // At 0.9 the rate still outweighs the largest difference in growth, which is not enough.
    for factor in [0.3, 0.9, 1.2, 1.7] {
        let rate = factor * flows.min_rate();
        let found = shares_under_random_signals([0.02, 0.04, 0.08], rate);
        assert_eq!(found[2] > 0.01, factor > 1.0, "{found:?} at {factor}");
        for (found, expected) in found.into_iter().zip(flows.shares(rate)) {
            assert_near(found, expected, 0.005);
        }
    }
}

fn competition(bdp: f64, aimd_flows: u32) -> Competition {
    let rtt = Duration::from_secs(1);
    Competition {
        packets_per_sec: bdp,
        mimd: Mimd::SCALABLE,
        mimd_rtt: rtt,
        alpha: 1.0,
        beta: 0.5,
        aimd_rtt: rtt,
        aimd_flows,
    }
}

/// The last cycle of a Scalable flow, which is first, against Reno flows.
fn real_competition(bdp: f64, aimd_flows: usize) -> step::Cycle {
    let mut flows = vec![start("reno", 2.0); aimd_flows + 1];
    flows[0] = start("scalable", 10.0);
    step::run(&flows, bdp, 500).unwrap().cycles.pop().unwrap()
}

#[test]
fn real_senders_settle_in_the_equilibrium() {
    for (bdp, flows) in [(100.0, 1), (1000.0, 1), (1000.0, 8)] {
        let (expected, found) =
            (competition(bdp, flows).equilibrium(), real_competition(bdp, flows as usize));
        assert_near(found.mean_windows[0] / expected.mimd.mean_window, 1.0, 0.002);
        assert_near(found.mean_windows[1], expected.aimd.mean_window, 0.05);
        assert_near(found.round_trips, expected.seconds_between_signals, 0.05);
    }
}

#[test]
fn the_thresholds_are_where_real_senders_draw_level_or_starve() {
    let one = competition(500.0, 1).equilibrium();
    let level = real_competition(one.threshold_bdp_packets, 1).mean_windows;
    assert_near(level[0] / level[1], 1.0, 0.01);
    // A starved flow keeps the minimum window.
    assert_near(real_competition(0.9 * one.starving_bdp_packets, 1).cut_windows[0], 2.0, 1e-9);
    assert_eq!(competition(0.9 * one.starving_bdp_packets, 1).equilibrium().mimd.peak_window, 0.0);

    let aimd_wins = |flows: f64| {
        let windows = real_competition(500.0, flows as usize).mean_windows;
        windows[1..].iter().sum::<f64>() > windows[0]
    };
    assert!(aimd_wins(one.aimd_flows_to_match.ceil()));
    assert!(!aimd_wins(one.aimd_flows_to_match.floor()));
}
