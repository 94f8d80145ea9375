//! Networks of several links, and ACKs that cross them.

use fairshare_measure::recording::Summary;
use fairshare_scenario::Catalog;
use fairshare_scenario::plan::Plan;
use fairshare_units::Random;

use super::tests::{parse, within};
use super::{Control, run};

fn simulate(text: &str) -> Summary {
    run(&Plan::new(&parse(text), 0, &Catalog::built_in(), 1).unwrap(), &Control::none()).summary
}

/// One flow on 10 Mbit/s, whose ACKs cross a link with the keys in `back`.
fn with_reverse_path(setup: &str, back: &str, flow: &str) -> Summary {
    simulate(&format!(
        "duration = '30s'\nsetup = [{{ {setup} }}]
        link = [{{ name = 'out', rate = '10Mbit' }}, {{ name = 'back', {back} }}]
        [[flow]]\nrtt = '40ms'\npath = ['out']\nback = ['back']\n{flow}"
    ))
}

#[test]
fn the_rtt_includes_the_serialization_of_data_and_acks() {
    // A packet takes 1 ms and then 2, and an ACK 4. The third packet waits for that ACK.
    let summary = simulate(
        "duration = '1s'
        link = [
            { name = 'a', rate = '10Mbit' }, { name = 'b', rate = '5Mbit' },
            { name = 'back', rate = '104kbit' },
        ]
        [[flow]]\nrtt = '100ms'\nsize = '3630B'\ninitial_window = 2
        path = ['a', 'b']\nback = ['back']",
    );
    // The noise adds up to 2 ms.
    within(summary.flows[0].completion_s, 0.160, 0.162);
}

#[test]
fn acks_load_the_reverse_path_and_delayed_acks_half_as_much() {
    for (ack_every, min, max) in [(1, 0.99, 1.01), (2, 0.5, 0.55)] {
        let summary = with_reverse_path("", "rate = '1Mbit'", &format!("ack_every = {ack_every}"));
        let [out, back] = [0, 1].map(|link| summary.links[link].utilization.unwrap());
        within(Some(out), 0.97, 1.0);
        within(Some(back / (10.0 * out * 52.0 / 1250.0)), min, max);
    }
}

#[test]
fn a_slow_reverse_path_limits_throughput() {
    // 104 kbit/s carry 250 ACKs a second.
    let summary = with_reverse_path("", "rate = '104kbit', buffer = '100000p'", "threshold = 20");
    within(Some(summary.throughput_bps), 2.5e6, 2.6e6);
}

#[test]
fn lost_acks_cause_no_retransmissions_and_hide_no_marks() {
    for back in ["loss = '30%'", "reorder = '30%,late=5ms', duplicate = '30%'"] {
        let [clean, disturbed] = ["loss = '0%'", back].map(|back| {
            let setup = "queue = 'step', rule = 'dctcp'";
            with_reverse_path(setup, &format!("rate = '10Mbit', {back}"), "threshold = 40")
        });
        assert_eq!((disturbed.retransmits, disturbed.drops), (0, 0), "{back}");
        within(disturbed.links[0].utilization, clean.links[0].utilization.unwrap() - 0.03, 1.0);
        let delay = |run: &Summary| run.links[0].queue_delay_ms.mean.unwrap();
        within(Some(delay(&disturbed) / delay(&clean)), 0.7, 1.3);
    }
}

#[test]
fn reordering_and_duplicates_hurt_only_the_classic_recovery() {
    let goodput = |recovery| {
        simulate(&format!(
            "duration = '30s'\nrecovery = '{recovery}'\nflow = [{{ rtt = '40ms' }}]
            link = {{ rate = '10Mbit', reorder = '2%,late=15ms', duplicate = '1%' }}"
        ))
        .goodput_bps
    };
    within(Some(goodput("rack")), 9e6, 9.6e6);
    within(Some(goodput("classic")), 1e6, 5e6);
}

#[test]
fn a_flow_that_joins_a_long_queue_has_no_spurious_rto() {
    let summary = simulate(
        "duration = '12s'\nlink = { rate = '2Mbit', buffer = '10000p' }
        flow = [{ rtt = '10ms', initial_window = 200, threshold = 200 },
                { rtt = '10ms', start = '10s', size = '5kB' }]",
    );
    within(summary.flows[1].completion_s, 1.0, 1.2);
    assert_eq!(summary.retransmits, 0);
}

#[test]
fn behind_fq_codel_flows_of_random_networks_get_their_max_min_shares() {
    let mut errors = Vec::new();
    for seed in 0..20 {
        let random = &mut Random::new(seed, "network");
        let links = 2 + seed as usize % 5;
        let mut text = "duration = '40s'\nperiods = ['10s']\n".to_string();
        text += "setup = [{ queue = 'fq-codel', rule = 'cubic' }]\n";
        for link in 0..links {
            let mbit = 4 + random.bits() % 17;
            text += &format!("[[link]]\nname = 'l{link}'\nrate = '{mbit}Mbit'\n");
        }
        for flow in 0..2 * links {
            let crossed = (0..links).filter(|&link| link == flow || random.chance(0.3));
            let path = Vec::from_iter(crossed.map(|link| format!("l{link}")));
            if !path.is_empty() {
                text += &format!("[[flow]]\nrtt = '30ms'\nstart = '0s..1s'\npath = {path:?}\n");
            }
        }
        errors.extend(simulate(&text).flows.iter().map(|flow| {
            (flow.period_throughput_bps[1].unwrap() / flow.fair_share_bps.unwrap() - 1.0).abs()
        }));
    }
    errors.sort_by(f64::total_cmp);
    within(Some(errors[errors.len() / 2]), 0.0, 0.1);
}
