//! The published experiments, each as a list of claims with a computed verdict.
//!
//! To add one, put its scenarios in a folder of `topologies/`, write a file like `new_aimd.rs`,
//! and list it in [`EXPERIMENTS`].

mod bench;
mod bimodal;
mod claim;
mod fast_fair;
mod figures;
mod mimd;
mod mr_aimd;
mod new_aimd;
mod notification;
mod present;
mod sample;
mod saved;
mod sources;

use anyhow::Result;
use fairshare_measure::results::{Folder, RunStore};
use fairshare_measure::{Control, catch_panic};
use fairshare_report::Chart;
use fairshare_report::warnings::Warnings;
use fairshare_scenario::Catalog;
use fairshare_units::InputError;
use serde::Serialize;

use crate::executor::{Executor, Storage};
use crate::runner::Runner;
use bench::Bench;
use claim::Claim;
pub use present::{json, page};
pub use saved::{claim_directory, write};
use sources::{Exhibit, Setting};

pub const EXPERIMENTS: [&Experiment; 6] = [
    &notification::EXPERIMENT,
    &fast_fair::EXPERIMENT,
    &bimodal::EXPERIMENT,
    &new_aimd::EXPERIMENT,
    &mr_aimd::EXPERIMENT,
    &mimd::EXPERIMENT,
];

#[derive(Serialize)]
pub struct Experiment {
    /// Also the name of its folder in `topologies/`.
    pub name: &'static str,
    /// Whose claims these are.
    source: &'static str,
    /// What is run, in brief.
    setting: &'static str,
    #[serde(skip)]
    seeds: u32,
    #[serde(skip)]
    run: fn(&mut Bench) -> Result<()>,
}

/// What an experiment found.
#[derive(Serialize)]
pub struct Findings {
    #[serde(flatten)]
    experiment: &'static Experiment,
    seeds: u32,
    settings: &'static [Setting],
    /// The paper's figures and tables.
    exhibits: &'static [Exhibit],
    claims: Vec<Claim>,
    /// The commands that make the same runs.
    commands: Vec<String>,
    /// Those of its runs.
    warnings: Vec<String>,
    #[serde(skip)]
    charts: Vec<Chart>,
}

/// The experiments that were asked for, and what has come of them.
pub struct Study {
    pub found: Vec<Findings>,
    /// Each that has not finished, and why if it failed.
    pub unfinished: Vec<(&'static str, Option<String>)>,
}

impl Study {
    pub fn new(experiments: &[&'static Experiment]) -> Self {
        Self {
            found: Vec::new(),
            unfinished: experiments.iter().map(|it| (it.name, None)).collect(),
        }
    }

    /// Takes what [`Experiment::run`] gave.
    pub fn add(&mut self, experiment: &Experiment, outcome: Result<Option<Findings>>) {
        let Some(place) = self.unfinished.iter().position(|it| it.0 == experiment.name) else {
            return;
        };
        match outcome {
            Ok(Some(findings)) => {
                self.unfinished.remove(place);
                self.found.push(findings);
            }
            Ok(None) => {}
            Err(error) => self.unfinished[place].1 = Some(format!("{error:#}")),
        }
    }

    /// The warnings about the whole.
    pub fn warnings(&self) -> Vec<String> {
        let sentence = |(name, error): &(&str, Option<String>)| match error {
            Some(error) => format!("The experiment {name} is left out, since it failed: {error}"),
            None => format!("The experiment {name} is left out, since it did not finish."),
        };
        self.unfinished.iter().map(sentence).collect()
    }
}

impl Experiment {
    pub fn named(name: &str) -> Result<&'static Self, InputError> {
        let tidy = name.trim().to_lowercase().replace('_', "-");
        EXPERIMENTS.into_iter().find(|experiment| experiment.name == tidy).ok_or_else(|| {
            InputError::unknown("experiment", name, EXPERIMENTS.map(|experiment| experiment.name))
        })
    }

    /// Runs it in the simulator with the seeds from 1 up, by default as many as it asks for. If it
    /// is stopped it finds nothing, since a verdict on a part of the runs would mislead.
    pub fn run(
        &'static self,
        catalog: &Catalog,
        seeds: Option<u32>,
        control: &Control,
        (directory, store): (&Folder, &mut RunStore),
    ) -> Result<Option<Findings>> {
        let findings = Findings {
            experiment: self,
            seeds: seeds.unwrap_or(self.seeds),
            settings: &[],
            exhibits: &[],
            claims: Vec::new(),
            commands: Vec::new(),
            warnings: Vec::new(),
            charts: Vec::new(),
        };
        let storage = Some(Storage::new(directory, store));
        let executor = Executor { runner: &Runner::Sim, control: *control, storage };
        let mut bench = Bench { catalog, executor, findings, warnings: Warnings::default() };
        match catch_panic(|| (self.run)(&mut bench)).flatten() {
            Ok(()) => {
                let warnings = bench.warnings.lines("the experiment's commands show each");
                Ok(Some(Findings { warnings, ..bench.findings }))
            }
            Err(_) if control.is_stopped() => Ok(None),
            Err(error) => Err(error),
        }
    }
}
