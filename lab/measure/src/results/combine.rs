//! Several comparisons as one.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use fairshare_units::InputError;

use super::scenario::Files;
use super::{Results, State, Unfinished, listed};
use crate::program::Program;
use crate::recording::Summary;

const SIDE_BY_SIDE: &str = "Side by side: ";

impl Results {
    /// Reads a file that the router's `--stats` wrote.
    pub fn from_stats(path: &Path) -> Result<Self, InputError> {
        let start = File::open(path).ok().and_then(|file| {
            serde_json::Deserializer::from_reader(BufReader::new(file)).into_iter().next()?.ok()
        });
        Ok(Self {
            made_by: vec![start.unwrap_or_default()],
            on: "router".into(),
            scenario: path.file_stem().unwrap_or_default().to_string_lossy().into(),
            runs: vec![crate::stats::read(path)?],
            ..Self::default()
        })
    }

    /// Whether these only repeat other results, side by side.
    pub(super) fn is_side_by_side(&self) -> bool {
        self.files.is_empty() && self.description.starts_with(SIDE_BY_SIDE)
    }

    /// Sets the sources side by side, each set-up under the label of its source. Their seeds are pooled
    /// only if that is `asked` for, or if nothing but the seeds can have differed.
    pub fn combine(sources: Vec<(String, Self)>, asked: bool) -> Result<Self, InputError> {
        let is_deterministic = sources.iter().all(|(_, results)| results.is_deterministic());
        match difference(&sources) {
            Some(difference) if asked => Err(InputError::new(
                format!("these results cannot be pooled: {difference}"),
                "leave out --pool, to set them side by side",
            )),
            None if asked || is_deterministic || sources.len() == 1 => {
                Ok(pool(sources.into_iter().map(|(_, results)| results)))
            }
            _ => Ok(Self::side_by_side(sources)),
        }
    }

    /// Whether the build, the scenario and the seed decide a run. Live runs also depend on the machine
    /// and on the flows' programs. An algorithm in Python, which has the parameter `source`, depends
    /// on the modules that it imports.
    fn is_deterministic(&self) -> bool {
        self.on == "sim"
            && self.made_by.iter().all(|program| program.build.is_some())
            && !self.files.iter().any(|(_, text)| text.contains("source="))
    }

    fn side_by_side(sources: Vec<(String, Self)>) -> Self {
        let distinct = |field: fn(&Self) -> &str| {
            let mut values: Vec<&str> = Vec::new();
            for value in sources.iter().map(|(_, results)| field(results)) {
                values.extend((!values.contains(&value)).then_some(value));
            }
            values
        };
        let origin = |(label, it): &(String, Self)| match *label == it.scenario {
            true => format!("{label} (on {})", it.on),
            false => format!("{label} ({} on {})", it.scenario, it.on),
        };
        let origins: Vec<String> = sources.iter().map(origin).collect();
        let mut all = Self {
            on: distinct(|results| &results.on).join("+"),
            scenario: listed(&distinct(|results| &results.scenario)),
            description: format!("{SIDE_BY_SIDE}{}", listed(&origins)),
            ..Self::default()
        };
        let expected = || sources.iter().map(|(_, results)| &results.expect);
        all.expect = expected().next().cloned().unwrap_or_default();
        all.expect.retain(|it| expected().all(|others| others.contains(it)));
        all.warnings.extend(expected().any(|own| own.len() > all.expect.len()).then(|| {
            "Only the expectations that all these results have in common are checked.".into()
        }));
        let mut makers: BTreeMap<Program, Vec<String>> = BTreeMap::new();
        for (label, results) in sources {
            let rename = |name: &mut String| {
                if *name != label {
                    *name = format!("{label}: {name}");
                }
            };
            for mut run in results.runs {
                rename(&mut run.summary.name);
                all.runs.push(run);
            }
            for mut unfinished in results.unfinished {
                rename(&mut unfinished.name);
                all.unfinished.push(unfinished);
            }
            all.warnings.extend(results.warnings.iter().map(|it| format!("{label}: {it}")));
            for program in results.made_by {
                makers.entry(program).or_default().push(label.clone());
            }
        }
        if makers.len() > 1 {
            let made = |(program, labels): (_, &Vec<_>)| format!("{} by {program}", listed(labels));
            let made: Vec<String> = makers.iter().map(made).collect();
            all.warnings
                .push(format!("Different programs made these results: {}.", made.join("; ")));
        }
        all.made_by = makers.into_keys().collect();
        all
    }
}

