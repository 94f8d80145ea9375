//! Result folders: what a comparison writes, and how it is read back.

mod combine;
mod folder;
mod measures;
mod read;
mod series;
mod sheet;
pub mod sources;

use anyhow::Result;
use serde::Serialize;

use crate::recording::{Run, Summary};
pub use folder::Folder;
pub(crate) use folder::file_stem;
pub(crate) use measures::{MEASURES, Row, runs_csv};
pub(crate) use read::{read_json, read_scenario};
pub(crate) use sheet::Sheet;

/// The version of the result files that this program writes.
pub(crate) const FORMAT: u32 = 1;

pub(crate) const SUMMARY_FILE: &str = "summary.json";
pub(crate) const RUNS_FILE: &str = "results.csv";
pub(crate) const VERSION_FILE: &str = "version.txt";
pub const REPORT_FILE: &str = "report.html";
pub(crate) const SWEEP_FILE: &str = "sweep.json";
pub(crate) const JOURNAL_FILE: &str = "runs.jsonl";
const LINK_FILE: &str = "link.csv";
const FLOWS_FILE: &str = "flows.csv";

/// The program that wrote a file, as `version.txt` and the foot of a report give it.
pub(crate) const VERSION: &str = concat!("fairshare ", env!("CARGO_PKG_VERSION"));

/// Everything that one comparison found.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Results {
    /// Where it ran: `sim`, `veth`, `bmv2` or `router`; several are joined by `+`.
    pub on: String,
    /// The scenario's name.
    pub scenario: String,
    pub description: String,
    /// The name and text of each file of the scenario.
    pub files: Vec<(String, String)>,
    pub runs: Vec<Run>,
}

/// `summary.json`, of a comparison or of a sweep.
#[derive(Serialize)]
pub(crate) struct SummaryFile<'a, T> {
    pub format: u32,
    pub on: &'a str,
    pub scenario: &'a str,
    pub description: &'a str,
    /// Only a sweep has this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing_runs: Option<usize>,
    pub results: Vec<&'a T>,
}

impl<T: Serialize> SummaryFile<'_, T> {
    pub fn json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a summary holds only text and numbers")
    }
}

impl Results {
    pub fn summaries(&self) -> impl Iterator<Item = &Summary> {
        self.runs.iter().map(|run| &run.summary)
    }

    /// The text of `summary.json`, less its last line end. It names no time or machine, so equal
    /// runs give equal bytes.
    pub fn summary_json(&self) -> String {
        let file = SummaryFile {
            format: FORMAT,
            on: &self.on,
            scenario: &self.scenario,
            description: &self.description,
            missing_runs: None,
            results: self.summaries().collect(),
        };
        file.json()
    }
}

impl Folder {
    /// Writes every file of a comparison, the most valuable first.
    pub fn write(&self, results: &Results) -> Result<()> {
        self.write_file(SUMMARY_FILE, results.summary_json() + "\n")?;
        self.remove_results(&[SUMMARY_FILE])?;
        self.write_scenario(&results.files, VERSION)?;
        let row = |run| Row { leading: Vec::new(), run, flow_count: run.flows.len() };
        self.write_file(RUNS_FILE, runs_csv([], results.summaries().map(row).collect()))?;
        self.write_file(LINK_FILE, series::link_csv(&results.runs))?;
        self.write_file(FLOWS_FILE, series::flows_csv(&results.runs))?;
        self.write_file(REPORT_FILE, crate::report::html(results))
    }

    /// Writes what it takes to run the same again: the scenario, and the program's version.
    pub(crate) fn write_scenario(&self, files: &[(String, String)], version: &str) -> Result<()> {
        files.iter().try_for_each(|(name, text)| self.write_file(name, text))?;
        self.write_file(VERSION_FILE, format!("{version}\n"))
    }
}
