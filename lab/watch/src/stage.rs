//! Where the set-ups run.

use anyhow::{Result, bail};
use fairshare_measure::{Monitor, Reading};
use fairshare_scenario::Execution;
use fairshare_scenario::plan::{Amendment, Plan};
use fairshare_sim::Simulation;
use fairshare_units::{Diagnostic, Time};
use typed_arena::Arena;

use crate::STEP;
use crate::save::Measured;

/// A flow of the user's own.
pub struct Observed {
    /// The page's number for it, by which readings know it too.
    pub number: usize,
    pub name: String,
    /// The index of the `[[flow]]` table whose way it goes.
    pub table: usize,
    pub start: Time,
    pub stop: Option<Time>,
}

pub trait Stage {
    /// A reading of each set-up for the next step, or nothing if that is not over yet.
    fn step(&mut self) -> Result<Option<Vec<Reading>>>;

    /// A change must come after this time. None can be made while the runs are being set up.
    fn committed_until(&self) -> Option<Time>;

    /// Takes each set-up's amendment, with the plan that has taken it up.
    fn amend(&mut self, amendments: Vec<Amendment>, plans: &[Plan]);

    /// What Save is to store. If it gives the runs themselves, they have ended.
    fn measured(&mut self) -> Measured;

    /// The flows that were seen, if they are the user's own and not the scenario's.
    fn observed(&self) -> Option<&[Observed]> {
        None
    }

    fn execution(&self) -> Execution {
        Execution::Live
    }

    /// What makes the figures doubtful.
    fn warnings(&self) -> Vec<Diagnostic> {
        Vec::new()
    }
}

pub struct Simulated<'a> {
    runs: Vec<(Simulation<'a>, Monitor)>,
    /// A simulation borrows the flows that it is given.
    amendments: &'a Arena<Amendment>,
    now: Time,
}

impl<'a> Simulated<'a> {
    pub fn new(plans: &'a [Plan], amendments: &'a Arena<Amendment>) -> Self {
        let start = |plan| {
            let mut simulation = Simulation::start(plan);
            let monitor = Monitor::new(simulation.recorder());
            (simulation, monitor)
        };
        Self { runs: plans.iter().map(start).collect(), amendments, now: Time::ZERO }
    }
}

impl Stage for Simulated<'_> {
    fn execution(&self) -> Execution {
        Execution::Simulated
    }

    fn step(&mut self) -> Result<Option<Vec<Reading>>> {
        self.now += STEP;
        let mut readings = Vec::new();
        for (simulation, monitor) in &mut self.runs {
            simulation.run_until(self.now);
            if let Some(fault) = simulation.fault() {
                bail!("no figure of this run is sound: {fault}");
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