/// What keeps the sources from being seeds of one experiment.
fn difference(sources: &[(String, Results)]) -> Option<String> {
    let [(first_label, first), others @ ..] = sources else { return None };
    let programs =
        |results: &Results| listed(&Vec::from_iter(results.made_by.iter().map(Program::to_string)));
    for (label, other) in others {
        let both = [(first_label, first), (label, other)];
        if let Some((label, _)) = both.iter().find(|(_, results)| results.files.is_empty()) {
            return Some(format!("{label} does not hold the scenario that it ran"));
        } else if first.on != other.on {
            return Some(format!("{first_label} ran on {}, and {label} on {}", first.on, other.on));
        } else if first.made_by != other.made_by {
            let (ours, theirs) = (programs(first), programs(other));
            return Some(format!("{first_label} was made by {ours}, and {label} by {theirs}"));
        } else if first.files != other.files {
            let (file, [ours, theirs]) = first_difference(&first.files, &other.files);
            return Some(format!("{file} has {ours} in {first_label}, and {theirs} in {label}"));
        }
    }
    // Two live runs with one seed are both worth seeing, and a pool could hold only one.
    let mut seen: HashMap<_, (&String, &Summary)> = HashMap::new();
    for (label, results) in sources {
        for run in results.summaries() {
            let (first_label, first) = *seen.entry((&run.name, run.seed)).or_insert((label, run));
            if first != run {
                let (name, seed) = (&run.name, run.seed);
                return Some(format!(
                    "{first_label} and {label} hold different runs of {name} with seed {seed}"
                ));
            }
        }
    }
    None
}

/// The first file that differs between two scenarios, and the first line of each that does.
fn first_difference<'a>(ours: &'a Files, theirs: &Files) -> (&'a str, [String; 2]) {
    let differing = ours.iter().zip(theirs).find(|(ours, theirs)| ours != theirs);
    let Some(((name, ours), (_, theirs))) = differing else {
        return ("the scenario", [ours, theirs].map(|files| format!("{} files", files.len())));
    };
    let alike =
        ours.lines().zip(theirs.lines()).take_while(|(ours, theirs)| ours == theirs).count();
    let quote = |text: &String| match text.lines().nth(alike) {
        Some(line) => format!("`{line}`"),
        None => "no more lines".into(),
    };
    (name, [ours, theirs].map(quote))
}

fn pool(sources: impl Iterator<Item = Results>) -> Results {
    let join = |mut all: Results, more: Results| {
        all.runs.extend(more.runs);
        all.unfinished.extend(more.unfinished);
        let unknown = all.made_by.iter().filter(|program| program.build.is_none()).map(|program| {
            format!(
                "Seeds from several folders are pooled, though {program} did not record its build."
            )
        });
        for warning in more.warnings.into_iter().chain(unknown) {
            all.warnings.extend((!all.warnings.contains(&warning)).then_some(warning));
        }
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
    all.unfinished = still_unfinished(&all);
    all
}

/// One folder may have the runs that another lacks.
fn still_unfinished(all: &Results) -> Vec<Unfinished> {
    let mut still = Vec::new();
    for group in &all.unfinished {
        let mut left = Unfinished { seeds: Vec::new(), ..group.clone() };
        for &(mut first, last) in &group.seeds {
            let of_setup = all.summaries().filter(|run| run.name == group.name);
            let done = of_setup.map(|run| run.seed).filter(|_| group.state != State::CutShort);
            let stretch = first..=last;
            for seed in done.filter(|seed| stretch.contains(seed)) {
                left.seeds.extend((first < seed).then(|| (first, seed - 1)));
                first = seed.saturating_add(1);
            }
            left.seeds.extend((first <= last).then_some((first, last)));
        }
        still.extend((!left.seeds.is_empty() && !still.contains(&left)).then_some(left));
    }
    still
}
