//! Result folders: what a comparison writes, and how it is read back.

mod combine;
mod folder;
mod manifest;
mod measures;
pub mod output;
mod parts;
mod read;
pub mod scenario;
mod series;
mod sheet;
pub mod sources;
pub mod unfinished;
mod upgrade;

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::expect::{Evidence, Expectation, Verdict};
use crate::program::Program;
use crate::recording::{Run, Summary};
pub use folder::Folder;
pub use folder::file_stem;
pub use manifest::{MANIFEST_FILE, Manifest, Role};
pub(crate) use measures::further_figures;
pub use measures::{MEASURES, Row, RunSheet};
pub use parts::Part;
pub use read::read_json;
pub use sheet::Sheet;
pub use unfinished::{State, Unfinished};

/// The version of the result files that this program writes.
pub const FORMAT: u32 = 1;

pub const SUMMARY_FILE: &str = "summary.json";
pub const RUNS_FILE: &str = "results.csv";
pub const VERSION_FILE: &str = "version.txt";
pub const REPORT_FILE: &str = "report.html";
pub const SWEEP_FILE: &str = "sweep.json";
pub const JOURNAL_FILE: &str = "runs.jsonl";
const LINK_FILE: &str = "link.csv";
pub const FLOWS_FILE: &str = "flows.csv";
pub const GAUGES_FILE: &str = "gauges.csv";
/// An evaluation keeps a result directory for each of its trials here.
pub const TRIALS_DIRECTORY: &str = "trials";

/// What a JSON file of a result folder is. Those of version 0.1.0 do not say.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Comparison,
    Sweep,
    /// `sweep.json`
    SweepPlan,
    Reproduction,
    Evaluation,
    Send,
    #[serde(other)]
    Unknown,
}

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
    /// The programs that made the runs, which need not be the one that reads them.
    pub made_by: Vec<Program>,
    pub runs: Vec<Run>,
    pub unfinished: Vec<Unfinished>,
    pub expect: Vec<Expectation>,
    /// What is to be said of the whole, besides what follows from `runs` and `unfinished`.
    pub warnings: Vec<String>,
}

/// `summary.json`, of a comparison or of a sweep.
#[derive(Serialize)]
pub struct SummaryFile<'a, T> {
    pub format: u32,
    pub kind: Kind,
    pub made_by: &'a [Program],
    pub on: &'a str,
    pub scenario: &'a str,
    pub description: &'a str,
    pub scenario_digests: scenario::Digests,
    pub warnings: Vec<String>,
    pub missing_runs: usize,
    pub unfinished: &'a [Unfinished],
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub expectations: Vec<Verdict>,
    pub results: T,
}

impl Results {
    pub fn summaries(&self) -> impl Iterator<Item = &Summary> {
        self.runs.iter().map(|run| &run.summary)
    }

    /// The runs that may be averaged: those that lasted as long as any of their set-up.
    pub fn comparable(&self) -> impl Iterator<Item = &Summary> {
        let mut longest: HashMap<&str, f64> = HashMap::new();
        for run in self.summaries() {
            let longest = longest.entry(&run.name).or_insert(run.duration_s);
            *longest = longest.max(run.duration_s);
        }
        self.summaries().filter(move |run| run.duration_s >= longest[run.name.as_str()])
    }

    /// Each expectation, held against each set-up.
    pub fn verdicts(&self) -> Vec<Verdict> {
        let mut setups: Vec<&str> = Vec::new();
        let names = self.summaries().map(|run| &*run.name);
        for name in names.chain(self.unfinished.iter().map(|it| &*it.name)) {
            setups.extend((!setups.contains(&name)).then_some(name));
        }
        let of_setup = |name: &str| {
            let mut evidence = Evidence::new(&self.expect);
            self.summaries().filter(|run| run.name == name).for_each(|run| evidence.add(run));
            let is_whole = self.unfinished.iter().all(|it| it.name != name);
            evidence.verdicts(name, &BTreeMap::new(), is_whole)
        };
        setups.into_iter().flat_map(of_setup).collect()
    }

    /// The warnings that follow from which runs are here.
    fn gaps(&self) -> Vec<String> {
        let mut gaps = unfinished::sentences(&self.unfinished);
        let (all, averaged) = (self.runs.len(), self.comparable().count());
        gaps.extend((averaged < all).then(|| {
            let short = all - averaged;
            format!("The means leave out {short} of the {all} runs, for being cut short.")
        }));
        gaps
    }

    /// The warnings about the whole. Each run has its own as well.
    pub fn overall_warnings(&self) -> Vec<String> {
        [self.gaps(), self.warnings.clone()].concat()
    }

    /// The text of `summary.json`, less its last line end. It names no time or machine, so equal
    /// runs of one program give equal bytes.
    pub fn summary_json(&self) -> String {
        let file = SummaryFile {
            format: FORMAT,
            kind: Kind::Comparison,
            made_by: &self.made_by,
            on: &self.on,
            scenario: &self.scenario,
            description: &self.description,
            scenario_digests: scenario::digests(&self.files),
            warnings: self.overall_warnings(),
            missing_runs: unfinished::absent(&self.unfinished),
            unfinished: &self.unfinished,
            expectations: self.verdicts(),
            results: self.summaries().collect::<Vec<_>>(),
        };
        serde_json::to_string_pretty(&file).expect("a summary holds only text and numbers")
    }
}

impl Folder {
    /// Writes every file of a comparison, the most valuable first. `page` draws the report.
    pub fn write(&self, results: &Results, page: impl FnOnce(&Results) -> String) -> Result<()> {
        self.write_figures(results)?;
        self.write_with(LINK_FILE, |file| Ok(series::link_csv(&results.runs, file)?))?;
        self.write_with(FLOWS_FILE, |file| Ok(series::flows_csv(&results.runs, file)?))?;
        self.write_file(REPORT_FILE, page(results))
    }

    /// Writes the files that are quick to write: all but the series and the page.
    pub fn write_figures(&self, results: &Results) -> Result<()> {
        self.remove_results(|name| name == SUMMARY_FILE)?;
        self.write_file(SUMMARY_FILE, results.summary_json() + "\n")?;
        self.write_scenario(&results.files)?;
        self.write_versions(&results.made_by)?;
        self.write_with(RUNS_FILE, |file| {
            let periods = results.summaries().map(|run| run.periods.len()).max();
            let parts = results.summaries().flat_map(Part::all_of).map(|(part, _)| part);
            let mut sheet = RunSheet::start(file, [], periods.unwrap_or_default(), parts)?;
            let row = |run| Row { leading: Vec::new(), run, flow_count: run.flows.len() };
            results.summaries().try_for_each(|run| sheet.add(row(run)))?;
            Ok(sheet.finish()?)
        })
    }

    /// Writes a line for each version among `programs`.
    pub fn write_versions(&self, programs: &[Program]) -> Result<()> {
        let mut lines: Vec<String> = programs.iter().map(|it| it.release() + "\n").collect();
        lines.dedup();
        self.write_file(VERSION_FILE, lines.concat())
    }
}

/// `a`, `a and b` or `a, b and c`.
pub fn listed(items: &[impl AsRef<str>]) -> String {
    let items: Vec<&str> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}
