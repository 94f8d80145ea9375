//! Simulated runs for the tests of algorithms.

use std::path::Path;

use fairshare_measure::Control;
use fairshare_measure::recording::Summary;
use fairshare_scenario::plan::Plan;
use fairshare_scenario::{Catalog, Scenario, Setup};
use fairshare_sim as sim;

/// A minute on a link of `rate`, with 1250-byte packets. Each of `flows` holds the keys of a
/// `[[flow]]`, with semicolons between them.
pub fn minute(rate: &str, flows: &[&str]) -> Scenario {
    let flows: String =
        flows.iter().map(|keys| format!("[[flow]]\n{}\n", keys.replace(';', "\n"))).collect();
    let text = format!("duration = '60s'\n[link]\nrate = '{rate}'\npacket = 1250\n{flows}");
    Scenario::parse(Path::new("test.toml"), &text).unwrap()
}

/// The runs of one set-up, `queue/rule`, with the first few seeds.
pub struct Runs(pub Vec<Summary>);

impl Runs {
    pub fn of(scenario: &Scenario, setup: &str, seeds: u64) -> Self {
        let (queue, rule) = setup.split_once('/').unwrap();
        let mut scenario = scenario.clone();
        scenario.setups = vec![Setup::new(queue.parse().unwrap(), rule.parse().unwrap())];
        let plan = |seed| Plan::new(&scenario, 0, &Catalog::built_in(), seed).unwrap();
        Self((1..=seeds).map(|seed| sim::run(&plan(seed), &Control::none()).summary).collect())
    }

    pub fn mean(&self, metric: impl Fn(&Summary) -> Option<f64>) -> f64 {
        self.0.iter().map(|run| metric(run).unwrap()).sum::<f64>() / self.0.len() as f64
    }

    pub fn settled_fairness(&self) -> f64 {
        self.mean(|run| run.settled.as_ref()?.fairness)
    }

    pub fn settled_utilization(&self) -> f64 {
        self.mean(|run| run.settled.as_ref()?.utilization)
    }

    /// One flow's settled throughput over another's.
    pub fn ratio(&self, flow: usize, other: usize) -> f64 {
        let rate = |flow: usize| self.mean(|run| run.flows[flow].settled_throughput_bps);
        rate(flow) / rate(other)
    }
}

#[track_caller]
pub fn assert_in(value: f64, range: impl std::ops::RangeBounds<f64> + std::fmt::Debug) {
    assert!(range.contains(&value), "{value} is not in {range:?}");
}
