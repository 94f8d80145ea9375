//! The live page's Save: writes a result directory with the measurements and a scenario that replays them.

use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Result, bail, ensure};
use fairshare_measure::Control;
use fairshare_measure::recording::{Run, Summary};
use fairshare_measure::results::{REPORT_FILE, ResultDirectory, Results};
use fairshare_scenario::plan::Plan;
use fairshare_scenario::{Catalog, Scenario};
use fairshare_study::compare::Comparison;
use fairshare_study::runner::{self, DEFAULT_LIVE, Simulator};
use fairshare_units::InputError;
use serde_json::{Value, json};

use crate::http::Response;

const SCENARIO_FILE: &str = "scenario.toml";
const STATS_FILE: &str = "stats.jsonl";

/// Where the results of a save come from.
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "real packets need Linux"))]
pub enum Measured {
    /// Simulating the scenario again gives identical results.
    Simulated,
    /// One for each set-up, on real packets.
    Runs(Vec<Run>),
    /// A router's statistics, of the user's own traffic.
    Statistics(Box<dyn Read + Send>),
    /// There are no results, for this reason.
    Lost(String),
}

/// A run, up to the moment of Save.
pub struct Snapshot {
    pub scenario: Scenario,
    pub seed: u64,
    /// The name of the runner that replays it.
    pub on: &'static str,
    pub measured: Measured,
}

#[derive(Default)]
pub struct Saves {
    directories: Vec<PathBuf>,
    /// The outcome of a save that Ctrl-C interrupted. It goes to the terminal, since the page may be gone.
    final_message: Option<String>,
}

pub struct Saver {
    saves: Mutex<Saves>,
    stop: Arc<AtomicBool>,
}

impl Saver {
    pub fn new(stop: Arc<AtomicBool>) -> Self {
        Self { saves: Mutex::default(), stop }
    }

    /// Waits for any save in progress. The process does not exit while the guard is held.
    pub fn lock(&self) -> MutexGuard<'_, Saves> {
        self.saves.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn save(&self, saves: &mut Saves, snapshot: Snapshot, catalog: &Catalog) -> Result<Value> {
        let Snapshot { scenario, seed, on, measured } = snapshot;
        let comparison = Comparison::new(&scenario, catalog, &[seed])?;
        let directory = comparison.claim_directory(None, false).map_err(|error| {
            // The original error's fix mentions `--out`, which the page lacks.
            let cause = error
                .downcast_ref()
                .map_or_else(|| format!("{error:#}"), |input| InputError::cause(input).into());
            InputError::new(
                cause,
                "make `results` a directory that you may write in, and save again",
            )
        })?;
        let control = Control { stop: &self.stop, ..Control::none() };
        let mut note = matches!(measured, Measured::Statistics(_)).then(|| {
            "The results are those of your packets; the replay has a Reno flow in place of each of yours.".into()
        });
        let has_results = match results_of(measured, comparison, &directory, &control) {
            Ok(results) => {
                directory.write(&results, fairshare_report::html)?;
                true
            }
            Err(why) => {
                note = Some(format!("Only the scenario is saved, with no results: {why:#}."));
                false
            }
        };
        directory.write_scenario(&scenario.files(catalog)?)?;

        let path = directory.path().display();
        let seed = if seed == 1 { String::new() } else { format!(" --seed {seed}") };
        let command = format!("fairshare compare {path} --on {on}{seed}");
        if control.is_stopped() {
            saves.final_message = Some(match has_results {
                true => format!("Saved in {path}."),
                false => format!(
                    "Save was interrupted: {path} holds only the scenario. For its results, run `{command}`."
                ),
            });
        }
        saves.directories.push(directory.path().into());
        let link = |name| format!("/saved/{}/{name}", saves.directories.len());
        Ok(json!({
            "directory": path.to_string(),
            "duration_s": scenario.duration.as_secs_f64(),
            "command": command,
            "scenario": link(SCENARIO_FILE),
            "report": has_results.then(|| link(REPORT_FILE)),
            "note": note,
        }))
    }

    /// Serves a saved scenario or report, given as `NUMBER/NAME`. Saves count from 1.
    pub fn file(&self, path: &str) -> Option<Response> {
        let (number, name) = path.split_once('/')?;
        let index = number.parse::<usize>().ok()?.checked_sub(1)?;
        let read = || std::fs::read(self.lock().directories.get(index)?.join(name)).ok();
        match name {
            SCENARIO_FILE => Some(Response::new("text/plain", read()?)),
            // The report carries its own content security policy.
            REPORT_FILE => Some(Response {
                policy: "frame-ancestors 'none'",
                ..Response::new("text/html", read()?)
            }),
            _ => None,
        }
    }

    /// Waits for a save in progress, and returns its outcome if Ctrl-C interrupted it.
    pub fn finish(&self) -> Option<String> {
        self.lock().final_message.take()
    }
}

fn results_of(
    measured: Measured,
    comparison: Comparison,
    directory: &ResultDirectory,
    control: &Control,
) -> Result<Results> {
    match measured {
        Measured::Simulated => {
            let results = comparison.run(&Simulator, control, None);
            let is_whole = results.as_ref().is_ok_and(|results| results.unfinished.is_empty());
            ensure!(is_whole || !control.is_stopped(), "fairshare was stopped");
            results
        }
        Measured::Runs(mut runs) => {
            for (run, plan) in runs.iter_mut().zip(&comparison.plans) {
                label_queues(&mut run.summary, plan);
                run.summary.name.clone_from(&plan.name);
                run.summary.rule = plan.rules.as_str().into();
            }
            Ok(comparison.with_runs(&*runner::named(DEFAULT_LIVE)?, runs))
        }
        Measured::Statistics(mut lines) => {
            // Listed as an appended file, so that writing the results derived from it does not remove it.
            directory.write_file(STATS_FILE, "")?;
            io::copy(&mut lines, &mut directory.append_to(STATS_FILE)?)?;
            let mut results = Results::from_stats(&directory.path().join(STATS_FILE))?;
            for run in &mut results.runs {
                label_queues(&mut run.summary, &comparison.plans[0]);
                run.summary.name.clone_from(&run.summary.queue);
            }
            results.scenario = "router".into();
            Ok(results)
        }
        Measured::Lost(why) => bail!(why),
    }
}

/// A recorder knows only the queues that its run began with; the `plan` has every change.
fn label_queues(summary: &mut Summary, plan: &Plan) {
    summary.queue.clone_from(&plan.queues);
    for link in &mut summary.links {
        if let Some(planned) = plan.links.iter().find(|planned| planned.name == link.name) {
            link.queue = planned.queue_label();
        }
    }
}
