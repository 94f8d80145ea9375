//! A run that is amended as it goes equals the run of the amended scenario.

use fairshare_measure::Monitor;
use fairshare_measure::recording::Summary;
use fairshare_scenario::plan::Plan;
use fairshare_scenario::{Catalog, Scenario};
use fairshare_units::{Duration, Random, Time};

use super::tests::{parse, pick};
use super::{Control, Simulation, run};

const STEP: Duration = Duration::from_millis(100);
const START: &str = "duration = '5min'
    link = { rate = '2Mbit', jitter = '1ms' }
    setup = [{ queue = 'red' }]
    flow = [
        { rtt = '20ms..60ms', count = 2, start = '0s..2s' },
        { rtt = '30ms', arrivals = '1/s', size = '30kB', count = 2 },
        { rtt = '40ms', start = '7s', pause = '9s..11s', rule = 'bbr' },
    ]";

fn change(scenario: &mut Scenario, at: Time, random: &mut Random) {
    let queues = ["egcn", "fq-codel", "dualpi2", "cake", "pie", "targeted", "red:min=3p,max=9p"];
    let (key, values): (_, &[_]) = match random.bits() % 5 {
        0 => ("link.rate", &["40kbit", "1Mbit", "5Mbit"]),
        1 => ("link.loss", &["0%", "2%", "gilbert:enter=1%,leave=30%"]),
        2 => ("setup.queue", &queues),
        3 => {
            let table = 2 + random.bits() as usize % (scenario.flows.len() - 1);
            scenario.stop_flows(at, &table.to_string()).unwrap();
            return;
        }
        _ => {
            scenario.add_flows(at);
            let keys = ["rtt=300ms", "rtt=2ms", "constant=1Mbit", "rule=level", "ack_every=2"];
            let (key, value) = pick(random, &keys).split_once('=').unwrap();
            return scenario.set(&format!("flow.{}.{key}", scenario.flows.len()), value).unwrap();
        }
    };
    scenario.set_from(at, key, pick(random, values)).unwrap();
}

fn replay(scenario: &Scenario, seed: u64) -> Summary {
    let catalog = Catalog::built_in();
    let saved = parse(&scenario.files(&catalog).unwrap()[0].1);
    run(&Plan::all(&saved, &catalog, &[seed]).unwrap()[0], &Control::none()).summary
}

#[test]
fn the_saved_scenario_replays_a_run_that_was_changed_at_random() {
    let catalog = Catalog::built_in();
    for seed in 0..20 {
        let (mut scenario, random) = (parse(START), &mut Random::new(seed, "changes"));
        scenario.open_end().unwrap();
        let first = Plan::new(&scenario, 0, &catalog, seed).unwrap();
        let (mut plan, mut amendments) = (first.clone(), vec![None; 14]);
        let mut simulation = Simulation::start(&first);
        let (mut monitor, mut now) = (Monitor::new(simulation.recorder()), Time::ZERO);
        for amendment in &mut amendments {
            now += STEP * u64::from(random.bits() % 20);
            simulation.run_until(now);
            monitor.read(simulation.recorder(), now);
            let steps = simulation.committed_until().as_nanos() / STEP.as_nanos() + 1;
            let at = Time::after(STEP * steps);
            change(&mut scenario, at, random);
            let newer = Plan::new(&scenario, 0, &catalog, seed).unwrap();
            simulation.amend(amendment.insert(plan.take_up(newer, &scenario, at)), &plan);
        }
        now += Duration::from_secs(3);
        simulation.run_until(now);
        assert_eq!(simulation.fault(), None);
        let seen = monitor.read(simulation.recorder(), now).total;

        scenario.duration = now - Time::ZERO;
        let again = replay(&scenario, seed);
        assert_eq!(
            (seen.packets, seen.marks, seen.drops, seen.mean_queue_delay_ms, seen.utilization),
            (again.packets, again.marks, again.drops, again.queue_delay_ms.mean, again.utilization),
            "seed {seed}"
        );
        assert!((seen.fairness.unwrap() - again.fairness.unwrap()).abs() < 1e-9, "seed {seed}");
    }
}

#[test]
fn a_scheduled_queue_and_loss_apply_only_in_their_periods() {
    let scenario = parse(
        "duration = '30s'
        periods = ['10s', '20s']
        link = { rate = '5Mbit', loss = '0%, 100%@20s' }
        flow = [{ rtt = '40ms', count = 3 }]
        setup = [{ queue = 'droptail, red:min=2p,max=8p@10s' }]",
    );
    let summary = replay(&scenario, 1);
    let [tail, red, lossy] = &summary.periods[..] else { panic!() };
    assert_eq!(summary.name, "droptail+red:min=2p,max=8p@10s/reno");
    assert!(tail.marks == 0 && tail.drops > 10 && red.marks > 10, "{tail:?} {red:?}");
    assert!(red.mean_queue_delay_ms.unwrap() < tail.mean_queue_delay_ms.unwrap() / 2.0);
    assert!(summary.losses.abs_diff(lossy.packets) <= 1 && lossy.packets < 200, "{lossy:?}");
}
