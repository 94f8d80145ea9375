//! Where an experiment runs its scenarios and leaves what it finds.

use anyhow::{Result, bail};
use fairshare_measure::recording::{Run, Series, Summary};
use fairshare_report::Chart;
use fairshare_report::warnings::Warnings;
use fairshare_scenario::plan::Plan;
use fairshare_scenario::{Catalog, Scenario};
use fairshare_units::InputError;

use super::Findings;
use super::claim::Claim;
use super::sample::Sample;
use super::sources::{Exhibit, Setting};
use crate::executor::{self, Executor, Task};
use crate::model::fluid::Start;
use crate::model::step::{self, Outcome};

/// A name, and the changes to a scenario that make it so.
pub(super) type Guess = (&'static str, &'static [&'static str]);

/// Runs that only probe a verdict take no more seeds than this.
const PROBING_SEEDS: u32 = 10;

pub(super) struct Bench<'a> {
    pub catalog: &'a Catalog,
    pub executor: Executor<'a>,
    pub findings: Findings,
    pub warnings: Warnings,
}

impl Bench<'_> {
    pub fn follows(&mut self, settings: &'static [Setting], exhibits: &'static [Exhibit]) {
        (self.findings.settings, self.findings.exhibits) = (settings, exhibits);
    }

    /// Calls `run` with no changes, and then with those of each other guess.
    pub fn guessing<T>(
        &mut self,
        others: &[Guess],
        run: impl Fn(&mut Self, &[&str]) -> Result<T>,
    ) -> Result<Guessed<T>> {
        let main = run(self, &[])?;
        let others = others
            .iter()
            .map(|&(name, changes)| Ok((name, self.probing(|bench| run(bench, changes))?)));
        Ok(Guessed { main, others: others.collect::<Result<_>>()? })
    }

    /// Calls `run` with fewer seeds, if the experiment has many.
    pub fn probing<T>(&mut self, run: impl FnOnce(&mut Self) -> T) -> T {
        let seeds = self.findings.seeds;
        self.findings.seeds = seeds.min(PROBING_SEEDS);
        let found = run(self);
        self.findings.seeds = seeds;
        found
    }

    /// Runs a scenario from the experiment's folder, with `changes` such as `flow.count=4`. Only
    /// the first seed keeps its series.
    pub fn run(&mut self, scenario: &str, changes: &[&str]) -> Result<Trial> {
        let plans = self.plan(scenario, changes)?;
        self.simulate(plans, &[&[scenario], changes].concat())
    }

    /// As [`Bench::run`], but every seed keeps its series.
    pub fn trace(&mut self, scenario: &str, changes: &[&str]) -> Result<Trial> {
        let mut plans = self.plan(scenario, changes)?;
        plans.iter_mut().for_each(|plan| plan.keep_series = true);
        self.simulate(plans, &[&[scenario], changes].concat())
    }

    /// Runs a scenario once for each number of flows.
    pub fn vary_flows(
        &mut self,
        scenario: &str,
        counts: &[u32],
        changes: &[&str],
    ) -> Result<Sweep> {
        let trials = counts.iter().map(|&count| {
            let count_change = format!("flow.count={count}");
            Ok((count, self.run(scenario, &[changes, &[&count_change]].concat())?))
        });
        trials.collect::<Result<_>>().map(Sweep)
    }

    /// Twelve cycles of the step model, for two flows that start with 10 and 140 packets on a link
    /// that holds 600. The second has the given weight.
    pub fn steps(&self, rule: &str, weight: f64) -> Result<Outcome, InputError> {
        step::run(
            &[self.start(rule, 10.0)?, Start { weight, ..self.start(rule, 140.0)? }],
            600.0,
            12,
        )
    }

    /// A flow for the step model.
    pub fn start(&self, rule: &str, window: f64) -> Result<Start, InputError> {
        Ok(Start { rule: self.catalog.rules.choose(&rule.parse()?)?, window, weight: 1.0 })
    }

    pub fn claim(&mut self, claim: Claim) {
        self.findings.claims.push(claim);
    }

    pub fn draw(&mut self, charts: impl IntoIterator<Item = Chart>) {
        self.findings.charts.extend(charts);
    }

    fn plan(&mut self, scenario: &str, changes: &[&str]) -> Result<Vec<Plan>, InputError> {
        let Findings { experiment, seeds, commands, .. } = &mut self.findings;
        let name = format!("{}/{scenario}", experiment.name);
        let mut scenario = Scenario::built_in(&name)?;
        let mut command = format!("fairshare compare {name} --on sim --seeds {seeds}");
        for change in changes {
            let (key, value) = change.split_once('=').unwrap_or((change, ""));
            scenario.set(key, value)?;
            command += &format!(" --set {change}");
        }
        commands.push(command);
        Plan::all(&scenario, self.catalog, &(1..=u64::from(*seeds)).collect::<Vec<_>>())
    }

    /// `label` tells these runs from the experiment's others.
    fn simulate(&mut self, plans: Vec<Plan>, label: &[&str]) -> Result<Trial> {
        let (label, experiment) = (label.join(" "), self.findings.experiment.name);
        let task = |plan: Plan| {
            let series = if plan.keep_series { "series" } else { "summary" };
            Task { varied: [(format!("{experiment} {series}"), label.clone())].into(), plan }
        };
        let (outcomes, ended) = self.executor.collect(&Vec::from_iter(plans.into_iter().map(task)));
        ended?;
        let mut runs = Vec::new();
        for outcome in outcomes {
            match outcome {
                Some(executor::Outcome::Complete(run)) => runs.push(run),
                Some(executor::Outcome::Failed(error)) => return Err(error),
                _ => bail!("stopped"),
            }
        }
        for Run { summary, .. } in &runs {
            if let Some(invalidity) = summary.invalidity() {
                bail!("{} ({label}): {invalidity}", summary.name);
            }
            self.warnings.add(&format!("{} ({label})", summary.name), &summary.diagnostics);
        }
        Ok(Trial(runs))
    }
}

