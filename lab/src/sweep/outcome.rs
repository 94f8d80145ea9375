//! A sweep's results: read from one folder or several, and written to one.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use fairshare_units::InputError;

use super::Shard;
use super::journal::{self, Entries, Entry};
use super::manifest::{self, Manifest};
use crate::report;
use crate::results::{
    FORMAT, Folder, MEASURES, REPORT_FILE, RUNS_FILE, Row, SUMMARY_FILE, SWEEP_FILE, SummaryFile,
    read_scenario, runs_csv,
};

const MOST_NAMED_SHARDS: usize = 50;

pub struct Outcome {
    pub(crate) manifest: Manifest,
    pub(crate) files: Vec<(String, String)>,
    pub(crate) entries: Entries,
    /// The shards that were merged, if any were.
    pub(super) shards: Vec<Shard>,
}

impl Outcome {
    pub fn is_in(folder: &Path) -> bool {
        folder.join(SWEEP_FILE).exists()
    }

    /// Reads one folder as it is, or merges several. A run that two of them hold counts once.
    pub fn open(folders: &[PathBuf]) -> Result<Self> {
        let manifests: Vec<Manifest> =
            folders.iter().map(|folder| Manifest::open(folder)).collect::<Result<_, _>>()?;
        let sources = || folders.iter().zip(&manifests);
        // A sweep can grow, and not every shard need have grown with it yet.
        let Some((home, largest)) = sources().rev().max_by_key(|(_, it)| it.run_count()) else {
            bail!(InputError::new("there is no sweep to read", "give its folders"));
        };
        let mut outcome = Self {
            manifest: largest.clone(),
            files: read_scenario(home)?,
            entries: Entries::new(),
            shards: manifests.iter().map(|manifest| manifest.shard).collect(),
        };
        for (folder, manifest) in sources() {
            if let Some(objection) = largest.objection_to(manifest) {
                bail!(InputError::new(
                    format!(
                        "{} is not of the same sweep as {}: {objection}",
                        folder.display(),
                        home.display()
                    ),
                    "report on each by itself",
                ));
            }
            journal::read(folder, largest, &mut outcome.entries)?;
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

    fn missing(&self) -> impl Iterator<Item = usize> {
        (0..self.manifest.run_count()).filter(|run| !self.entries.contains_key(run))
    }

    /// How many runs of this folder's own shard are not here.
    pub fn unfinished(&self) -> usize {
        self.missing().filter(|&run| self.manifest.shard.holds(run)).count()
    }

    /// Which runs of the whole sweep are not here, by shard.
    pub fn gaps(&self) -> Vec<String> {
        let (missing, all) = (self.missing().count(), self.manifest.run_count());
        let mut shards = self.shards.iter().chain([&self.manifest.shard]);
        let split = shards.find(|shard| **shard != Shard::WHOLE);
        let mut gaps = Vec::from_iter(
            (missing > 0).then(|| format!("{missing} of the sweep's {all} runs are missing.")),
        );
        let Some(split) = split else { return gaps };

        let holders: BTreeMap<usize, Shard> =
            self.missing().map(|run| split.holder(run)).map(|it| (it.number(), it)).collect();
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
                _ => gaps.push(format!("Shards {} are {state}.", report::listed(&names))),
            }
        }
        gaps
    }

    /// The runs point by point, then set-up by set-up, then seed by seed.
    pub(crate) fn in_order(&self) -> Vec<(manifest::Place, &Entry)> {
        let mut runs: Vec<_> =
            self.entries.iter().map(|(&run, entry)| (self.manifest.place(run), entry)).collect();
        runs.sort_by_key(|(place, _)| (place.point, place.setup));
        runs
    }

    /// The text of `summary.json`, less its last line end.
    pub fn summary_json(&self) -> String {
        let Manifest { on, scenario, description, .. } = &self.manifest;
        let results = self.in_order().into_iter().map(|(_, entry)| entry).collect();
        let missing_runs = Some(self.missing().count());
        SummaryFile { format: FORMAT, on, scenario, description, missing_runs, results }.json()
    }

    /// Each key's value as it was written and, unless that is a bare number, as one.
    fn csv(&self) -> String {
        let mut columns: Vec<(String, usize, Vec<String>)> = Vec::new();
        for (index, vary) in self.manifest.vary.iter().enumerate() {
            columns.push((vary.key.clone(), index, vary.values.clone()));
            let Some((unit, numbers)) = vary.numbers() else { continue };
            let name = format!("{}_{unit}", vary.key);
            let is_bare = vary.values.iter().all(|value| value.parse::<f64>().is_ok());
            if !is_bare && MEASURES.iter().all(|measure| measure.key != name) {
                columns.push((name, index, numbers.iter().map(f64::to_string).collect()));
            }
        }
        let rows = self.in_order().into_iter().map(|(place, entry)| {
            let choices = manifest::choices(&self.manifest.vary, place.point);
            let cells = columns.iter().map(|(_, index, cells)| cells[choices[*index]].as_str());
            Row { leading: cells.collect(), flow_count: entry.flow_count, run: &entry.summary }
        });
        runs_csv(columns.iter().map(|(name, ..)| name.as_str()), rows.collect())
    }

    /// Writes what says which sweep this is. The manifest goes first: with it, a folder is ours to
    /// resume.
    pub(super) fn write_design(&self, folder: &Folder) -> Result<()> {
        folder.write_file(SWEEP_FILE, serde_json::to_string_pretty(&self.manifest)? + "\n")?;
        folder.write_scenario(&self.files, &self.manifest.version)
    }

    /// Writes a whole sweep folder, in place of any other results there.
    pub fn write_anew(&self, folder: &Folder) -> Result<()> {
        folder.remove_results(&[])?;
        self.write_design(folder)?;
        self.write_runs(folder)
    }

    pub(super) fn write_runs(&self, folder: &Folder) -> Result<()> {
        journal::write(folder, &self.entries)?;
        self.write_tables(folder)
    }

    /// Writes all that is worked out from the runs.
    pub fn write_tables(&self, folder: &Folder) -> Result<()> {
        folder.write_file(RUNS_FILE, self.csv())?;
        folder.write_file(SUMMARY_FILE, self.summary_json() + "\n")?;
        folder.write_file(REPORT_FILE, report::sweep::html(self))
    }
}
