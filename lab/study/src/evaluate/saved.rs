//! An evaluation's result directory: claiming, resuming and writing it.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use fairshare_measure::program::Program;
use fairshare_measure::results::sources::merge_shards;
use fairshare_measure::results::{
    FileKind, JOURNAL_FILE, REPORT_FILE, ResultDirectory, RunStore, SUMMARY_FILE, TRIALS_DIRECTORY,
    file_stem, read_json,
};
use fairshare_scenario::Catalog;
use fairshare_units::{InputError, Rate};
use serde::{Deserialize, Serialize};

use super::{Evaluation, Options, Subject};
use crate::executor::Outcome;
use crate::runner;

/// What was asked for, which `summary.json` holds so that shards can be merged.
#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct Request {
    subject: Subject,
    on: String,
    quick: bool,
    seeds: Option<u32>,
    rate_bps: Option<u64>,
    name: Option<String>,
}

/// The fields of `summary.json` that decide whether it can be resumed.
#[derive(Deserialize)]
struct SavedSummary {
    kind: FileKind,
    command: String,
    made_by: Vec<Program>,
    runs: usize,
    missing_runs: usize,
}

impl SavedSummary {
    fn read(directory: &Path) -> Option<Self> {
        read_json(&directory.join(SUMMARY_FILE))
            .ok()
            .filter(|saved: &Self| saved.kind == FileKind::Evaluation)
    }
}

/// Whether `directory` holds an evaluation with no runs. After `kill -9` the summary is out of date,
/// so the journal must be empty too.
fn is_empty_evaluation(directory: &Path) -> bool {
    let journal_bytes =
        std::fs::metadata(directory.join(JOURNAL_FILE)).map_or(0, |file| file.len());
    journal_bytes == 0
        && SavedSummary::read(directory).is_some_and(|saved| saved.missing_runs == saved.runs)
}

impl Evaluation {
    pub(super) fn request(&self) -> Request {
        let Options { runner, is_quick, seeds, rate, name, .. } = self.options.clone();
        let (subject, rate_bps) = (self.subject.clone(), rate.map(Rate::bps));
        Request { subject, on: runner.name().into(), quick: is_quick, seeds, rate_bps, name }
    }

    /// Merges the runs in these directories. It runs nothing.
    pub fn merge(shards: &[PathBuf], catalog: &Catalog) -> Result<Self> {
        let (Request { subject, on, quick, seeds, rate_bps, name }, store) = merge_shards(shards)?;
        let rate = rate_bps.map(Rate::from_bps);
        let options =
            Options { is_quick: quick, seeds, rate, name, ..Options::on(runner::named(&on)?) };
        let mut evaluation = Self { store, ..Self::new(subject, options, catalog)? };
        evaluation.take_stored_runs()?;
        Ok(evaluation)
    }

    /// Writes merged runs to `directory`, where `evaluate` can add any that are missing.
    pub fn write_merged(&mut self, directory: &ResultDirectory) -> Result<()> {
        self.store.reopen(directory)?;
        directory.remove_tables(SUMMARY_FILE)?;
        directory.write_versions(&[Program::running()])?;
        self.write(directory)
    }

    /// Claims `out`, or else a directory under `results/`, and resumes an unfinished evaluation with
    /// the same command there. A finished one is never reused: the program may have changed since.
    pub fn claim_directory(
        &mut self,
        out: Option<&Path>,
        overwrite: bool,
    ) -> Result<ResultDirectory> {
        let stem = file_stem(&format!("evaluate {}", self.name()));
        // Nothing is lost in replacing an evaluation that has no runs.
        let overwrite = overwrite || out.is_some_and(is_empty_evaluation);
        let unfinished = match out {
            _ if overwrite => None,
            Some(out) => self.unfinished_in(out).map(|made_by| (out.into(), made_by)),
            None => self.last_unfinished(&stem),
        };
        let running = Program::running();
        if let Some((path, made_by)) = &unfinished
            && let Some(other) = made_by.iter().find(|program| **program != running)
        {
            bail!(InputError::new(
                format!("{} holds runs of {other}, and this is {running}", path.display()),
                "add --overwrite to start afresh",
            ));
        }
        let out = unfinished.as_ref().map(|(path, _)| path.as_path()).or(out);
        let directory = ResultDirectory::claim(out, &stem, overwrite || unfinished.is_some())?;
        if unfinished.is_some() {
            self.resume(&directory)?;
        } else {
            self.store = RunStore::create(&directory)?;
        }
        // From here on it can be resumed, even after `kill -9`.
        directory.write_file(SUMMARY_FILE, self.json() + "\n")?;
        directory.write_scenario(&[])?;
        directory.write_versions(&[running])?;
        Ok(directory)
    }

