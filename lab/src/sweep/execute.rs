//! Runs what a sweep's folder still lacks.

use std::path::Path;
use std::sync::{Mutex, PoisonError};

use anyhow::{Result, bail};
use fairshare_units::{Duration, InputError};
use rayon::prelude::*;

use super::journal::{self, Entries, Entry, Journal};
use super::manifest::Manifest;
use super::{Design, Outcome};
use crate::plan::Plan;
use crate::results::{Folder, SWEEP_FILE};
use crate::runner::{Control, Runner};

/// A sweep, with its folder.
pub struct Session<'a> {
    design: Design<'a>,
    folder: Folder,
    /// The runs that an earlier session left.
    earlier: Entries,
    /// Whether what the folder holds is to go.
    replaces: bool,
}

impl<'a> Session<'a> {
    /// Takes the folder `out`. It may hold a part of this sweep, but nothing else unless
    /// `overwrite` is set. Nothing in it changes yet.
    pub fn open(design: Design<'a>, out: &Path, overwrite: bool) -> Result<Self> {
        let mut earlier = Entries::new();
        let resumes = !overwrite && out.join(SWEEP_FILE).exists();
        let folder = Folder::claim(Some(out), "", resumes || overwrite)?;
        if resumes {
            if let Some(objection) = design.manifest.objection_to(&Manifest::open(out)?) {
                bail!(InputError::new(
                    format!("{} holds another sweep: {objection}", out.display()),
                    "give another folder to --out, or add --overwrite to replace the results there",
                ));
            }
            journal::read(out, &design.manifest, &mut earlier)?;
        }
        Ok(Self { design, folder, earlier, replaces: !resumes })
    }

    /// The runs of this shard.
    fn runs(&self) -> impl Iterator<Item = usize> {
        let manifest = &self.design.manifest;
        (0..manifest.run_count()).filter(|&run| manifest.shard.holds(run))
    }

    fn pending(&self) -> impl Iterator<Item = usize> {
        self.runs().filter(|run| !self.earlier.contains_key(run))
    }

    /// How many runs the shard has, and how many of them are still to do.
    pub fn counts(&self) -> (usize, usize) {
        (self.runs().count(), self.pending().count())
    }

    /// What the progress reports of [`Self::run`] will add up to.
    pub fn pending_time(&self) -> impl Iterator<Item = Duration> {
        self.pending().map(|run| self.design.scenario(run).duration)
    }

    /// Runs until done or stopped, and writes the results so far.
    pub fn run(self, control: &Control) -> Result<Outcome> {
        let pending: Vec<usize> = self.pending().collect();
        let Self { design, folder, earlier, replaces } = self;
        if replaces {
            folder.remove_results(&[])?;
        }
        let (manifest, files) = (design.manifest.clone(), design.files.clone());
        let mut outcome = Outcome { manifest, files, entries: Entries::new(), shards: Vec::new() };
        outcome.write_design(&folder)?;

        let journal = Mutex::new(Journal::start(&folder, earlier)?);
        let run = |batch: &[usize]| run_batch(&design, batch, control, &journal);
        if design.runner == Runner::Sim {
            pending.par_chunks(1).with_max_len(1).try_for_each(run)?;
        } else {
            // The live runners decide how many set-ups of one point can run side by side.
            let batch = |run: &usize| run / design.manifest.setups.len();
            pending.chunk_by(|a, b| batch(a) == batch(b)).try_for_each(run)?;
        }
        outcome.entries = journal.into_inner().unwrap_or_else(PoisonError::into_inner).entries;
        outcome.write_runs(&folder)?;
        Ok(outcome)
    }
}

fn run_batch(
    design: &Design,
    batch: &[usize],
    control: &Control,
    journal: &Mutex<Journal>,
) -> Result<()> {
    if control.is_stopped() {
        return Ok(());
    }
    let plans: Vec<Plan> = batch.iter().map(|&run| design.plan(run)).collect::<Result<_, _>>()?;
    let mut runs = design.runner.run(&plans, control)?;
    let mut journal = journal.lock().unwrap_or_else(PoisonError::into_inner);
    for (&number, plan) in batch.iter().zip(&plans) {
        // A run that was cut short is left for the next session to do in full.
        let whole = runs.iter().position(|run| {
            let is_short = run.summary.duration_s < plan.duration.as_secs_f64();
            run.summary.name == plan.name && !(is_short && control.is_stopped())
        });
        if let Some(index) = whole {
            journal.add(
                number,
                Entry::new(&design.manifest, number, runs.swap_remove(index).summary),
            )?;
        }
    }
    Ok(())
}
