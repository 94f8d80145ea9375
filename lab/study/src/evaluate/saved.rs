//! An evaluation's directory. Each job that is live, or part of an unfinished evaluation, has a result
//! directory of its own under `trials/`, from which the evaluation goes on.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use fairshare_measure::program::Program;
use fairshare_measure::results::output::OUTPUT_DIRECTORY;
use fairshare_measure::results::{
    Folder, Kind, REPORT_FILE, Results, SUMMARY_FILE, TRIALS_DIRECTORY, file_stem, read_json,
};
use fairshare_units::InputError;
use serde::Deserialize;

use super::Evaluation;
use super::job::Job;

/// Whether a file or directory belongs to single runs, and not to the evaluation as a whole.
fn is_of_runs(name: &str) -> bool {
    [TRIALS_DIRECTORY, OUTPUT_DIRECTORY].iter().any(|parent| Path::new(name).starts_with(parent))
}

/// Enough of `summary.json` to tell whether it may be resumed.
#[derive(Deserialize)]
struct Earlier {
    kind: Kind,
    command: String,
    made_by: Vec<Program>,
    runs: usize,
    missing_runs: usize,
}

impl Earlier {
    fn read(folder: &Path) -> Option<Self> {
        read_json(&folder.join(SUMMARY_FILE)).ok().filter(|it: &Self| it.kind == Kind::Evaluation)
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
        if overwrite {
            folder.remove_results(|name| !is_of_runs(name))?;
        }
        for job in &mut self.jobs {
            let path = folder.path().join(job.directory());
            if path.exists() {
                drop(Folder::claim(Some(&path), "", unfinished.is_some())?);
                job.resume(&folder);
            }
        }
        if self.options.is_live() {
            // Now it can be resumed even after `kill -9`.
            self.write(&folder)?;
        }
        Ok(folder)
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

    /// Writes the JSON and the page. Simulated runs are quick to repeat, so they are kept only for as
    /// long as there is something to resume; live ones were saved as they ended.
    pub fn write(&self, folder: &Folder) -> Result<()> {
        let (is_live, is_unfinished) = (self.options.is_live(), self.counts().1 > 0);
        let keeps_runs = is_live || is_unfinished;
        folder.remove_results(|name| name == SUMMARY_FILE || keeps_runs && is_of_runs(name))?;
        folder.write_file(SUMMARY_FILE, self.json() + "\n")?;
        folder.write_scenario(&[])?;
        folder.write_versions(&[Program::running()])?;
        if is_unfinished && !is_live {
            self.jobs.iter().try_for_each(|job| job.save(folder))?;
        }
        folder.write_file(REPORT_FILE, self.html())
    }
}

impl Job {
    fn directory(&self) -> String {
        format!("{TRIALS_DIRECTORY}/{}", self.name)
    }

    pub fn save(&self, folder: &Folder) -> Result<()> {
        if self.runs().is_empty() {
            return Ok(());
        }
        folder.subdirectory(&self.directory())?.write(&self.results, fairshare_report::html)
    }

    /// Runs that cannot be read whole are done again.
    fn resume(&mut self, folder: &Folder) {
        let path = folder.path().join(self.directory());
        // The page is written last.
        let saved = Results::open(&path).ok().filter(|_| path.join(REPORT_FILE).exists());
        let ours = &self.results;
        let saved = saved.filter(|it| it.files == ours.files && it.made_by == ours.made_by);
        for run in saved.into_iter().flat_map(|saved| saved.runs) {
            let plan = self.pending().find(|plan| plan.seed == run.summary.seed).cloned();
            plan.into_iter().for_each(|plan| self.add(&plan, Ok(run.clone())));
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
        let half = stopped.pending_time().iter().map(|time| time.as_micros()).sum::<u64>() / 2;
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
        assert!(!out.path().join(TRIALS_DIRECTORY).exists());
        stopped.run(&Control::none(), None).unwrap();
        assert_eq!(resumed.text(), stopped.text());
    }

    #[test]
    fn saved_runs_give_the_same_verdicts_and_are_not_done_again() {
        let out = tempfile::tempdir().unwrap();
        let (mut whole, folder) = (fresh("reno"), Folder::lock(out.path()).unwrap());
        whole.run(&Control::none(), None).unwrap();
        let saved = || whole.jobs.iter().filter(|job| job.name.starts_with("beside-cubic"));
        saved().for_each(|job| job.save(&folder).unwrap());

        let mut resumed = fresh("reno");
        resumed.jobs.iter_mut().for_each(|job| job.resume(&folder));
        assert_eq!(resumed.counts(), (whole.jobs.len(), whole.jobs.len() - saved().count()));
        assert!(resumed.text().contains("The runs have not been done."));
        resumed.run(&Control::none(), None).unwrap();
        assert_eq!(resumed.text(), whole.text());

        // Another rule shares only the runs that lack the subject.
        let mut other = fresh("bbr");
        other.jobs.iter_mut().for_each(|job| job.resume(&folder));
        let mut kept = other.jobs.iter().filter(|job| !job.runs().is_empty());
        assert!(kept.all(|job| !job.command.contains("--rule bbr")));
    }
}