    fn resume(&mut self, directory: &ResultDirectory) -> Result<()> {
        self.store.load(directory.path())?;
        self.store.reopen(directory)?;
        self.take_stored_runs()?;
        directory.remove_tables(SUMMARY_FILE)
    }

    fn take_stored_runs(&mut self) -> Result<()> {
        for job in &mut self.jobs {
            for task in Vec::from_iter(job.plans.iter().map(|plan| job.task(plan))) {
                if let Some(stored) = self.store.get(&task.id())? {
                    job.add(Outcome::Complete(stored.into_run()));
                }
            }
        }
        Ok(())
    }

    /// The builds that made the runs in `directory`, if it holds this evaluation unfinished.
    fn unfinished_in(&self, directory: &Path) -> Option<Vec<Program>> {
        let earlier = SavedSummary::read(directory)?;
        let is_this = earlier.command == self.command();
        (is_this && earlier.missing_runs > 0).then_some(earlier.made_by)
    }

    /// The newest default directory for this subject, if this build left it unfinished.
    fn last_unfinished(&self, stem: &str) -> Option<(PathBuf, Vec<Program>)> {
        let names = [stem.into()].into_iter().chain((2..).map(|number| format!("{stem}-{number}")));
        let paths = names.map(|name| Path::new("results").join(name));
        let path = paths.take_while(|path| path.exists()).last()?;
        let made_by = self.unfinished_in(&path).filter(|builds| *builds == [Program::running()])?;
        Some((path, made_by))
    }

    /// Writes the summary and the report. Live runs are slow to repeat, so they are kept in `trials/`.
    pub fn write(&self, directory: &ResultDirectory) -> Result<()> {
        directory.write_file(SUMMARY_FILE, self.json() + "\n")?;
        directory.write_file(REPORT_FILE, self.html())?;
        self.write_for_ci(directory)?;
        for job in self.jobs.iter().filter(|job| self.options.is_live() && !job.runs().is_empty()) {
            let trial = directory.subdirectory(&format!("{TRIALS_DIRECTORY}/{}", job.name))?;
            trial.write(&job.results, fairshare_report::html)?;
        }
        match self.total_counts() {
            (_, 0) => directory.remove_if_ours(JOURNAL_FILE),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::Ordering::Relaxed;
    use std::sync::atomic::{AtomicBool, AtomicU64};

    use fairshare_measure::Control;
    use fairshare_units::{Duration, Spec};

    use super::*;

    use crate::runner::Simulator;

    fn fresh(rule: &str) -> Evaluation {
        let rate = Some("2Mbit".parse().unwrap());
        let options = Options { is_quick: true, rate, ..Options::on(Arc::new(Simulator)) };
        Evaluation::new(Subject::Rule(Spec::named(rule)), options, &Catalog::built_in()).unwrap()
    }

    #[test]
    fn a_simulated_evaluation_resumes_after_ctrl_c() {
        interrupt_and_resume(true);
    }

    #[test]
    fn a_simulated_evaluation_resumes_after_being_killed() {
        interrupt_and_resume(false);
    }

    fn interrupt_and_resume(writes_summary: bool) {
        let out = tempfile::tempdir().unwrap();
        let (stop, simulated) = (AtomicBool::new(false), AtomicU64::new(0));
        let mut stopped = fresh("reno");
        let half = stopped.pending_time().as_micros() / 2;
        let progress = |span: Duration| {
            stop.fetch_or(simulated.fetch_add(span.as_micros(), Relaxed) > half, Relaxed);
        };
        let directory = stopped.claim_directory(Some(out.path()), false).unwrap();
        stopped.run(&Control { stop: &stop, progress: &progress }, Some(&directory)).unwrap();
        if writes_summary {
            stopped.write(&directory).unwrap();
        }
        drop(directory);

        let mut resumed = fresh("reno");
        let directory = resumed.claim_directory(Some(out.path()), false).unwrap();
        let (all, left) = resumed.counts();
        assert!((1..all).contains(&left) && left == stopped.counts().1, "{left} of {all}");
        resumed.run(&Control::none(), Some(&directory)).unwrap();
        resumed.write(&directory).unwrap();
        assert!(!out.path().join(JOURNAL_FILE).exists());
        stopped.run(&Control::none(), None).unwrap();
        assert_eq!([resumed.json(), resumed.html()], [stopped.json(), stopped.html()]);
    }
}
