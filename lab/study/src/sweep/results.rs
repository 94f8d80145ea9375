//! A sweep's results, read from one directory or merged from several.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use fairshare_measure::program::Program;
use fairshare_measure::results::scenario::Saved;
use fairshare_measure::results::{
    JOURNAL_FILE, RunStore, SUMMARY_FILE, State, StoredRun, Unfinished, listed, unfinished,
};
use fairshare_units::{Code, Diagnostic, InputError};

use super::index::{Place, SweepIndex};
use super::shard::Shard;

const MAX_NAMED_SHARDS: usize = 50;

pub struct SweepResults {
    pub(super) index: SweepIndex,
    pub(super) files: Vec<(String, String)>,
    pub(super) store: RunStore,
    /// Why each run failed that did so under this command.
    pub(super) failures: BTreeMap<usize, String>,
    /// Diagnostics that do not follow from the runs.
    pub notes: Vec<Diagnostic>,
    /// The shards that were merged, if any were.
    shards: Vec<Shard>,
}

impl SweepResults {
    pub(super) fn new(index: SweepIndex, files: Vec<(String, String)>, store: RunStore) -> Self {
        let (failures, notes, shards) = Default::default();
        Self { index, files, store, failures, notes, shards }
    }

    /// Whether a sweep's folder is fit to be read.
    pub fn check(folder: &Path) -> Result<(), InputError> {
        SweepIndex::open(folder)?;
        if folder.join(SUMMARY_FILE).exists() && !folder.join(JOURNAL_FILE).exists() {
            let cause =
                format!("{} has lost {JOURNAL_FILE}, which held its runs", folder.display());
            return Err(InputError::new(cause, "restore the file, or run the sweep again"));
        }
        Ok(())
    }

    /// Reads one folder as it is, or merges several. A run that two of them hold counts once.
    pub fn open(folders: &[PathBuf]) -> Result<Self> {
        let indexes: Vec<SweepIndex> =
            folders.iter().map(|folder| SweepIndex::open(folder)).collect::<Result<_, _>>()?;
        let sources = || folders.iter().zip(&indexes);
        // A sweep can grow, and not every shard need have grown with it yet.
        let Some((home, largest)) = sources().rev().max_by_key(|(_, it)| it.run_count()) else {
            bail!(InputError::new("there is no sweep to read", "give its folders"));
        };
        let (files, changed) = Saved::in_folder(home).read()?;
        let mut results = Self::new(largest.clone(), files, RunStore::default());
        results.notes.extend(changed);
        results.shards = indexes.iter().map(|index| index.shard).collect();
        for (folder, index) in sources() {
            if let Some(objection) = largest.objection_to(index) {
                bail!(InputError::new(
                    format!(
                        "{} is not of the same sweep as {}: {objection}",
                        folder.display(),
                        home.display()
                    ),
                    "report on each by itself",
                ));
            }
            results.store.load(folder)?;
        }
        Ok(results)
    }

    /// Stands for the whole sweep from now on, and not for one shard.
    pub fn into_whole(mut self) -> Self {
        self.index.shard = Shard::WHOLE;
        self
    }

    pub fn scenario(&self) -> &str {
        &self.index.scenario
    }

    pub(super) fn missing(&self) -> impl Iterator<Item = usize> {
        self.index.in_order().filter(|&run| !self.store.contains(&self.index.id(run)))
    }

    /// How many runs of this folder's own shard are not here.
    pub fn left_to_do(&self) -> usize {
        self.missing().filter(|&run| self.index.shard.holds(run)).count()
    }

    /// Which those are.
    pub(crate) fn unfinished(&self) -> Vec<Unfinished> {
        let mut all = Vec::new();
        for run in self.missing().filter(|&run| self.index.shard.holds(run)) {
            let (place, error) = (self.index.place(run), self.failures.get(&run).cloned());
            let state = if error.is_some() { State::Failed } else { State::Missing };
            let run = Unfinished::run(&self.index.setups[place.setup], place.seed, state, error);
            Unfinished { varied: self.index.varied(place.point), ..run }.add_to(&mut all);
        }
        all
    }

    pub(crate) fn made_by(&self) -> Vec<Program> {
        match self.store.made_by.is_empty() {
            true => vec![Program::of_release(&self.index.version)],
            false => self.store.made_by.keys().cloned().collect(),
        }
    }

    /// The diagnostics about the whole. Each run has its own as well.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        let mut all = Vec::new();
        if self.store.made_by.len() > 1 {
            let made =
                self.store.made_by.iter().map(|(program, runs)| format!("{runs} by {program}"));
            let made = listed(&Vec::from_iter(made));
            let text =
                format!("Different programs made these runs, and the means mix them: {made}.");
            all.push(Code::MixedBuilds.with(text));
        }
        if !self.index.expect.is_empty() && self.index.shard != Shard::WHOLE {
            let text =
                "The expectations are checked when `fairshare report` has merged the shards.";
            all.push(Code::ExpectationsLeftOut.with(text));
        }
        all.extend(self.gaps().into_iter().map(|text| Code::RunsMissing.with(text)));
        [all, unfinished::diagnostics(&self.unfinished()), self.notes.clone()].concat()
    }

    /// Which runs of the whole sweep are not here, by shard.
    fn gaps(&self) -> Vec<String> {
        let (missing, all) = (self.missing().count(), self.index.run_count());
        let mut shards = self.shards.iter().chain([&self.index.shard]);
        let split = shards.find(|shard| **shard != Shard::WHOLE);
        let mut gaps = Vec::from_iter(
            (missing > 0).then(|| format!("{missing} of the sweep's {all} runs are missing.")),
        );
        let Some(split) = split else { return gaps };

        let mut holders = BTreeMap::new();
        holders.extend(self.missing().map(|run| split.holder(run)).map(|it| (it.number(), it)));
        let is_here = |shard: &Shard| self.shards.contains(shard) || *shard == self.index.shard;
        let (begun, absent): (Vec<Shard>, Vec<Shard>) = holders.into_values().partition(is_here);
        for (shards, state) in [(absent, "missing"), (begun, "unfinished")] {
            let mut names: Vec<String> =
                shards.iter().take(MAX_NAMED_SHARDS).map(Shard::to_string).collect();
            names.extend(
                (shards.len() > names.len())
                    .then(|| format!("{} more", shards.len() - names.len())),
            );
            match names.len() {
                0 => {}
                1 => gaps.push(format!("Shard {} is {state}.", names[0])),
                _ => gaps.push(format!("Shards {} are {state}.", listed(&names))),
            }
        }
        gaps
    }

    /// The runs point by point, then set-up by set-up, then seed by seed, each read in its turn.
    pub(super) fn runs(&self) -> impl Iterator<Item = Result<(Place, StoredRun)>> {
        self.index.in_order().filter_map(|run| {
            let stored = self.store.get(&self.index.id(run)).transpose()?;
            Some(stored.map(|stored| (self.index.place(run), stored)))
        })
    }
}
