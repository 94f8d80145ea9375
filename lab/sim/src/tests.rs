use std::path::Path;

use fairshare_measure::recording::{Run, Summary};
use fairshare_scenario::plan::Plan;
use fairshare_scenario::{Catalog, Scenario};
use fairshare_units::{Duration, Random, Spec};

use super::{Control, Simulation, round_length, run};

pub(crate) fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[random.bits() as usize % choices.len()]
}

pub(crate) fn parse(text: &str) -> Scenario {
    Scenario::parse(Path::new("test"), text).unwrap()
}

/// Runs one `flow` table behind DropTail, on a 10 Mbit/s `link` with 1,040-byte packets.
fn simulate_in_full(duration: &str, link: &str, flow: &str) -> Run {
    let rate = if link.contains("rate") { "" } else { "rate = '10Mbit'" };
    let text = format!(
        "duration = '{duration}'\n[link]\npacket = 1040\n{rate}\n{link}\n[[flow]]\n{flow}\n[[setup]]"
    );
    let scenario = parse(&text);
    run(&Plan::all(&scenario, &Catalog::built_in(), &[1]).unwrap()[0], &Control::none())
}

fn simulate(duration: &str, link: &str, flow: &str) -> Summary {
    simulate_in_full(duration, link, flow).summary
}

#[track_caller]
pub(crate) fn within(value: Option<f64>, min: f64, max: f64) {
    assert!(
        value.is_some_and(|value| (min..=max).contains(&value)),
        "{value:?} is not in {min}..{max}"
    );
}

#[test]
fn the_length_of_a_round_never_changes_the_outcome() {
    let text = "duration = '6s'
        link = { rate = '10Mbit, 0Mbit@2s, 30Mbit@2.5s', loss = '0.5%', jitter = '1ms' }
        flow = [
            { rtt = '50ms, 8ms@3s', count = 3, pause = '1s..1.5s', stop = '5s' },
            { rtt = '20ms..80ms', arrivals = '20/s', size = '30kB', ecn = false },
            { rtt = '30ms', start = '0.5s', constant = '2Mbit', pause = '4s..4.5s' },
        ]
        setup = [{ queue = 'egcn', rule = 'level' }, { queue = 'fq-codel' }, { queue = 'red' }]";
    let scenario = parse(text);
    for plan in Plan::all(&scenario, &Catalog::built_in(), &[1]).unwrap() {
        assert_eq!(round_length(&plan), Duration::from_millis(8));
        let in_rounds_of =
            |nanos| Simulation::new(&plan, Duration::from_nanos(nanos)).run(&Control::none());
        // Rounds of a nanosecond process every event in global order.
        let exact = in_rounds_of(1);
        assert!(in_rounds_of(8_000_000) == exact && in_rounds_of(1_234_567) == exact);
    }
}

#[test]
fn slow_start_doubles_each_rtt() {
    // 10 + 20 + 40 segments, and one byte in a fourth round: three and a half RTTs.
    let summary = simulate("2s", "rate = '10Gbit'", "rtt = '100ms'\nsize = '70001B'");
    within(summary.flows[0].completion_s, 0.35, 0.351);
    assert_eq!((summary.packets, summary.goodput_bps * 2.0 / 8.0), (71, 70_001.0));
}

#[test]
fn a_transfer_is_delivered_exactly_once_under_heavy_loss() {
    let summary = simulate(
        "1000s",
        "loss = '20%'\njitter = '10ms'",
        "rtt = '20ms'\nsize = '300kB'\ncount = 4",
    );
    assert_eq!(summary.completion_s.unwrap().finished, 4);
    assert_eq!(summary.goodput_bps * 1000.0 / 8.0, 1_200_000.0);
    assert!(summary.retransmits >= summary.losses + summary.drops && summary.losses > 200);
}

#[test]
fn goodput_under_light_loss_follows_the_square_root_law() {
    // Mathis et al.: 1.31 · 8,000 bits / (50 ms · √0.001) = 6.6 Mbit/s.
    let summary = simulate("600s", "rate = '1Gbit'\nloss = '0.1%'", "rtt = '50ms'");
    within(summary.flows[0].goodput_bps, 6.0e6, 7.2e6);
}

#[test]
fn rtos_back_off() {
    // The initial cwnd, a probe at 0.1 s, and RTOs at 0.35, 0.85, 1.85 and so on to 31.85 s.
    let summary = simulate("60s", "loss = '100%'", "rtt = '50ms'");
    assert_eq!((summary.packets, summary.retransmits), (18, 7));
}

