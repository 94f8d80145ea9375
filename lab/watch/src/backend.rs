//! The interface between a session and its runs, and its implementation on the simulator.

use anyhow::{Result, bail};
use fairshare_measure::{Monitor, Reading};
use fairshare_scenario::Execution;
use fairshare_scenario::plan::{Amendment, Plan};
use fairshare_sim::Simulation;
use fairshare_units::{Diagnostic, Time};
use typed_arena::Arena;

use crate::frame::STEP;
use crate::save::Measured;

/// A flow in the user's own traffic.
pub struct ObservedFlow {
    /// Its number on the page and in readings.
    pub number: usize,
    pub name: String,
    /// The index of the `[[flow]]` table that has its route.
    pub table: usize,
    pub start: Time,
    pub stop: Option<Time>,
}

pub trait Backend {
    /// One reading per set-up for the next step, or `None` if that step is not over yet.
    fn step(&mut self) -> Result<Option<Vec<Reading>>>;

    /// A change must come after this time. `None` while the runs are being set up.
    fn committed_until(&self) -> Option<Time>;

    /// Applies one amendment per set-up. `plans` already include them.
    fn amend(&mut self, amendments: Vec<Amendment>, plans: &[Plan]);

    /// The results for Save. If they are [`Measured::Runs`], the runs have ended.
    fn measured(&mut self) -> Measured;

    /// The detected flows, if the traffic is the user's own.
    fn observed(&self) -> Option<&[ObservedFlow]> {
        None
    }

    fn execution(&self) -> Execution {
        Execution::Live
    }

    fn warnings(&self) -> Vec<Diagnostic> {
        Vec::new()
    }
}

pub struct SimBackend<'a> {
    runs: Vec<(Simulation<'a>, Monitor)>,
    /// A simulation borrows the flows that it is given.
    amendments: &'a Arena<Amendment>,
    now: Time,
}

impl<'a> SimBackend<'a> {
    pub fn new(plans: &'a [Plan], amendments: &'a Arena<Amendment>) -> Self {
        let start = |plan| {
            let mut simulation = Simulation::start(plan);
            let monitor = Monitor::new(simulation.recorder());
            (simulation, monitor)
        };
        Self { runs: plans.iter().map(start).collect(), amendments, now: Time::ZERO }
    }
}

impl Backend for SimBackend<'_> {
    fn execution(&self) -> Execution {
        Execution::Simulated
    }

    fn step(&mut self) -> Result<Option<Vec<Reading>>> {
        self.now += STEP;
        let mut readings = Vec::new();
        for (simulation, monitor) in &mut self.runs {
            simulation.run_until(self.now);
            if let Some(fault) = simulation.fault() {
                bail!("the results of this run are invalid: {fault}");
            }
            readings.push(monitor.read(simulation.recorder(), self.now));
        }
        Ok(Some(readings))
    }

    fn measured(&mut self) -> Measured {
        Measured::Simulated
    }

    fn committed_until(&self) -> Option<Time> {
        self.runs.iter().map(|(simulation, _)| simulation.committed_until()).max()
    }

    fn amend(&mut self, amendments: Vec<Amendment>, plans: &[Plan]) {
        for (((simulation, _), amendment), plan) in self.runs.iter_mut().zip(amendments).zip(plans)
        {
            simulation.amend(self.amendments.alloc(amendment), plan);
        }
    }
}
