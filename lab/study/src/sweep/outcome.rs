//! A sweep's results: read from one folder or several, and written to one.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use fairshare_measure::expect::{Evidence, Expectation, Verdict};
use fairshare_measure::program::Program;
use fairshare_measure::results::output::OUTPUT_DIRECTORY;
use fairshare_measure::results::scenario::{self, Saved};
use fairshare_measure::results::{
    Folder, JOURNAL_FILE, SUMMARY_FILE, SWEEP_FILE, State, Unfinished, VERSION_FILE, listed,
    unfinished,
};
use fairshare_scenario::Catalog;
use fairshare_units::InputError;

use super::journal::{Entry, Journals};
use super::manifest::{Manifest, Place};
use super::{Shard, restated};

const MOST_NAMED_SHARDS: usize = 50;

pub struct Outcome {
    pub(crate) manifest: Manifest,
    pub(crate) files: Vec<(String, String)>,
    pub(super) runs: Journals,
    /// Why each run failed that did so in this session.
    pub(super) failures: BTreeMap<usize, String>,
    /// Warnings that do not follow from the runs.
    pub notes: Vec<String>,
    /// The shards that were merged, if any were.
    shards: Vec<Shard>,
}

impl Outcome {
    pub(super) fn new(manifest: Manifest, files: Vec<(String, String)>, runs: Journals) -> Self {
        Self {
            manifest,
            files,
            runs,
            failures: BTreeMap::new(),
            notes: Vec::new(),
            shards: Vec::new(),
        }
    }

    /// Whether a sweep's folder is fit to be read.
    pub fn check(folder: &Path) -> Result<(), InputError> {
        Manifest::open(folder)?;
        if folder.join(SUMMARY_FILE).exists() && !folder.join(JOURNAL_FILE).exists() {
            let cause =
                format!("{} has lost {JOURNAL_FILE}, which held its runs", folder.display());
            return Err(InputError::new(cause, "restore the file, or run the sweep again"));
        }
        Ok(())
    }

    /// Reads one folder as it is, or merges several. A run that two of them hold counts once.
    pub fn open(folders: &[PathBuf], catalog: &Catalog) -> Result<Self> {
        let manifests: Vec<Manifest> =
            folders.iter().map(|folder| Manifest::open(folder)).collect::<Result<_, _>>()?;
        let sources = || folders.iter().zip(&manifests);
        // A sweep can grow, and not every shard need have grown with it yet.
        let Some((home, largest)) = sources().rev().max_by_key(|(_, it)| it.run_count()) else {
            bail!(InputError::new("there is no sweep to read", "give its folders"));
        };
        let (files, changed) = Saved::in_folder(home).read()?;
        let mut outcome = Self::new(largest.clone(), files, Journals::empty(largest));
        outcome.notes.extend(changed);
        outcome.shards = manifests.iter().map(|manifest| manifest.shard).collect();
        for (folder, manifest) in sources() {
            let is_restated = || {
                restated::files(home, catalog)
                    .is_some_and(|it| restated::matches(folder, &it, catalog))
            };
            if let Some(objection) = largest.objection_to(manifest, is_restated) {
                bail!(InputError::new(
                    format!(
                        "{} is not of the same sweep as {}: {objection}",
                        folder.display(),
                        home.display()
                    ),
                    "report on each by itself",
                ));
            }
            outcome.runs.scan(largest, folder, manifest)?;
        }
        Ok(outcome)
    }

    /// Stands for the whole sweep from now on, and not for one shard.
    pub fn into_whole(mut self) -> Self {
        self.manifest.shard = Shard::WHOLE;
        self
    }

    pub fn scenario(&self) -> &str {
        &self.manifest.scenario
    }

    pub(super) fn missing(&self) -> impl Iterator<Item = usize> {
        self.manifest.in_order().filter(|&run| !self.runs.has(run))
    }

    /// How many runs of this folder's own shard are not here.
    pub fn left_to_do(&self) -> usize {
        self.missing().filter(|&run| self.manifest.shard.holds(run)).count()
    }

    /// Which those are.
    pub(super) fn unfinished(&self) -> Vec<Unfinished> {
        let mut all = Vec::new();
        for run in self.missing().filter(|&run| self.manifest.shard.holds(run)) {
            let (place, error) = (self.manifest.place(run), self.failures.get(&run).cloned());
            let state = if error.is_some() { State::Failed } else { State::Missing };
            let run = Unfinished::run(&self.manifest.setups[place.setup], place.seed, state, error);
            Unfinished { varied: self.manifest.varied(place.point), ..run }.add_to(&mut all);
        }
        all
    }

