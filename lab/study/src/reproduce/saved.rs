//! A reproduction's result directory: claiming, resuming and writing it.

use std::path::Path;

use anyhow::Result;
use fairshare_measure::program::Program;
use fairshare_measure::results::{
    FileKind, JOURNAL_FILE, REPORT_FILE, ResultDirectory, RunStore, SUMMARY_FILE, kind_of,
};
use fairshare_report::figure;

use super::experiment::Experiment;
use super::findings::{Findings, Study};
use super::present::{json, page};

/// How many of an experiment's charts go into its SVG file.
const MAIN_CHARTS: usize = 4;

fn figure_file(experiment: &str) -> String {
    format!("{experiment}.svg")
}

/// Claims `out`, or else a new directory. With `resume`, the store holds the runs of a reproduction
/// that was interrupted there.
pub fn claim_directory(
    experiments: &[&'static Experiment],
    out: Option<&Path>,
    (overwrite, resume): (bool, bool),
) -> Result<(ResultDirectory, RunStore)> {
    let resumes = resume
        && out.is_some_and(|out| {
            out.join(JOURNAL_FILE).exists() && matches!(kind_of(out), Ok(FileKind::Reproduction))
        });
    let directory = ResultDirectory::claim(out, "reproduce", overwrite || resumes)?;
    let manifest = directory.manifest()?;
    experiments
        .iter()
        .try_for_each(|experiment| manifest.check_replaceable(&figure_file(experiment.name)))?;
    let mut store = RunStore::default();
    if resumes {
        store.load(directory.path())?;
        store.check_made_by(&Program::running(), "replace --resume with --overwrite")?;
        store.reopen(&directory)?;
        directory.remove_tables(SUMMARY_FILE)?;
    } else {
        store = RunStore::create(&directory)?;
        directory.write_scenario(&[])?;
    }
    write(&Study::new(experiments.iter().map(|experiment| experiment.name)), &directory)?;
    Ok((directory, store))
}

/// Writes the claims as JSON, the report, and each experiment's main charts as `NAME.svg`.
pub fn write(study: &Study, directory: &ResultDirectory) -> Result<()> {
    directory.write_file(SUMMARY_FILE, json(study) + "\n")?;
    directory.write_versions(&[Program::running()])?;
    directory.write_file(REPORT_FILE, page(study).html())?;
    for Findings { name, charts, .. } in &study.found {
        let main = &charts[..charts.len().min(MAIN_CHARTS)];
        directory.write_file(&figure_file(name), figure(main, 2))?;
    }
    if study.unfinished.is_empty() { directory.remove_if_ours(JOURNAL_FILE) } else { Ok(()) }
}
