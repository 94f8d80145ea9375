//! Runs a comparison, and keeps what it measures however it ends.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fairshare_measure::Control;
use fairshare_measure::expect::Expectation;
use fairshare_measure::recording::Run;
use fairshare_measure::results::{Folder, Results, State, Unfinished};
use fairshare_scenario::plan::Plan;
use fairshare_scenario::{Catalog, Scenario};
use fairshare_units::{Diagnostic, InputError};

use crate::Runner;

/// A comparison that is over sooner than this is saved only at its end.
const FIRST_SAVE: Duration = Duration::from_secs(1);
/// Saving on the way takes no more than one part in this many of the time.
const TIME_PER_SAVE: u32 = 20;

struct Progress<'a> {
    plans: &'a [Plan],
    results: Results,
    /// For each plan, what keeps it from being whole, and why.
    states: Vec<Option<(State, Option<String>)>>,
    spent_saving: Duration,
}

/// Every set-up of a scenario with every seed, checked and ready to run.
pub struct Comparison {
    pub plans: Vec<Plan>,
    /// What is known of the results before any run.
    results: Results,
    /// Said of every run.
    pub warning: Option<Diagnostic>,
}

impl Comparison {
    pub fn new(scenario: &Scenario, catalog: &Catalog, seeds: &[u64]) -> Result<Self, InputError> {
        let plans = Plan::all(scenario, catalog, seeds)?;
        let results = Results {
            scenario: scenario.name.clone(),
            description: scenario.description.clone(),
            files: scenario.files(catalog)?,
            expect: Expectation::all_of(scenario, plans.iter().filter(|plan| plan.keep_series))?,
            ..Results::default()
        };
        Ok(Self { plans, results, warning: None })
    }

    /// A folder that can take the results: `out`, or else a new one.
    pub fn claim_folder(&self, out: Option<&Path>, overwrite: bool) -> Result<Folder> {
        let folder = Folder::claim(out, &self.results.scenario, overwrite)?;
        folder.check_room_for(&self.results.files)?;
        Ok(folder)
    }

    /// The results, given `runs` of the plans that `runner` has made already.
    pub fn with_runs(self, runner: &Runner, runs: Vec<Run>) -> Results {
        Results { on: runner.name().into(), made_by: vec![runner.program()], runs, ..self.results }
    }

    /// Runs it on a `runner` that has checked the plans. With a `folder`, it saves the figures on
    /// the way, in case the process is killed. It fails only if nothing was measured.
    pub fn run(
        self,
        runner: &Runner,
        control: &Control,
        folder: Option<&Folder>,
    ) -> Result<Results> {
        let Self { mut plans, mut results, warning } = self;
        if let Some(folder) = folder {
            plans.iter_mut().for_each(|plan| folder.keep_output(plan, ""));
        }
        (results.on, results.made_by) = (runner.name().into(), vec![runner.program()]);
        let (plans, states) = (&plans, vec![Some((State::Missing, None)); plans.len()]);
        let progress =
            Mutex::new(Progress { plans, results, states, spent_saving: Duration::ZERO });
        let began = Instant::now();
        let ran = runner.run(plans, control, &|index, mut run| {
            if let (Ok(run), Some(warning)) = (&mut run, &warning) {
                run.summary.add_diagnostic(warning.clone());
            }
            let mut progress = progress.lock().unwrap_or_else(PoisonError::into_inner);
            let is_due = began.elapsed() >= FIRST_SAVE.max(progress.spent_saving * TIME_PER_SAVE);
            let saves_to = folder.filter(|_| run.is_ok() && is_due);
            progress.add(index, run);
            saves_to.into_iter().for_each(|folder| progress.save(folder));
        });
        let mut progress = progress.into_inner().unwrap_or_else(PoisonError::into_inner);
        progress.take_stock();
        let mut results = progress.results;
        match ran {
            Err(error) if results.runs.is_empty() => return Err(error),
            Err(error) => results.warnings.push(format!("The runs broke off: {error:#}")),
            Ok(()) => {}
        }
        let why = results.overall_warnings().join(" ");
        ensure!(!results.runs.is_empty(), "nothing was measured. {why}");
        Ok(results)
    }
}

impl Progress<'_> {
    fn add(&mut self, index: usize, run: Result<Run>) {
        self.states[index] = match &run {
            Ok(run) => is_cut_short(run, &self.plans[index]).then_some((State::CutShort, None)),
            Err(error) => Some((State::Failed, Some(format!("{error:#}")))),
        };
        self.results.runs.extend(run);
    }

    /// Puts the runs in the plans' order, and lists those that are not whole.
    fn take_stock(&mut self) {
        let places: HashMap<_, _> = self.plans.iter().map(|plan| &plan.name).zip(0..).collect();
        let Results { runs, unfinished, .. } = &mut self.results;
        runs.sort_by_cached_key(|run| (places.get(&run.summary.name), run.summary.seed));
        unfinished.clear();
        for (plan, state) in self.plans.iter().zip(&self.states) {
            if let Some((state, error)) = state.clone() {
                Unfinished::run(&plan.name, plan.seed, state, error).add_to(unfinished);
            }
        }
    }

    fn save(&mut self, folder: &Folder) {
        let began = Instant::now();
        self.take_stock();
        // If the folder cannot be written, the last attempt says so.
        let _ = folder.write_figures(&self.results);
        self.spent_saving += began.elapsed();
    }
}

pub(crate) fn is_cut_short(run: &Run, plan: &Plan) -> bool {
    run.summary.duration_s < plan.duration.as_secs_f64()
}

#[cfg(test)]
mod tests {
    use fairshare_router::queue::{Admission, Arrival, Fifo, Verdict};
    use fairshare_units::parameters;

    use super::*;
    use crate::sweep::{Design, Earlier, Session, Shard};

    parameters! {
        struct Settings {}
    }

    struct Faulty;

    impl Admission for Faulty {
        fn judge(&mut self, _: &Arrival) -> Verdict {
            panic!("a slip")
        }
    }

    #[test]
    fn a_panic_in_one_algorithm_costs_only_its_own_runs() {
        let mut catalog = Catalog::built_in();
        catalog.queues.add("faulty", "Panics", |_: &Settings, link| Ok(Fifo::boxed(Faulty, link)));
        let mut scenario = Scenario::built_in("equal-rtt").unwrap();
        scenario.cross(&["faulty", "red"].map(|name| name.parse().unwrap()), &[]);
        scenario.set("link.rate", "1Mbit").unwrap();
        let (out, control) = (tempfile::tempdir().unwrap(), Control::none());
        let failure = "Failed: faulty/reno (seeds 1 to 2: it panicked: a slip).";

        let comparison = Comparison::new(&scenario, &catalog, &[1, 2]).unwrap();
        let results = comparison.run(&Runner::Sim, &control, None).unwrap();
        assert_eq!((results.runs.len(), results.overall_warnings()), (2, vec![failure.into()]));

        let design = Design::new(scenario, &catalog, Runner::Sim, vec![], (1, 2), Shard::WHOLE);
        let session = Session::open(design.unwrap(), &out.path().join("swept"), Earlier::Resume);
        let outcome = session.unwrap().run(&control).unwrap();
        assert!(outcome.left_to_do() == 2 && outcome.warnings().contains(&failure.into()));
    }
}
