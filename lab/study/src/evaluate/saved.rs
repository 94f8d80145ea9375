//! An evaluation's directory, and how a command goes on from one that is unfinished.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use fairshare_measure::program::Program;
use fairshare_measure::results::{
    FileKind, Folder, JOURNAL_FILE, REPORT_FILE, RunStore, SUMMARY_FILE, TRIALS_DIRECTORY,
    file_stem, read_json,
};
use fairshare_units::InputError;
use serde::Deserialize;

use super::Evaluation;
use crate::executor::Outcome;

/// Enough of `summary.json` to tell whether it may be resumed.
#[derive(Deserialize)]
struct Earlier {
    kind: FileKind,
    command: String,
    made_by: Vec<Program>,
    runs: usize,
    missing_runs: usize,
}

impl Earlier {
    fn read(folder: &Path) -> Option<Self> {
        read_json(&folder.join(SUMMARY_FILE))
            .ok()
            .filter(|it: &Self| it.kind == FileKind::Evaluation)
    }
}

impl Evaluation {
    /// Takes `out`, or else a folder under `results/`. If this evaluation was begun there and not
    /// finished, it takes over those runs. Those of one that was finished never pass for new ones:
    /// the program under test may have changed since.
    pub fn claim_folder(&mut self, out: Option<&Path>, overwrite: bool) -> Result<Folder> {
        let stem = file_stem(&format!("evaluate {}", self.name()));
        // Nothing is lost in replacing an evaluation that has no runs.
        let overwrite =
            overwrite || out.and_then(Earlier::read).is_some_and(|it| it.missing_runs == it.runs);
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
        let folder = Folder::claim(out, &stem, overwrite || unfinished.is_some())?;
        if unfinished.is_some() {
            self.resume(&folder)?;
        } else {
            self.store = RunStore::create(&folder)?;
        }
        // Now it can be resumed even after `kill -9`.
        folder.write_file(SUMMARY_FILE, self.json() + "\n")?;
        folder.write_scenario(&[])?;
        folder.write_versions(&[running])?;
        Ok(folder)
    }

    fn resume(&mut self, folder: &Folder) -> Result<()> {
        self.store.load(folder.path())?;
        self.store.reopen(folder)?;
        for job in &mut self.jobs {
            for task in Vec::from_iter(job.pending().map(|plan| job.task(plan))) {
                if let Some(stored) = self.store.get(&task.id())? {
                    job.add(Outcome::Complete(stored.into_run()));
                }
            }
        }
        folder.remove_tables(SUMMARY_FILE)
    }

    /// What made the runs in `folder`, if it holds a part of this evaluation.
    fn unfinished_in(&self, folder: &Path) -> Option<Vec<Program>> {
        let earlier = Earlier::read(folder)?;
        let is_this = earlier.command == self.command();
        (is_this && earlier.missing_runs > 0).then_some(earlier.made_by)
    }

    /// The newest of the folders that a command with no `--out` makes, if this build left it unfinished.
    fn last_unfinished(&self, stem: &str) -> Option<(PathBuf, Vec<Program>)> {
        let names = [stem.into()].into_iter().chain((2..).map(|number| format!("{stem}-{number}")));
        let paths = names.map(|name| Path::new("results").join(name));
        let path = paths.take_while(|path| path.exists()).last()?;
        let made_by = self.unfinished_in(&path).filter(|it| *it == [Program::running()])?;
        Some((path, made_by))
    }

    /// Writes the JSON and the page. Live runs are slow to repeat, so each trial's are kept as well.
    pub fn write(&self, folder: &Folder) -> Result<()> {
        folder.write_file(SUMMARY_FILE, self.json() + "\n")?;
        folder.write_file(REPORT_FILE, self.html())?;
        for job in self.jobs.iter().filter(|job| self.options.is_live() && !job.runs().is_empty()) {
            let trial = folder.subdirectory(&format!("{TRIALS_DIRECTORY}/{}", job.name))?;
            trial.write(&job.results, fairshare_report::html)?;
        }
        match self.counts() {
            (_, 0) => folder.remove_if_ours(JOURNAL_FILE),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;
    use std::sync::atomic::{AtomicBool, AtomicU64};

    use fairshare_measure::Control;
    use fairshare_scenario::Catalog;
    use fairshare_units::{Duration, Spec};

    use super::*;
    use crate::Runner;
    use crate::evaluate::{Options, Subject};

    fn fresh(rule: &str) -> Evaluation {
        let rate = Some("2Mbit".parse().unwrap());
        let options = Options { is_quick: true, rate, ..Options::on(Runner::Sim) };
        Evaluation::new(Subject::Rule(Spec::named(rule)), options, &Catalog::built_in()).unwrap()
    }

    #[test]
    fn a_simulated_evaluation_that_is_stopped_goes_on_from_there() {
        let out = tempfile::tempdir().unwrap();
        let (stop, simulated) = (AtomicBool::new(false), AtomicU64::new(0));
        let mut stopped = fresh("reno");
        let half = stopped.pending_time().as_micros() / 2;
        let progress = |span: Duration| {
            stop.fetch_or(simulated.fetch_add(span.as_micros(), Relaxed) > half, Relaxed);
        };
        let folder = stopped.claim_folder(Some(out.path()), false).unwrap();
        stopped.run(&Control { stop: &stop, progress: &progress }, Some(&folder)).unwrap();
        stopped.write(&folder).unwrap();
        drop(folder);

        let mut resumed = fresh("reno");
        let folder = resumed.claim_folder(Some(out.path()), false).unwrap();
        let (all, left) = resumed.counts();
        assert!((1..all).contains(&left) && left == stopped.counts().1, "{left} of {all}");
        resumed.run(&Control::none(), Some(&folder)).unwrap();
        resumed.write(&folder).unwrap();
        assert!(!out.path().join(JOURNAL_FILE).exists());
        stopped.run(&Control::none(), None).unwrap();
        assert_eq!([resumed.json(), resumed.html()], [stopped.json(), stopped.html()]);
    }
}
