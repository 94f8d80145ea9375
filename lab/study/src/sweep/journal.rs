//! `runs.jsonl`: a line for each run, added as it ends. A line counts only if it is whole, so a
//! sweep may be killed at any moment. The runs stay on disk: memory holds only where each begins.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fairshare_measure::program::Program;
use fairshare_measure::recording::Summary;
use fairshare_measure::results::{Folder, JOURNAL_FILE};
use serde::{Deserialize, Serialize};

use super::manifest::{Manifest, Place};

/// To keep its files small, a sweep has no details of more flows than this.
const MOST_FLOWS: usize = 100;
const ABSENT: u64 = u64::MAX;

/// One run. The field names are the file format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    /// The value of each key that is varied.
    pub varied: BTreeMap<String, String>,
    pub flow_count: usize,
    /// Version 0.1.0 wrote this only in the manifest.
    #[serde(default)]
    pub made_by: Program,
    #[serde(flatten)]
    pub summary: Summary,
}

impl Entry {
    pub fn new(manifest: &Manifest, run: usize, mut summary: Summary) -> Self {
        let flow_count = summary.flows.len();
        if flow_count > MOST_FLOWS {
            summary.flows = Vec::new();
        }
        let varied = manifest.varied(manifest.place(run).point);
        Self { varied, flow_count, made_by: Program::running(), summary }
    }

    fn line(&self) -> String {
        serde_json::to_string(self).expect("a summary holds only text and numbers") + "\n"
    }
}

/// Where the runs of a sweep are, in one journal or several.
#[derive(Clone)]
pub(crate) struct Journals {
    sources: Vec<Source>,
    /// For each run, where its line begins if the sources are laid end to end.
    starts: Vec<u64>,
    end: u64,
    /// How many of the runs each program made.
    pub made_by: BTreeMap<Program, usize>,
}

#[derive(Clone)]
struct Source {
    path: PathBuf,
    start: u64,
    /// What made the runs that do not say.
    program: Program,
}

impl Source {
    fn parse(&self, line: &[u8]) -> serde_json::Result<Entry> {
        let mut entry: Entry = serde_json::from_slice(line)?;
        entry.summary.upgrade();
        if entry.made_by == Program::default() {
            entry.made_by = self.program.clone();
        }
        Ok(entry)
    }
}

impl Journals {
    pub fn empty(manifest: &Manifest) -> Self {
        let starts = vec![ABSENT; manifest.run_count()];
        Self { sources: Vec::new(), starts, end: 0, made_by: BTreeMap::new() }
    }

    pub fn has(&self, run: usize) -> bool {
        self.starts[run] != ABSENT
    }

    /// Finds the runs of `manifest` in `folder`, whose own is `theirs`, but for those found before.
    pub fn scan(&mut self, manifest: &Manifest, folder: &Path, theirs: &Manifest) -> Result<()> {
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
            let find = |it: &Manifest| it.setups.iter().position(|name| *name == summary.name);
            let setup = find(theirs).or_else(|| find(manifest))?;
            manifest.run_at(Place { point, seed: summary.seed, setup })
        };
        let program = Program::of_release(&theirs.version);
        let source = Source { path: path.clone(), start: self.end, program };
        for line in BufReader::new(file).split(b'\n') {
            let line = line.with_context(failure)?;
            if let Ok(entry) = source.parse(&line)
                && let Some(run) = number(&entry).filter(|&run| !self.has(run))
            {
                self.note(run, entry.made_by);
            }
            self.end += line.len() as u64 + 1;
        }
        self.sources.push(source);
        Ok(())
    }

    fn note(&mut self, run: usize, program: Program) {
        self.starts[run] = self.end;
        *self.made_by.entry(program).or_default() += 1;
    }

    /// Reads a run that is here.
    pub fn read(&self, manifest: &Manifest, run: usize) -> Result<Entry> {
        let (start, place) = (self.starts[run], manifest.place(run));
        let source = &self.sources[self.sources.partition_point(|it| it.start <= start) - 1];
        let read = || {
            // There may be more shards than a process can keep open.
            let (mut file, mut line) = (File::open(&source.path)?, Vec::new());
            file.seek(SeekFrom::Start(start - source.start))?;
            BufReader::new(file).read_until(b'\n', &mut line)?;
            let is_it = |entry: &Entry| {
                entry.summary.seed == place.seed && entry.varied == manifest.varied(place.point)
            };
            let entry = source.parse(&line).ok().filter(is_it);
            entry.context("it changed while it was read; try again")
        };
        let mut entry = read().with_context(|| format!("cannot read {}", source.path.display()))?;
        // Another version may have named the set-up otherwise.
        entry.summary.name.clone_from(&manifest.setups[place.setup]);
        Ok(entry)
    }

    /// Makes one journal in `folder` of all the runs, in order, with no line that was cut short.
    pub fn gather(&mut self, manifest: &Manifest, folder: &Folder) -> Result<()> {
        let mut gathered = Self::empty(manifest);
        folder.write_with(JOURNAL_FILE, |file| {
            for run in (0..self.starts.len()).filter(|&run| self.has(run)) {
                let entry = self.read(manifest, run)?;
                gathered.append(file, run, entry)?;
            }
            Ok(())
        })?;
        let path = folder.path().join(JOURNAL_FILE);
        gathered.sources.push(Source { path, start: 0, program: Program::default() });
        *self = gathered;
        Ok(())
    }

    fn append(&mut self, file: &mut dyn Write, run: usize, entry: Entry) -> Result<()> {
        let line = entry.line();
        file.write_all(line.as_bytes())?;
        self.note(run, entry.made_by);
        self.end += line.len() as u64;
        Ok(())
    }
}

/// The journal of a sweep that is running.
pub(super) struct Journal {
    path: PathBuf,
    /// None once a line could not be written, since the next would run into what there is of it.
    file: Option<File>,
    pub runs: Journals,
}

impl Journal {
    /// Goes on from `runs`, which have been gathered in `folder`.
    pub fn start(folder: &Folder, runs: Journals) -> Result<Self> {
        let path = folder.path().join(JOURNAL_FILE);
        let file = folder.append_to(JOURNAL_FILE)?;
        Ok(Self { path, file: Some(file), runs })
    }

    pub fn add(&mut self, run: usize, entry: Entry) -> Result<()> {
        let failure = || format!("cannot write {}", self.path.display());
        let mut file = self.file.take().with_context(failure)?;
        self.runs.append(&mut file, run, entry).with_context(failure)?;
        self.file = Some(file);
        Ok(())
    }
}
