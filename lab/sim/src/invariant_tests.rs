//! Invariants that hold in every run, whatever the scenario.

use std::path::PathBuf;
use std::sync::Arc;

use fairshare_measure::recording::Summary;
use fairshare_router::link::{Capacity, Link, Loss, Trace};
use fairshare_router::network::Network;
use fairshare_router::queue::{Actions, Discipline, DropCause, Packet};
use fairshare_scenario::plan::Plan;
use fairshare_scenario::{Catalog, Scenario};
use fairshare_units::{Code, Duration, Random, Spec, Time};
use rayon::prelude::*;

use super::tests::{parse, pick};
use super::{Control, Simulation, round_length, run};

/// One of `choices` now and then, and otherwise nothing.
fn sometimes(random: &mut Random, choices: &[&'static str]) -> &'static str {
    if random.chance(0.25) { pick(random, choices) } else { "" }
}

/// The keys of a link that is slow, lossy or often down, and may have any other impairment.
fn adverse_link(random: &mut Random) -> String {
    let rates = ["16kbit", "64kbit", "300kbit", "1Mbit", "3Mbit"];
    let (first, second) = (pick(random, &rates), pick(random, &rates));
    let rate = match pick(random, &[0, 1, 2]) {
        0 => first.to_string(),
        1 => format!("0, {first}@{}", pick(random, &["0.3s", "1s", "4s"])),
        _ => format!("{first}, 0@3s, {second}@{}", pick(random, &["3.3s", "5s", "15s"])),
    };
    let loss = pick(random, &["0%", "0%", "2%", "25%", "gilbert:enter=2%,leave=10%"]);
    let (buffer, jitter) = (pick(random, &[16, 32, 200]), pick(random, &[0, 0, 5, 300]));
    let extras = [
        &["reorder = '2%'", "reorder = '30%,late=400ms'"][..],
        &["duplicate = '1%'", "duplicate = '40%'"],
        &["aggregate = '4ms'", "aggregate = '250ms'"],
        &["police = 'rate=200kbit,burst=10kB'"],
    ];
    let extras = extras.map(|choices| sometimes(random, choices)).join("\n");
    format!(
        "rate = '{rate}'\nbuffer = '{buffer}p'\nloss = '{loss}'\njitter = '{jitter}ms'\n{extras}"
    )
}

/// Some of the first `links`, in any order.
fn route(random: &mut Random, links: usize, probability: f64) -> Vec<String> {
    let mut names = Vec::new();
    for link in 0..links {
        if random.chance(probability) {
            names.insert(random.bits() as usize % (names.len() + 1), format!("l{link}"));
        }
    }
    names
}

/// The keys of a `[[flow]]` table, but for its path.
fn adverse_flows(random: &mut Random, links: usize, recovery: &str) -> String {
    let rtt = pick(random, &["2ms", "40ms", "10ms..400ms", "20ms, 900ms@8s", "500ms, 5ms@8s"]);
    let common = format!("rtt = '{rtt}'\ncount = {}\nstart = '0s..1s'", pick(random, &[1, 2, 4]));
    if random.chance(0.1) {
        return format!("{common}\nconstant = '200kbit'");
    }
    let kinds = ["", "", "size = '40kB'", "pause = '2s..6s'", "stop = '20s'", "pacing = true"];
    let transport = [
        if recovery == "rack" { &["ack_every = 2", "ack_every = 2"][..] } else { &[""] },
        &["min_rto = '1ms'", "min_rto = '1s'"],
        &["initial_window = 2", "initial_window = 60", "threshold = 4"],
    ];
    let transport = transport.map(|choices| sometimes(random, choices)).join("\n");
    let (ecn, kind, back) = (random.chance(0.5), pick(random, &kinds), route(random, links, 0.3));
    format!("{common}\necn = {ecn}\n{kind}\n{transport}\nback = {back:?}")
}

/// Forty seconds of a few flows, on up to three adverse links.
fn adverse_scenario(seed: u64, catalog: &Catalog) -> (String, Scenario) {
    let random = &mut Random::new(seed, "scenario");
    let queue = pick(random, &Vec::from_iter(catalog.queues.entries())).name;
    let rule = pick(random, &Vec::from_iter(catalog.rules.entries())).name;
    let recovery = pick(random, &["rack", "rack", "rack", "classic"]);
    let mut text = format!(
        "duration = '40s'\nrecovery = '{recovery}'\nsetup = [{{ queue = '{queue}', rule = '{rule}' }}]"
    );
    let links = pick(random, &[1, 1, 2, 3]);
    for link in 0..links {
        text += &format!("\n[[link]]\nname = 'l{link}'\n{}", adverse_link(random));
    }
    // Each link begins the path of a table, so that none is unused.
    for table in 0..pick(random, &[1, 2, 3]).max(links) {
        let first = format!("l{}", table % links);
        let mut path = route(random, links, 0.4);
        path.retain(|name| *name != first);
        path.insert(0, first);
        text += &format!("\n[[flow]]\npath = {path:?}\n{}", adverse_flows(random, links, recovery));
    }
    let mut scenario = parse(&text);
    if random.chance(0.3) {
        let mut millis = 0;
        let line = |_| {
            millis += if random.chance(0.01) { 1500 } else { pick(random, &[0, 1, 5, 20]) };
            format!("{millis}\n")
        };
        let lines: String = (0..500).map(line).collect();
        scenario.links[0].settings.capacity =
            Capacity::Trace(Arc::new(Trace::parse("test", &lines).unwrap()));
    }
    (text, scenario)
}

/// Runs `simulation` to its end, and checks the invariants every few packets.
fn run_checked(mut simulation: Simulation, plan: &Plan, about: &str) {
    let mut now = Time::ZERO;
    while now < Time::after(plan.duration) {
        now = simulation.run_some_rounds(4);
        assert_eq!(simulation.fault(), None, "at {now:?} with seed {} of\n{about}", plan.seed);
    }
}

#[test]
fn every_flow_keeps_a_timer_and_every_packet_is_accounted_for() {
    let catalog = Catalog::built_in();
    let mut refused = Vec::new();
    for seed in 0..400 {
        let (text, scenario) = adverse_scenario(seed, &catalog);
        match Plan::new(&scenario, 0, &catalog, seed) {
            Ok(plan) => run_checked(Simulation::new(&plan, round_length(&plan)), &plan, &text),
            // A queue's default thresholds may not fit the buffer.
            Err(error) => refused.push(error),
        }
    }
    assert!(refused.len() < 40, "{refused:?}");
}

#[test]
fn the_length_of_a_round_never_changes_an_adverse_scenarios_outcome() {
    let catalog = Catalog::built_in();
    for seed in 0..150 {
        let (text, scenario) = adverse_scenario(seed, &catalog);
        let Ok(plan) = Plan::new(&scenario, 0, &catalog, seed) else { continue };
        let [long, exact] = [round_length(&plan), Duration::from_nanos(1)]
            .map(|round| Simulation::new(&plan, round).run(&Control::none()));
        assert!(long == exact, "with seed {seed} of\n{text}");
    }
}

#[test]
fn every_transfer_is_delivered_exactly_once_under_loss_reordering_and_duplication() {
    let catalog = Catalog::built_in();
    for rule in catalog.rules.entries().map(|rule| rule.name) {
        let link = "rate = '2Mbit', loss = '10%', reorder = '10%,late=80ms', duplicate = '10%'";
        let flow = "rtt = '30ms', size = '100kB', count = 2, path = ['out'], back = ['back']";
        let scenario = parse(&format!(
            "duration = '1000s'\nsetup = [{{ queue = 'codel', rule = '{rule}' }}]
            link = [{{ name = 'out', {link} }}, {{ name = 'back', {link} }}]
            flow = [{{ {flow} }}, {{ {flow}, ack_every = 2 }}]"
        ));
        let summary = run(&Plan::new(&scenario, 0, &catalog, 1).unwrap(), &Control::none()).summary;
        assert_eq!(summary.completion_s.unwrap().finished, 4, "{rule}");
        assert_eq!(summary.goodput_bps * 1000.0 / 8.0, 400_000.0, "{rule}");
    }
}

/// Last in, first out, as a user's discipline may be.
struct Stack {
    packets: Vec<Packet>,
    reports_drops: bool,
}

impl Discipline for Stack {
    fn enqueue(&mut self, packet: Packet, actions: &mut Actions) {
        if self.packets.len() < 20 {
            self.packets.push(packet);
        } else if self.reports_drops {
            actions.discard(packet, DropCause::Overflow);
        }
    }

    fn dequeue(&mut self, _: Time, _: &mut Actions) -> Option<Packet> {
        self.packets.pop()
    }

    fn waiting(&self) -> u32 {
        self.packets.len() as u32
    }
}

fn plan_for_a_stack() -> Plan {
    let text = "duration = '20s'\nlink = { rate = '2Mbit' }\nflow = [{ rtt = '20ms', count = 4 }]";
    Plan::new(&parse(text), 0, &Catalog::built_in(), 1).unwrap()
}

fn behind_a_stack(plan: &Plan, reports_drops: bool) -> Simulation<'_> {
    let stack = Box::new(Stack { packets: Vec::new(), reports_drops });
    let mut simulation = Simulation::new(plan, round_length(plan));
    let capacity = plan.links[0].settings.capacity.clone();
    simulation.network = Network::new(vec![Link::new(capacity, stack, Loss::None, 1)]);
    simulation
}

#[test]
fn the_invariants_hold_behind_a_queue_that_reorders() {
    let plan = plan_for_a_stack();
    run_checked(behind_a_stack(&plan, true), &plan, "a stack");
}

#[test]
fn a_queue_that_drops_silently_invalidates_the_run() {
    let plan = plan_for_a_stack();
    let summary = behind_a_stack(&plan, false).run(&Control::none()).summary;
    assert_eq!(summary.invalidity().map(|fault| fault.code), Some(Code::SimulatorFault));
}

#[test]
#[ignore = "needs the traces in $FAIRSHARE_TEST_DATA"]
fn needs_data_no_flow_stalls_for_good_on_a_real_trace() {
    let directory = PathBuf::from(std::env::var_os("FAIRSHARE_TEST_DATA").unwrap()).join("traces");
    let catalog = Catalog::built_in();
    let queues = Vec::from_iter(catalog.queues.entries().map(|queue| Spec::named(queue.name)));
    let mut scenario = parse(
        "duration = '400s'\nperiods = ['300s']
        link = { rate = '1Mbit' }\nflow = [{ rtt = '40ms', count = 4 }]",
    );
    scenario.cross(&queues, &[Spec::named("reno")]);
    let is_alive = |run: &Summary| {
        run.flows.iter().all(|flow| flow.period_throughput_bps[1] > Some(0.0)) && run.is_valid()
    };
    for name in
        ["ATT-LTE-driving-2016.down", "ATT-LTE-driving-2016.up", "Verizon-EVDO-driving.down"]
    {
        scenario.links[0].settings.capacity =
            Capacity::Trace(Arc::new(Trace::load(&directory.join(name)).unwrap()));
        let plans = Plan::all(&scenario, &catalog, &Vec::from_iter(1..=20)).unwrap();
        let runs: Vec<_> = plans.par_iter().map(|plan| run(plan, &Control::none())).collect();
        assert_eq!(runs.len(), 20 * queues.len());
        for (plan, _) in plans.iter().zip(&runs).filter(|(_, run)| !is_alive(&run.summary)) {
            // Two dropped RTO retransmissions can stall a flow for two minutes. It must recover.
            let (duration, periods) = (plan.duration * 2, vec![plan.duration]);
            let longer = run(&Plan { duration, periods, ..plan.clone() }, &Control::none()).summary;
            assert!(is_alive(&longer), "{name}, {}, seed {}", plan.name, plan.seed);
        }
    }
}