#[test]
fn a_flow_resumes_after_an_outage() {
    let summary = simulate("30s", "rate = '10Mbit, 0Mbit@5s, 10Mbit@8s'", "rtt = '50ms'");
    within(summary.utilization, 0.9, 1.0);
}

#[test]
fn flows_survive_spurious_rtos_whose_retransmissions_are_dropped() {
    // The initial cwnds wait out the outage in the queue, and fill it.
    for (recovery, queues) in [("classic", "pie red droptail"), ("rack", "codel red droptail")] {
        let mut scenario = parse(&format!(
            "duration = '40s'\nrecovery = '{recovery}'\nperiods = ['30s']
            link = {{ rate = '0, 800kbit@1.5s' }}\nflow = [{{ rtt = '30ms', count = 3 }}]"
        ));
        scenario.cross(&Vec::from_iter(queues.split(' ').map(Spec::named)), &[Spec::named("reno")]);
        for plan in Plan::all(&scenario, &Catalog::built_in(), &[1, 2, 3]).unwrap() {
            for flow in run(&plan, &Control::none()).summary.flows {
                within(flow.period_throughput_bps[1], 50e3, 600e3);
            }
        }
    }
}

#[test]
fn the_rto_is_at_most_a_minute() {
    // After the probe at 2 s, RTOs fire at 5, 11, 23, 47, 95, 155, 215 and 275 s.
    assert_eq!(simulate("300s", "loss = '100%'", "rtt = '1s'").retransmits, 8);
}

#[test]
fn a_bdp_of_buffer_keeps_one_reno_flow_busy_and_bounds_its_delay() {
    let settled = simulate("100s", "buffer = '50ms'", "rtt = '50ms'");
    within(settled.settled.unwrap().utilization, 0.99, 1.0);
    within(settled.queue_delay_ms.max, 49.0, 50.1);
}

#[test]
fn jitter_causes_no_retransmissions() {
    let summary =
        simulate("10s", "jitter = '30ms'\nbuffer = '10000p'", "rtt = '20ms'\nsize = '2MB'");
    assert_eq!((summary.packets, summary.retransmits), (2000, 0));
}

#[test]
fn constant_flows_ignore_congestion() {
    // 15 Mbit/s into 10 for 8 s: 14,423 packets, of which the link takes 9,615 and the buffer 60.
    let summary =
        simulate("20s", "", "rtt = '50ms'\nconstant = '15Mbit'\nstop = '10s'\npause = '5s..7s'");
    assert!((summary.packets + summary.drops).abs_diff(14_423) <= 1);
    assert!(summary.packets.abs_diff(9_615 + 2 * 60) <= 4, "{}", summary.packets);
}

#[test]
fn a_slow_link_has_correct_totals() {
    let summary = simulate("600s", "rate = '64kbit'\nbuffer = '8p'", "rtt = '100ms'");
    within(Some(summary.throughput_bps), 63_000.0, 64_000.0);
    within(summary.flows[0].goodput_bps, 56_000.0, 64_000.0 * 1000.0 / 1040.0);
}

#[test]
fn pauses_stops_and_route_changes_show_in_the_series() {
    let flow = "rtt = '20ms, 200ms@6s'\npause = '2s..3s'\nstop = '9s'";
    let series = simulate_in_full("10s", "buffer = '10p'", flow).series.unwrap();
    let step = |seconds: f64| (seconds / series.step_s) as usize;
    let flow = &series.flows[0];
    assert_eq!([2.5, 9.5].map(|time| flow.throughput_bps[step(time)]), [None, None]);
    within(flow.throughput_bps[step(5.0)].map(f64::from), 1e6, 11e6);
    within(flow.rtt_ms[step(5.0)].map(f64::from), 20.0, 31.0);
    within(flow.rtt_ms[step(8.5)].map(f64::from), 199.0, 211.0);
}

#[test]
fn pacing_spreads_slow_starts_bursts() {
    // 10 + 20 + 40 + 80 segments; the last round sends two for each that leaves, and queues 40.
    let mean_delay = |pacing| {
        simulate("2s", "", &format!("rtt = '300ms'\nsize = '150kB'\npacing = {pacing}"))
            .queue_delay_ms
            .mean
    };
    within(mean_delay(false), 8.0, 20.0);
    within(mean_delay(true), 0.0, 1.0);
}

#[test]
fn a_healthy_run_has_no_warnings() {
    for name in ["equal-rtt", "join", "mixed-rtt"] {
        let scenario = Scenario::built_in(name).unwrap();
        for plan in Plan::all(&scenario, &Catalog::built_in(), &[1]).unwrap() {
            assert_eq!(run(&plan, &Control::none()).summary.diagnostics, [], "{name}");
        }
    }
}
