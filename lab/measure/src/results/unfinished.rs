//! The runs that were asked for, and are not there in full.

use std::collections::BTreeMap;

use fairshare_units::{Code, Diagnostic};
use serde::{Deserialize, Serialize};

/// A sentence names no more set-ups than this, and no more stretches of seeds for each.
const MAX_NAMED: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Failed,
    CutShort,
    Missing,
}

/// Runs of one set-up that are unfinished in the same way. The field names are the file format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Unfinished {
    pub name: String,
    /// In a sweep, the value of each key that is varied.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub varied: BTreeMap<String, String>,
    pub state: State,
    /// The first and the last seed of each stretch.
    pub seeds: Vec<(u64, u64)>,
    /// Why the first of them failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

impl Unfinished {
    pub fn run(name: &str, seed: u64, state: State, error: Option<String>) -> Self {
        Self { name: name.into(), varied: BTreeMap::new(), state, seeds: vec![(seed, seed)], error }
    }

    /// Adds one run to `all`. The runs must come set-up by set-up, and then seed by seed.
    pub fn add_to(self, all: &mut Vec<Self>) {
        let is_same = |runs: &&mut Self| (&runs.name, &runs.varied) == (&self.name, &self.varied);
        let mut of_setup = all.iter_mut().rev().take_while(is_same);
        let Some(alike) = of_setup.find(|runs| runs.state == self.state) else {
            return all.push(self);
        };
        for (first, last) in self.seeds {
            match alike.seeds.last_mut() {
                Some((_, end)) if first <= end.saturating_add(1) => *end = last.max(*end),
                _ => alike.seeds.push((first, last)),
            }
        }
    }

    fn count(&self) -> u64 {
        let length = |(first, last): &(u64, u64)| last.saturating_sub(*first).saturating_add(1);
        self.seeds.iter().map(length).fold(0, u64::saturating_add)
    }

    /// Such as `red/reno (seeds 3 to 5 and 8)`.
    fn words(&self) -> String {
        let stretch = |&(first, last): &(u64, u64)| match first == last {
            true => first.to_string(),
            false => format!("{first} to {last}"),
        };
        let settings: String =
            self.varied.iter().map(|(key, value)| format!("{key}={value} ")).collect();
        let noun = if self.count() == 1 { "seed" } else { "seeds" };
        let error = self.error.iter().map(|error| format!(": {error}")).collect::<String>();
        format!("{settings}{} ({noun} {}{error})", self.name, some_of(&self.seeds, stretch))
    }
}

fn some_of<T>(items: &[T], words: impl Fn(&T) -> String) -> String {
    let mut named: Vec<String> = items.iter().take(MAX_NAMED).map(words).collect();
    if items.len() > MAX_NAMED {
        named.push("more that summary.json lists".into());
    }
    listed(&named)
}

/// How many of the runs left no values at all.
pub(super) fn absent(all: &[Unfinished]) -> usize {
    let absent = all.iter().filter(|runs| runs.state != State::CutShort);
    absent.map(Unfinished::count).fold(0, u64::saturating_add) as usize
}

/// One for each state.
pub fn diagnostics(all: &[Unfinished]) -> Vec<Diagnostic> {
    let diagnostic = |(state, heading): (State, &str)| {
        let alike = Vec::from_iter(all.iter().filter(|runs| runs.state == state));
        let text = format!("{heading}: {}.", some_of(&alike, |runs| runs.words()));
        (!alike.is_empty()).then(|| Code::RunsMissing.with(text))
    };
    [(State::Failed, "Failed"), (State::CutShort, "Cut short"), (State::Missing, "Not run")]
        .into_iter()
        .filter_map(diagnostic)
        .collect()
}

pub fn invalid_runs(count: usize) -> Option<Diagnostic> {
    let text = format!("The means leave out the runs that are invalid ({count} of them).");
    (count > 0).then(|| Code::RunsMissing.with(text))
}

/// `a`, `a and b` or `a, b and c`.
pub fn listed(items: &[impl AsRef<str>]) -> String {
    let items: Vec<&str> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}
