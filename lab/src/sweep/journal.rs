//! `runs.jsonl`: a line for each run, added as it ends. A line counts only if it is whole, so a
//! sweep may be killed at any moment.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::manifest::{Manifest, Place};
use crate::recording::Summary;
use crate::results::{Folder, JOURNAL_FILE};

/// A sweep holds all its runs in memory, so it keeps no details of more flows than this.
const MOST_FLOWS: usize = 100;

/// One run. The field names are the file format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    /// The value of each key that is varied.
    pub varied: BTreeMap<String, String>,
    pub flow_count: usize,
    #[serde(flatten)]
    pub summary: Summary,
}

/// Runs by their number in the manifest.
pub(crate) type Entries = BTreeMap<usize, Entry>;

impl Entry {
    pub fn new(manifest: &Manifest, run: usize, mut summary: Summary) -> Self {
        let flow_count = summary.flows.len();
        if flow_count > MOST_FLOWS {
            summary.flows = Vec::new();
        }
        let keys = manifest.vary.iter().map(|vary| vary.key.clone());
        let values = super::manifest::values(&manifest.vary, manifest.place(run).point);
        Self { varied: keys.zip(values).collect(), flow_count, summary }
    }

    fn line(&self) -> String {
        serde_json::to_string(self).expect("a summary holds only text and numbers") + "\n"
    }
}

/// Adds the runs in `folder` to `entries`, but for those that it has already.
pub(super) fn read(folder: &Path, manifest: &Manifest, entries: &mut Entries) -> Result<()> {
    let path = folder.join(JOURNAL_FILE);
    let failure = || format!("cannot read {}", path.display());
    let file = match File::open(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        opened => opened.with_context(failure)?,
    };
    let points = manifest.points();
    let number = |Entry { varied, summary, .. }: &Entry| {
        let values = manifest.vary.iter().map(|vary| varied.get(&vary.key).cloned());
        let point = *points.get(&values.collect::<Option<Vec<_>>>()?)?;
        let setup = manifest.setups.iter().position(|name| *name == summary.name)?;
        manifest.run_at(Place { point, seed: summary.seed, setup })
    };
    for line in BufReader::new(file).split(b'\n') {
        if let Ok(entry) = serde_json::from_slice(&line.with_context(failure)?)
            && let Some(run) = number(&entry)
        {
            entries.entry(run).or_insert(entry);
        }
    }
    Ok(())
}

/// Replaces the file with `entries`, in order.
pub(super) fn write(folder: &Folder, entries: &Entries) -> Result<()> {
    folder.write_file(JOURNAL_FILE, entries.values().map(Entry::line).collect::<String>())
}

pub(super) struct Journal {
    path: PathBuf,
    file: File,
    pub entries: Entries,
}

impl Journal {
    /// Starts from `entries`, which also clears away any line that was cut short.
    pub fn start(folder: &Folder, entries: Entries) -> Result<Self> {
        write(folder, &entries)?;
        let path = folder.path().join(JOURNAL_FILE);
        let file = File::options().append(true).open(&path);
        let file = file.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path, file, entries })
    }

    pub fn add(&mut self, run: usize, entry: Entry) -> Result<()> {
        let line = entry.line();
        self.entries.insert(run, entry);
        let written = self.file.write_all(line.as_bytes());
        written.with_context(|| format!("cannot write {}", self.path.display()))
    }
}
