//! Scenario files: links, the flows that share them, and the set-ups to compare on them.

mod amend;
mod catalog;
mod check;
mod commands;
mod ignored;
mod keys;
mod kind;
pub mod limits;
pub mod link;
mod names;
mod network;
pub mod plan;
mod read;
mod set;
mod tcp;
mod traffic;
pub mod wiring;
mod write;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use fairshare_units::{Duration, InputError, Rate, Spec, Time, read_text};

pub use catalog::Catalog;
pub use commands::{Commands, quoted};
pub use fairshare_topologies::SCENARIOS as BUILT_IN;
pub use ignored::{Execution, IgnoredKey, Reason};
pub use link::LinkSettings;
pub use network::{LinkNames, NamedLink, is_same_name};
use read::{Origin, Purpose};
pub use set::Overridden;
pub use tcp::{Recovery, TcpSettings};
pub use traffic::{ArrivalRate, Route, Size, TimeRange};

/// The version of the scenario format that this program writes.
const FORMAT: u32 = 2;
/// Its name in a result folder.
const SCENARIO_FILE: &str = "scenario.toml";

/// Links, the flows that share them, and the set-ups to compare on them. It is parsed from the text of
/// a scenario file.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// The file's name without its ending, or the built-in name.
    #[doc(hidden)]
    pub name: String,
    #[doc(hidden)]
    pub description: String,
    #[doc(hidden)]
    pub duration: Duration,
    #[doc(hidden)]
    pub slot: Duration,
    /// Where the run is split, in rising order.
    #[doc(hidden)]
    pub periods: Vec<Duration>,
    #[doc(hidden)]
    pub transport: Transport,
    #[doc(hidden)]
    pub recovery: Recovery,
    /// Whether a simulated run's past stays the same when it is made longer, or later flows are added.
    #[doc(hidden)]
    pub open_ended: bool,
    /// Never empty. All have the same `packet`.
    #[doc(hidden)]
    pub links: Vec<NamedLink>,
    #[doc(hidden)]
    pub flows: Vec<FlowGroup>,
    #[doc(hidden)]
    pub setups: Vec<Setup>,
    /// What every set-up is to achieve, as it was written: `fairness>=0.95`.
    #[doc(hidden)]
    pub expect: Vec<String>,
    /// No file can set it.
    allows_run: bool,
    origin: Origin,
    /// The keys that the user gave, such as `flow.2.ecn`. A built-in or saved scenario has none.
    given: BTreeSet<String>,
    files_read: Vec<PathBuf>,
}

/// What carries the flows of a live run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Quic,
    Tcp,
}

/// One `[[flow]]` table.
#[derive(Clone, Debug)]
pub struct FlowGroup {
    pub name: Option<String>,
    /// May be left out where there is one link.
    pub path: Option<LinkNames>,
    pub back: LinkNames,
    pub rtt: Route,
    pub start: TimeRange,
    pub count: u32,
    pub stop: Option<Duration>,
    pub pause: Option<TimeRange>,
    pub size: Option<Size>,
    pub weight: f64,
    pub rule: Option<Spec>,
    pub ecn: bool,
    pub ect1: bool,
    pub pacing: bool,
    pub constant: Option<Rate>,
    /// How often it sends a probe, if that is all it does.
    pub ping: Option<Duration>,
    /// A shell command that makes its traffic, and one for the other end.
    pub run: Option<String>,
    pub far: Option<String>,
    /// Whether its data goes from `far` to `run`.
    pub download: bool,
    pub arrivals: Option<ArrivalRate>,
    pub tcp: TcpSettings,
}

impl FlowGroup {
    /// What an error calls the table with this `number`.
    fn title(&self, number: usize) -> String {
        self.name.as_ref().map_or_else(|| format!("flow {number}"), |name| format!("flow `{name}`"))
    }
}

/// The queue of the links that name none, and the rule of the flows that name none.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    pub name: Option<String>,
    pub queue: Spec,
    /// When that queue gives way to others, in rising order.
    pub queue_changes: Vec<(Time, Spec)>,
    pub rule: Spec,
}

impl Setup {
    pub fn new(queue: Spec, rule: Spec) -> Self {
        Self { name: None, queue, queue_changes: Vec::new(), rule }
    }

