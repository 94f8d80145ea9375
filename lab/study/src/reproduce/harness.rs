//! The harness that an experiment uses to run scenarios and to record claims and charts.

use anyhow::{Result, bail};
use fairshare_measure::recording::{Run, Series, Summary};
use fairshare_report::Chart;
use fairshare_report::warnings::Warnings;
use fairshare_scenario::plan::Plan;
use fairshare_scenario::{Catalog, Scenario};
use fairshare_units::InputError;

use super::claim::Claim;
use super::findings::Findings;
use super::sample::Sample;
use crate::executor::{self, Executor, Task};
use crate::model::fluid::InitialFlow;
use crate::model::step::{self, Outcome};

/// Another plausible value for a setting that the paper omits: its name, and its `--set` changes.
pub(super) type Variant = (&'static str, &'static [&'static str]);

/// The maximum number of seeds for runs that only test a verdict's sensitivity.
const MAX_VARIANT_SEEDS: u32 = 10;

pub(super) struct Harness<'a> {
    pub catalog: &'a Catalog,
    pub executor: Executor<'a>,
    pub findings: Findings,
    pub warnings: Warnings,
}

impl Harness<'_> {
    /// Calls `run` with the default settings, and then with each of the `others`.
    pub fn with_variants<T>(
        &mut self,
        others: &[Variant],
        run: impl Fn(&mut Self, &[&str]) -> Result<T>,
    ) -> Result<Variants<T>> {
        let main = run(self, &[])?;
        let others = others.iter().map(|&(name, changes)| {
            Ok((name, self.with_few_seeds(|harness| run(harness, changes))?))
        });
        Ok(Variants { main, others: others.collect::<Result<_>>()? })
    }

    /// Calls `run` with at most [`MAX_VARIANT_SEEDS`] seeds.
    pub fn with_few_seeds<T>(&mut self, run: impl FnOnce(&mut Self) -> T) -> T {
        let seeds = self.findings.seeds;
        self.findings.seeds = seeds.min(MAX_VARIANT_SEEDS);
        let found = run(self);
        self.findings.seeds = seeds;
        found
    }

    /// Runs a scenario from the experiment's directory, with `changes` such as `flow.count=4`. Only
    /// the first seed keeps its series.
    pub fn run(&mut self, scenario: &str, changes: &[&str]) -> Result<Trial> {
        let plans = self.plan(scenario, changes)?;
        self.simulate(plans, &[&[scenario], changes].concat())
    }

    /// As [`Harness::run`], but every seed keeps its series.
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
    ) -> Result<FlowSweep> {
        let trials = counts.iter().map(|&count| {
            let count_change = format!("flow.count={count}");
            Ok((count, self.run(scenario, &[changes, &[&count_change]].concat())?))
        });
        trials.collect::<Result<_>>().map(FlowSweep)
    }

    /// Runs twelve cycles of the step model, for two flows with initial windows of 10 and 140 packets
    /// and a capacity of 600. The second flow has the given weight.
    pub fn steps(&self, rule: &str, weight: f64) -> Result<Outcome, InputError> {
        step::run(
            &[self.start(rule, 10.0)?, InitialFlow { weight, ..self.start(rule, 140.0)? }],
            600.0,
            12,
        )
    }

    /// A flow for the step model.
    pub fn start(&self, rule: &str, window: f64) -> Result<InitialFlow, InputError> {
        Ok(InitialFlow { rule: self.catalog.rules.choose(&rule.parse()?)?, window, weight: 1.0 })
    }

    pub fn claim(&mut self, claim: Claim) {
        self.findings.claims.push(claim);
    }

    pub fn draw(&mut self, charts: impl IntoIterator<Item = Chart>) {
        self.findings.charts.extend(charts);
    }

    fn plan(&mut self, scenario: &str, changes: &[&str]) -> Result<Vec<Plan>, InputError> {
        let Findings { name: experiment, seeds, commands, .. } = &mut self.findings;
        let name = format!("{experiment}/{scenario}");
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

    /// `label` identifies these runs among the experiment's in the run store.
    fn simulate(&mut self, plans: Vec<Plan>, label: &[&str]) -> Result<Trial> {
        let (label, experiment) = (label.join(" "), self.findings.name);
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

/// Results under the default settings, and under each variant.
pub(super) struct Variants<T> {
    pub main: T,
    pub others: Vec<(&'static str, T)>,
}

impl<T> Variants<T> {
    /// Evaluates a claim under the default settings, and attaches its verdicts under the variants.
    pub fn evaluate(&self, claim: impl Fn(&T) -> Claim) -> Claim {
        let mut main = claim(&self.main);
        main.variants = self.others.iter().map(|(name, other)| (*name, claim(other))).collect();
        main
    }

    /// The result under one variant.
    pub fn under(&self, (name, _): Variant) -> &T {
        &self.others.iter().find(|other| other.0 == name).expect("the variant was run").1
    }
}

/// Every set-up of one scenario, with every seed.
pub(super) struct Trial(Vec<Run>);

impl Trial {
    /// The runs of the set-up with this name, ignoring any parameters of its algorithm.
    pub fn of(&self, name: &str) -> Runs<'_> {
        let matches = |full: &str| {
            full.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with(':'))
        };
        let mut setups = self.0.chunk_by(|a, b| a.summary.name == b.summary.name);
        let runs = setups.find(|runs| matches(&runs[0].summary.name));
        Runs(runs.unwrap_or_else(|| panic!("the built-in scenario has no set-up `{name}`")))
    }

    /// The difference `ours` − `other`, paired by seed.
    pub fn difference(
        &self,
        ours: &str,
        other: &str,
        metric: impl Fn(&Summary) -> Option<f64>,
    ) -> Sample {
        self.of(ours).metric(&metric).minus(&self.of(other).metric(&metric))
    }

    /// The same difference as a percentage of `other`.
    pub fn gain(
        &self,
        ours: &str,
        other: &str,
        metric: impl Fn(&Summary) -> Option<f64>,
    ) -> Sample {
        self.of(ours).metric(&metric).percent_over(&self.of(other).metric(&metric))
    }
}

/// One set-up's runs, in the order of their seeds.
#[derive(Clone, Copy)]
pub(super) struct Runs<'a>(pub &'a [Run]);

impl<'a> Runs<'a> {
    pub fn first(self) -> &'a Run {
        &self.0[0]
    }

    pub fn metric(self, metric: impl Fn(&Summary) -> Option<f64>) -> Sample {
        self.0.iter().map(|run| metric(&run.summary)).collect()
    }

    /// It has a value only for runs made by [`Harness::trace`].
    pub fn series_metric(self, metric: impl Fn(&Summary, &Series) -> Option<f64>) -> Sample {
        self.0.iter().map(|run| metric(&run.summary, run.series.as_ref()?)).collect()
    }
}

/// A trial for each number of flows.
pub(super) struct FlowSweep(pub Vec<(u32, Trial)>);

impl FlowSweep {
    pub fn at(&self, flows: u32) -> &Trial {
        &self.0.iter().find(|(count, _)| *count == flows).expect("the sweep has that count").1
    }

    /// Applies `metric` to each trial, and labels the sample with the number of flows.
    pub fn each(&self, metric: impl Fn(&Trial) -> Sample) -> Vec<(String, Sample)> {
        self.0.iter().map(|(count, trial)| (format!("{count} flows"), metric(trial))).collect()
    }
}
