//! Several comparisons as one.

use std::collections::HashMap;
use std::path::Path;

use fairshare_units::InputError;

use super::Results;
use crate::recording::Summary;
use crate::report::listed;

impl Results {
    /// Reads a file that the router's `--stats` wrote.
    pub fn from_stats(path: &Path) -> Result<Self, InputError> {
        Ok(Self {
            on: "router".into(),
            scenario: path.file_stem().unwrap_or_default().to_string_lossy().into(),
            runs: vec![crate::stats::read(path)?],
            ..Self::default()
        })
    }

    /// Runs of the same scenario in the same place are pooled, as more seeds. Any others stay apart,
    /// each set-up under the label of its source.
    pub fn combine(sources: Vec<(String, Self)>) -> Self {
        if sources.len() == 1 || can_pool(&sources) {
            return pool(sources.into_iter().map(|(_, results)| results));
        }
        let distinct = |field: fn(&Self) -> &str| {
            let mut values: Vec<&str> = Vec::new();
            for value in sources.iter().map(|(_, results)| field(results)) {
                values.extend((!values.contains(&value)).then_some(value));
            }
            values
        };
        let origin =
            |(label, it): &(String, Self)| format!("{label} ({} on {})", it.scenario, it.on);
        let origins: Vec<String> = sources.iter().map(origin).collect();
        let mut all = Self {
            on: distinct(|results| &results.on).join("+"),
            scenario: listed(&distinct(|results| &results.scenario)),
            description: format!("Side by side: {}", listed(&origins)),
            ..Self::default()
        };
        for (label, results) in sources {
            for mut run in results.runs {
                run.summary.name = format!("{label}: {}", run.summary.name);
                all.runs.push(run);
            }
        }
        all
    }
}

/// Two live runs with one seed are both worth seeing, and a pool could hold only one.
fn can_pool(sources: &[(String, Results)]) -> bool {
    let all = || sources.iter().map(|(_, results)| results);
    let alike = all().zip(all().skip(1)).all(|(a, b)| a.on == b.on && a.files == b.files);
    let mut seen: HashMap<_, &Summary> = HashMap::new();
    let mut runs = all().flat_map(Results::summaries);
    alike
        && all().all(|results| !results.files.is_empty())
        && runs.all(|run| *seen.entry((&run.name, run.seed)).or_insert(run) == run)
}

fn pool(sources: impl Iterator<Item = Results>) -> Results {
    let join = |mut all: Results, more: Results| {
        all.runs.extend(more.runs);
        all
    };
    let mut all = sources.reduce(join).unwrap_or_default();
    let mut order: HashMap<String, usize> = HashMap::new();
    for run in all.summaries() {
        let next = order.len();
        order.entry(run.name.clone()).or_insert(next);
    }
    all.runs.sort_by_key(|run| (order[&run.summary.name], run.summary.seed));
    all.runs.dedup_by(|later, first| later.summary == first.summary);
    for runs in all.runs.chunk_by_mut(|a, b| a.summary.name == b.summary.name) {
        runs[1..].iter_mut().for_each(|run| run.series = None);
    }
    all
}