    /// What a scenario that lists no set-ups compares.
    fn defaults() -> Vec<Self> {
        [
            ("droptail", "reno"),
            ("red", "reno"),
            ("egcn", "reno"),
            ("egcn", "tcp-fs"),
            ("egcn", "tcp-f"),
            ("egcn", "level"),
            ("targeted", "reno"),
        ]
        .map(|(queue, rule)| Self::new(Spec::named(queue), Spec::named(rule)))
        .into()
    }
}

impl Scenario {
    /// Opens a file, or else the built-in scenario of that name.
    pub fn open(path_or_name: &Path) -> Result<Self, InputError> {
        Self::open_for(Purpose::Run, path_or_name)
    }

    /// Opens a scenario for its links and paths alone, so it needs no `duration`.
    #[doc(hidden)]
    pub fn open_network(path_or_name: &Path) -> Result<Self, InputError> {
        Self::open_for(Purpose::Network, path_or_name)
    }

    fn open_for(purpose: Purpose, path_or_name: &Path) -> Result<Self, InputError> {
        let written = path_or_name.to_string_lossy();
        if !path_or_name.is_file() {
            let wanted = written.to_lowercase();
            if let Some((name, _)) = BUILT_IN.iter().find(|(name, _)| *name == wanted) {
                return Self::built_in_for(purpose, name);
            }
            if !path_or_name.exists() && path_or_name.extension().is_none() {
                return Self::built_in_for(purpose, &written);
            }
        }
        // A result folder holds the scenario that made it.
        let path =
            if path_or_name.is_dir() { &path_or_name.join(SCENARIO_FILE) } else { path_or_name };
        let mut scenario = Self::read(purpose, path, &read_text(path, "scenario")?)?;
        scenario.files_read.push(path.into());
        Ok(scenario)
    }

    /// One of the scenarios that `fairshare list scenarios` shows.
    pub fn built_in(name: &str) -> Result<Self, InputError> {
        Self::built_in_for(Purpose::Run, name)
    }

    fn built_in_for(purpose: Purpose, name: &str) -> Result<Self, InputError> {
        let Some((_, text)) = BUILT_IN.iter().find(|(candidate, _)| *candidate == name) else {
            let names = BUILT_IN.iter().map(|(name, _)| *name);
            // The experiments' many scenarios would bury the few general ones.
            let folder = name.split_once('/').map(|(folder, _)| folder);
            let near = names
                .filter(|name| name.split_once('/').is_none_or(|(other, _)| Some(other) == folder));
            let unknown = InputError::unknown("scenario", name, near);
            return Err(InputError::new(
                format!("`{name}` is neither a file nor a built-in scenario"),
                format!("{}; `fairshare list` shows them all", unknown.fix()),
            ));
        };
        Ok(Self {
            name: name.into(),
            given: BTreeSet::new(),
            ..Self::read(purpose, Path::new(&format!("{name}.toml")), text)?
        })
    }

    /// Replaces the set-ups with every queue crossed with every rule. With no queues, the
    /// scenario's own are used; with no rules, Reno.
    #[doc(hidden)]
    pub fn cross(&mut self, queues: &[Spec], rules: &[Spec]) {
        if queues.is_empty() && rules.is_empty() {
            return;
        }
        let (own, reno) = (std::mem::take(&mut self.setups), [Spec::named("reno")]);
        let given = queues.iter().map(|queue| Setup::new(queue.clone(), reno[0].clone()));
        for with_queue in if queues.is_empty() { own } else { given.collect() } {
            for rule in if rules.is_empty() { &reno } else { rules } {
                let setup = Setup { name: None, rule: rule.clone(), ..with_queue.clone() };
                if !self.setups.contains(&setup) {
                    self.setups.push(setup);
                }
            }
        }
        self.origin.forget("setup.");
        self.given.retain(|key| !key.starts_with("setup."));
    }

    /// Points `error` at the line that sets `key` (`link.1.rate`, `flow.2.rule`), if a line does.
    #[doc(hidden)]
    pub fn locate(&self, key: &str, error: InputError) -> InputError {
        self.origin.locate(key, error)
    }
}

/// Paths in the text are relative to the working folder.
impl std::str::FromStr for Scenario {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        Self::parse(Path::new("scenario"), text.trim_start_matches('\u{feff}'))
    }
}

#[cfg(test)]
mod tests;
