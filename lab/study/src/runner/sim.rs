//! The simulator.

use anyhow::Result;
use fairshare_measure::{Control, Ended, SIMULATOR, catch_panic};
use fairshare_scenario::Execution;
use fairshare_scenario::plan::Plan;

use super::{Capabilities, Runner};

#[derive(Debug)]
pub struct Simulator;

impl Runner for Simulator {
    fn name(&self) -> &'static str {
        SIMULATOR
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            execution: Execution::Simulated,
            has_every_link: true,
            can_change_runs: true,
        }
    }

    fn check(&self, plans: &[Plan]) -> Result<()> {
        Ok(fairshare_sim::check(plans)?)
    }

    fn run(&self, plans: &[Plan], control: &Control, ended: Ended) -> Result<()> {
        for (index, plan) in plans.iter().enumerate() {
            ended(index, catch_panic(|| fairshare_sim::run(plan, control)));
        }
        Ok(())
    }

    fn at_once(&self, plans: &[Plan]) -> usize {
        plans.len()
    }
}