    pub(crate) fn made_by(&self) -> Vec<Program> {
        match self.runs.made_by.is_empty() {
            true => vec![Program::of_release(&self.manifest.version)],
            false => self.runs.made_by.keys().cloned().collect(),
        }
    }

    /// The warnings about the whole. Each run has its own as well.
    pub fn warnings(&self) -> Vec<String> {
        let made = self.runs.made_by.iter().map(|(program, runs)| format!("{runs} by {program}"));
        let made: Vec<String> = made.collect();
        let mixed = (made.len() > 1).then(|| {
            format!(
                "Different programs made these runs, and the means mix them: {}.",
                listed(&made)
            )
        });
        let unfinished = unfinished::sentences(&self.unfinished());
        let is_unjudged = !self.manifest.expect.is_empty() && self.manifest.shard != Shard::WHOLE;
        let unjudged = is_unjudged.then(|| {
            "The expectations are checked when `fairshare report` has merged the shards.".into()
        });
        [mixed.into_iter().chain(unjudged).collect(), self.gaps(), unfinished, self.notes.clone()]
            .concat()
    }

    /// Which runs of the whole sweep are not here, by shard.
    fn gaps(&self) -> Vec<String> {
        let (missing, all) = (self.missing().count(), self.manifest.run_count());
        let mut shards = self.shards.iter().chain([&self.manifest.shard]);
        let split = shards.find(|shard| **shard != Shard::WHOLE);
        let mut gaps = Vec::from_iter(
            (missing > 0).then(|| format!("{missing} of the sweep's {all} runs are missing.")),
        );
        let Some(split) = split else { return gaps };

        let mut holders = BTreeMap::new();
        holders.extend(self.missing().map(|run| split.holder(run)).map(|it| (it.number(), it)));
        let is_here = |shard: &Shard| self.shards.contains(shard) || *shard == self.manifest.shard;
        let (begun, absent): (Vec<Shard>, Vec<Shard>) = holders.into_values().partition(is_here);
        for (shards, state) in [(absent, "missing"), (begun, "unfinished")] {
            let mut names: Vec<String> =
                shards.iter().take(MOST_NAMED_SHARDS).map(Shard::to_string).collect();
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

    /// Each expectation, held against each set-up at each point. A shard has only a part of the seeds.
    pub fn verdicts(&self) -> Result<Vec<Verdict>> {
        let (manifest, mut verdicts) = (&self.manifest, Vec::new());
        if manifest.expect.is_empty() || manifest.shard != Shard::WHOLE {
            return Ok(verdicts);
        }
        let expect = Expectation::parse_each(&manifest.expect)?;
        for cell in Vec::from_iter(manifest.in_order()).chunks(manifest.seeds) {
            let mut evidence = Evidence::new(&expect);
            for &run in cell.iter().filter(|&&run| self.runs.has(run)) {
                evidence.add(&self.runs.read(manifest, run)?.summary);
            }
            let Place { point, setup, .. } = manifest.place(cell[0]);
            let is_whole = cell.iter().all(|&run| self.runs.has(run));
            verdicts.extend(evidence.verdicts(
                &manifest.setups[setup],
                &manifest.varied(point),
                is_whole,
            ));
        }
        Ok(verdicts)
    }

    /// The runs point by point, then set-up by set-up, then seed by seed, each read in its turn.
    pub(crate) fn in_order(&self) -> impl Iterator<Item = Result<(Place, Entry)>> {
        let runs = self.manifest.in_order().filter(|&run| self.runs.has(run));
        runs.map(|run| Ok((self.manifest.place(run), self.runs.read(&self.manifest, run)?)))
    }

    /// Makes `folder` one that can be resumed, with the runs so far. No table is left in it, since
    /// that would be out of date if the process were killed.
    pub(super) fn begin(&mut self, folder: &Folder, replaces: bool) -> Result<()> {
        let is_resumed = |name: &str| {
            [JOURNAL_FILE, SWEEP_FILE, VERSION_FILE].contains(&name)
                || Path::new(name).starts_with(OUTPUT_DIRECTORY)
        };
        folder.check_room_for(&self.files)?;
        folder.remove_results(|name| !replaces && is_resumed(name))?;
        self.manifest.scenario_digests = Some(scenario::digests(&self.files));
        // Lines under another version's names for the set-ups need that version's manifest.
        if !replaces {
            self.runs.gather(&self.manifest, folder)?;
        }
        folder.write_file(SWEEP_FILE, serde_json::to_string_pretty(&self.manifest)? + "\n")?;
        folder.write_scenario(&self.files)?;
        folder.write_versions(&self.made_by())?;
        if replaces { self.runs.gather(&self.manifest, folder) } else { Ok(()) }
    }
}
