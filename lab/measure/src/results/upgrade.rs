//! Brings the results of versions 0.1.0 and 0.2.0 up to date, so that no other code knows of them.
//!
//! Their directories have no manifest. Nothing in one is ours unless its `summary.json` or `sweep.json`
//! parses as our format. That vouches for the files that are written with it, if they have our form too.

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::Path;

use fairshare_units::Code;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::files::{
    FLOWS_FILE, FileKind, GAUGES_FILE, JOURNAL_FILE, LINK_FILE, OUTPUT_DIRECTORY, OUTPUT_HEADING,
    REPORT_FILE, RUNS_FILE, SUMMARY_FILE, SWEEP_FILE, TRIALS_DIRECTORY, VERSION_FILE,
};
use super::manifest::{Entry, Manifest, Role};
use super::scenario::Saved;
use crate::program::Program;
use crate::recording::{LinkSummary, Summary};

impl Summary {
    /// Adds the `links` that version 0.1.0 lacks, and the `diagnostics` that 0.2.0 lacks.
    #[doc(hidden)]
    pub fn upgrade(&mut self) {
        if self.links.is_empty() {
            self.links.push(LinkSummary {
                name: "link".into(),
                queue: self.queue.clone(),
                utilization: self.utilization,
                utilization_under_load: self.utilization_under_load,
                settled_utilization: self.settled.as_ref().and_then(|settled| settled.utilization),
                queue_delay_ms: self.queue_delay_ms.clone(),
                reach: self.reach,
                throughput_bps: self.throughput_bps,
                packets: self.packets,
                marks: self.marks,
                drops: self.drops,
                losses: self.losses,
                congestion_events: self.congestion_events,
                ..LinkSummary::default()
            });
        }
        if self.diagnostics.is_empty() {
            let is_failure = |text: &String| {
                self.programs.iter().any(|program| program.failure.as_ref() == Some(text))
            };
            let code =
                |text| if is_failure(text) { Code::ProgramFailed } else { Code::Unclassified };
            self.diagnostics = self.warnings.iter().map(|text| code(text).with(text)).collect();
        }
    }
}

const HEAD_BYTES: u64 = 16 << 10;

/// The fields that identify our JSON files.
#[derive(Deserialize)]
struct Outline {
    format: u32,
    made_by: Option<IgnoredAny>,
    kind: Option<FileKind>,
    on: Option<String>,
    scenario: Option<String>,
    results: Option<IgnoredAny>,
    digests: Option<IgnoredAny>,
    receiver: Option<String>,
    flows: Option<IgnoredAny>,
    experiments: Option<Vec<Experiment>>,
}

#[derive(Deserialize)]
struct Experiment {
    name: String,
    #[serde(rename = "claims")]
    _claims: IgnoredAny,
}

/// What a `summary.json` holds. Those of version 0.1.0 do not say, but their fields show it.
#[derive(Deserialize)]
pub(super) struct StoredKind {
    kind: Option<FileKind>,
    experiments: Option<IgnoredAny>,
    receiver: Option<IgnoredAny>,
}

impl From<StoredKind> for FileKind {
    fn from(StoredKind { kind, experiments, receiver }: StoredKind) -> Self {
        let by_fields = experiments.map(|_| Self::Reproduction).or(receiver.map(|_| Self::Send));
        kind.or(by_fields).unwrap_or(Self::Comparison)
    }
}

/// Version 0.1.0 names itself only in `version.txt`.
pub(super) fn program_in(directory: &Path) -> Program {
    Program::of_release(&fs::read_to_string(directory.join(VERSION_FILE)).unwrap_or_default())
}

impl Outline {
    fn read(path: &Path) -> Option<Self> {
        let file = BufReader::new(File::open(path).ok().filter(|_| path.is_file())?);
        let outline: Self = serde_json::from_reader(file).ok()?;
        let has_runs = outline.results.is_some() || outline.digests.is_some();
        let is_ours = outline.kind.is_some() && outline.made_by.is_some()
            || outline.on.is_some() && outline.scenario.is_some() && has_runs
            || outline.receiver.is_some() && outline.flows.is_some()
            || outline.experiments.as_ref().is_some_and(|all| !all.is_empty());
        (outline.format == 1 && is_ours).then_some(outline)
    }
}

fn has_our_form(name: &str, head: &str) -> bool {
    let first_line = head.lines().next().unwrap_or_default();
    match name {
        JOURNAL_FILE => first_line.starts_with(r#"{"varied":{"#),
        REPORT_FILE => first_line == "<!doctype html>" && head.contains(" · fairshare</title>"),
        RUNS_FILE => first_line.contains("setup,queue,rule,seed,flows,duration_s,"),
        LINK_FILE => first_line.starts_with("setup,seed,time_s,step_s,capacity_bps,"),
        FLOWS_FILE => {
            ["setup,seed,flow,time_s,throughput_bps,", "time_s,flow,window_packets,rtt_ms,"]
                .iter()
                .any(|header| first_line.starts_with(header))
        }
        GAUGES_FILE => first_line == "time_s,flow,gauge,value",
        VERSION_FILE => head.lines().all(|line| {
            line == "an unknown version of fairshare"
                || line.strip_prefix("fairshare 0.").is_some_and(|rest| !rest.contains(' '))
        }),
        _ if name.starts_with(OUTPUT_DIRECTORY) => first_line.starts_with(OUTPUT_HEADING),
        _ => first_line.starts_with("<svg "),
    }
}

/// The names, relative to `directory`, of what its `subdirectory` holds.
fn names_in(directory: &Path, subdirectory: &str) -> Vec<String> {
    let found = fs::read_dir(directory.join(subdirectory)).into_iter().flatten().flatten();
    found.map(|entry| format!("{subdirectory}/{}", entry.file_name().display())).collect()
}

pub fn infer_manifest(directory: &Path) -> io::Result<Manifest> {
    let entry = |name: &str, role| Entry::new(name, role, File::open(directory.join(name))?);
    let (mut entries, mut companions) = (Vec::new(), Vec::new());
    for name in [SUMMARY_FILE, SWEEP_FILE] {
        let Some(outline) = Outline::read(&directory.join(name)) else { continue };
        entries.push(entry(name, Role::Result)?);
        if outline.kind == Some(FileKind::Evaluation) {
            for trial in names_in(directory, TRIALS_DIRECTORY) {
                entries.push(Entry::new(&trial, Role::Directory, io::empty())?);
            }
        }
        let experiments = outline.experiments.into_iter().flatten();
        companions.extend(experiments.map(|experiment| format!("{}.svg", experiment.name)));
    }
    if entries.is_empty() {
        return Ok(Manifest::new(directory, entries));
    }
    let tables = [JOURNAL_FILE, RUNS_FILE, LINK_FILE, FLOWS_FILE, GAUGES_FILE];
    companions.extend(tables.into_iter().chain([REPORT_FILE, VERSION_FILE]).map(String::from));
    companions.extend(names_in(directory, OUTPUT_DIRECTORY));
    for name in companions.iter().filter(|name| directory.join(name).is_file()) {
        let mut head = Vec::new();
        File::open(directory.join(name))?.take(HEAD_BYTES).read_to_end(&mut head)?;
        if has_our_form(name, &String::from_utf8_lossy(&head)) {
            entries.push(entry(name, Role::Result)?);
        }
    }
    // Version 0.1.0 recorded no digests, so nothing shows that its scenario is unedited.
    for name in Saved::in_directory(directory).intact_files() {
        entries.push(entry(&name, Role::Scenario)?);
    }
    Ok(Manifest::new(directory, entries))
}
