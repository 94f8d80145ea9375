//! Runs what a sweep's folder still lacks.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Error, Result, anyhow, bail};
use fairshare_measure::program::Program;
use fairshare_measure::recording::Run;
use fairshare_measure::results::{Folder, SWEEP_FILE};
use fairshare_measure::{Control, catch_panic};
use fairshare_scenario::plan::Plan;
use fairshare_units::{Duration, InputError};
use rayon::prelude::*;

use super::journal::{Entry, Journal, Journals};
use super::manifest::{Manifest, point_name};
use super::{Design, Outcome, restated};
use crate::Runner;
use crate::compare::is_cut_short;

/// Runs that fail after this many are only listed as not run.
const MOST_FAILURES: usize = 1000;

/// What to do with the results that a folder holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Earlier {
    Resume,
    /// Resume, even if another build of the program made them.
    Mix,
    Replace,
}

/// A sweep, with its folder.
pub struct Session<'a> {
    design: Design<'a>,
    folder: Folder,
    /// The runs that an earlier session left.
    earlier: Journals,
    /// Whether what the folder holds is to go.
    replaces: bool,
}

/// What the threads of a session share.
struct Progress {
    journal: Journal,
    /// Why each run failed that did.
    failures: BTreeMap<usize, String>,
    /// What keeps any more runs from being done or saved.
    fault: Option<Error>,
}

impl<'a> Session<'a> {
    /// Takes the folder `out`. It may hold a part of this sweep, but no other results unless they
    /// are to be replaced. Nothing in it changes yet.
    pub fn open(mut design: Design<'a>, out: &Path, wish: Earlier) -> Result<Self> {
        let mut earlier = Journals::empty(&design.manifest);
        let resumes = wish != Earlier::Replace && out.join(SWEEP_FILE).exists();
        let folder = Folder::claim(Some(out), "", resumes || wish == Earlier::Replace)?;
        folder.check_room_for(&design.files)?;
        if resumes {
            let theirs = Manifest::open(out)?;
            let is_restated = || restated::matches(out, &design.files, design.catalog);
            if let Some(objection) = design.manifest.objection_to(&theirs, is_restated) {
                bail!(InputError::new(
                    format!("{} holds another sweep: {objection}", out.display()),
                    "give another folder to --out, or add --overwrite to replace the results there; \
                     to go on with that sweep, give its folder as the scenario, with its values and seeds",
                ));
            }
            earlier.scan(&design.manifest, out, &theirs)?;
            design.manifest.version = theirs.version;
        }
        let running = Program::running();
        if let Some(other) = earlier.made_by.keys().find(|program| program.build.is_some())
            && !earlier.made_by.contains_key(&running)
            && wish != Earlier::Mix
        {
            bail!(InputError::new(
                format!("{} holds runs of {other}, and this is {running}", out.display()),
                "add --overwrite to start afresh, or --mix-builds if the algorithms have not changed",
            ));
        }
        Ok(Self { design, folder, earlier, replaces: !resumes })
    }

    fn is_pending(&self, run: usize) -> bool {
        self.design.manifest.shard.holds(run) && !self.earlier.has(run)
    }

    fn pending(&self) -> impl Iterator<Item = usize> {
        (0..self.design.manifest.run_count()).filter(|&run| self.is_pending(run))
    }

    /// How many runs the shard has, and how many of them are still to do.
    pub fn counts(&self) -> (usize, usize) {
        let manifest = &self.design.manifest;
        let runs = (0..manifest.run_count()).filter(|&run| manifest.shard.holds(run));
        (runs.count(), self.pending().count())
    }

    /// What the progress reports of [`Self::run`] will add up to.
    pub fn pending_time(&self) -> impl Iterator<Item = Duration> {
        self.pending().map(|run| self.design.scenario(run).duration)
    }

    /// Runs until done or stopped, and writes the results so far.
    pub fn run(&self, control: &Control) -> Result<Outcome> {
        let Self { design, folder, .. } = self;
        let mut outcome =
            Outcome::new(design.manifest.clone(), design.files.clone(), self.earlier.clone());
        outcome.begin(folder, self.replaces)?;

        let journal = Journal::start(folder, outcome.runs)?;
        let progress = Mutex::new(Progress { journal, failures: BTreeMap::new(), fault: None });
        // The live runners decide how many set-ups of one point can run side by side.
        let size = if design.runner == Runner::Sim { 1 } else { design.manifest.setups.len() };
        let run = |batch: usize| {
            let runs = (batch * size..(batch + 1) * size).filter(|&run| self.is_pending(run));
            self.run_batch(&runs.collect::<Vec<_>>(), control, &progress);
        };
        let batches = 0..design.manifest.run_count() / size;
        if design.runner == Runner::Sim {
            batches.into_par_iter().with_max_len(1).for_each(run);
        } else {
            batches.for_each(run);
        }

        let Progress { journal, failures, fault } =
            progress.into_inner().unwrap_or_else(PoisonError::into_inner);
        (outcome.runs, outcome.failures) = (journal.runs, failures);
        outcome.notes.extend(fault.iter().map(|fault| format!("The runs broke off: {fault:#}")));
        let written = outcome.finish(folder);
        fault.map_or(written, Err).map(|()| outcome)
    }

    fn run_batch(&self, batch: &[usize], control: &Control, progress: &Mutex<Progress>) {
        let lock = || -> MutexGuard<_> { progress.lock().unwrap_or_else(PoisonError::into_inner) };
        if batch.is_empty() || control.is_stopped() || lock().fault.is_some() {
            return;
        }
        let Design { runner, manifest, .. } = &self.design;
        let plan = |&run: &usize| {
            let mut plan = catch_panic(|| self.design.plan(run))??;
            self.folder
                .keep_output(&mut plan, &point_name(&manifest.vary, manifest.place(run).point));
            Ok(plan)
        };
        // A run whose program failed must stay out of the means, and be done again.
        let sound = |run: Run| match run.summary.program_failure() {
            Some(failure) => Err(anyhow!("{}", failure.trim_end_matches('.'))),
            None => Ok(run),
        };
        let ran = batch.iter().map(plan).collect::<Result<Vec<Plan>>>().and_then(|plans| {
            runner.run(&plans, control, &|index, run| match (
                batch[index],
                run.and_then(sound),
                &mut *lock(),
            ) {
                // It is left for the next session to do in full.
                (_, Ok(run), _) if is_cut_short(&run, &plans[index]) => {}
                (number, Ok(run), Progress { journal, fault, .. }) => {
                    let added = journal.add(number, Entry::new(manifest, number, run.summary));
                    *fault = fault.take().or(added.err());
                }
                (number, Err(error), Progress { failures, .. }) => {
                    if failures.len() < MOST_FAILURES {
                        failures.insert(number, format!("{error:#}"));
                    }
                }
            })
        });
        if let Err(error) = ran {
            lock().fault.get_or_insert(error);
        }
    }
}