/// What was run under our guesses, and under others that are as plausible.
pub(super) struct Guessed<T> {
    pub main: T,
    pub others: Vec<(&'static str, T)>,
}

impl<T> Guessed<T> {
    /// The claim under our guesses, with its verdicts under the others.
    pub fn judge(&self, claim: impl Fn(&T) -> Claim) -> Claim {
        let mut main = claim(&self.main);
        main.guesses = self.others.iter().map(|(name, other)| (*name, claim(other))).collect();
        main
    }

    /// What was run under the other guess with this name.
    pub fn under(&self, (name, _): Guess) -> &T {
        &self.others.iter().find(|other| other.0 == name).expect("the guess was run").1
    }
}

/// Every set-up of one scenario, with every seed.
pub(super) struct Trial(Vec<Run>);

impl Trial {
    /// The runs of the set-up with this name, whatever parameters its rule was given.
    pub fn of(&self, name: &str) -> Runs<'_> {
        let is_it = |full: &str| {
            full.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with(':'))
        };
        let mut setups = self.0.chunk_by(|a, b| a.summary.name == b.summary.name);
        let runs = setups.find(|runs| is_it(&runs[0].summary.name));
        Runs(runs.unwrap_or_else(|| panic!("the built-in scenario has no set-up `{name}`")))
    }

    /// By how much the set-up `ours` exceeds `other`, seed by seed.
    pub fn lead(
        &self,
        ours: &str,
        other: &str,
        measure: impl Fn(&Summary) -> Option<f64>,
    ) -> Sample {
        self.of(ours).measure(&measure).minus(&self.of(other).measure(&measure))
    }

    /// The same, as a percentage of `other`.
    pub fn gain(
        &self,
        ours: &str,
        other: &str,
        measure: impl Fn(&Summary) -> Option<f64>,
    ) -> Sample {
        self.of(ours).measure(&measure).percent_over(&self.of(other).measure(&measure))
    }
}

/// One set-up's runs, in the order of their seeds.
#[derive(Clone, Copy)]
pub(super) struct Runs<'a>(pub &'a [Run]);

impl<'a> Runs<'a> {
    pub fn first(self) -> &'a Run {
        &self.0[0]
    }

    pub fn measure(self, measure: impl Fn(&Summary) -> Option<f64>) -> Sample {
        self.0.iter().map(|run| measure(&run.summary)).collect()
    }

    /// It has a value only for runs made by [`Bench::trace`].
    pub fn measure_series(self, measure: impl Fn(&Summary, &Series) -> Option<f64>) -> Sample {
        self.0.iter().map(|run| measure(&run.summary, run.series.as_ref()?)).collect()
    }
}

/// A trial for each number of flows.
pub(super) struct Sweep(pub Vec<(u32, Trial)>);

impl Sweep {
    pub fn at(&self, flows: u32) -> &Trial {
        &self.0.iter().find(|(count, _)| *count == flows).expect("the sweep has that count").1
    }

    /// What `measure` finds in each trial, labelled with the number of flows.
    pub fn each(&self, measure: impl Fn(&Trial) -> Sample) -> Vec<(String, Sample)> {
        self.0.iter().map(|(count, trial)| (format!("{count} flows"), measure(trial))).collect()
    }
}
