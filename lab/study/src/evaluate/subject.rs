//! What is evaluated, and how.

use fairshare_scenario::Catalog;
use fairshare_scenario::plan::FlowRule;
use fairshare_units::{InputError, Rate, Spec};

use super::battery::Trial;
use crate::Runner;

/// The rate for which the scenarios are written.
const USUAL_RATE: Rate = Rate::from_bps(10_000_000);
/// Below this, the shallow buffers hold too few packets for any sender.
const LEAST_RATE: Rate = Rate::from_bps(1_000_000);
const MOST_RATE: Rate = Rate::from_bps(1_000_000_000);
/// What may stand before the name of a program.
const SHELL_WORDS: [&str; 6] = ["while", "true;", ":;", "do", "exec", "env"];

/// What is evaluated.
#[derive(Clone, Debug)]
pub enum Subject {
    Rule(Spec),
    Queue(Spec),
    /// A shell command that sends, and one for the far end. They run with the user's rights.
    Program {
        run: String,
        far: Option<String>,
        /// Whether the data comes from the far end.
        download: bool,
    },
}

/// How it is evaluated.
#[derive(Clone, Debug)]
pub struct Options {
    pub runner: Runner,
    /// One seed, fewer cases, and the reference only where a verdict needs it.
    pub is_quick: bool,
    pub seeds: Option<u32>,
    /// Takes the place of the usual rate; all other rates and loads keep their proportion to it.
    pub rate: Option<Rate>,
    /// The most runs side by side.
    pub at_once: Option<usize>,
    /// What tables and plots call the subject.
    pub name: Option<String>,
}

impl Options {
    pub fn on(runner: Runner) -> Self {
        Self { runner, is_quick: false, seeds: None, rate: None, at_once: None, name: None }
    }

    pub(super) fn is_live(&self) -> bool {
        self.runner.is_live()
    }

    pub(super) fn seed_count(&self) -> u32 {
        self.seeds.unwrap_or(match (self.is_quick, self.is_live()) {
            (true, _) => 1,
            (_, true) => 3,
            _ => 10,
        })
    }

    pub(super) fn link_rate(&self) -> Rate {
        self.rate.unwrap_or(USUAL_RATE)
    }

    /// What every rate of a scenario is multiplied by.
    pub(super) fn scale(&self) -> f64 {
        self.link_rate().bps() as f64 / USUAL_RATE.bps() as f64
    }

    /// The flags that change the results.
    pub(super) fn flags(&self) -> Vec<String> {
        let flags = [
            Some(format!("--on {}", self.runner.name())),
            self.is_quick.then(|| "--quick".into()),
            self.seeds.map(|seeds| format!("--seeds {seeds}")),
            self.rate.map(|rate| format!("--rate {rate}")),
        ];
        flags.into_iter().flatten().collect()
    }
}

impl Subject {
    /// The simulator, if it can run there.
    pub fn usual_runner(&self) -> Runner {
        if self.is_linux() || self.is_program() { Runner::Veth } else { Runner::Sim }
    }

    pub(super) fn check(&self, options: &Options, catalog: &Catalog) -> Result<(), InputError> {
        if matches!(options.runner, Runner::Bmv2 { .. }) {
            let cause = "BMv2 lacks most of the links and queues that an evaluation needs";
            return Err(InputError::new(cause, "use `--on sim` or `--on veth`"));
        }
        if !(LEAST_RATE..=MOST_RATE).contains(&options.link_rate()) {
            let cause = format!("an evaluation cannot be made at {}", options.link_rate());
            return Err(InputError::new(cause, format!("give {LEAST_RATE} to {MOST_RATE}")));
        }
        match self {
            Self::Rule(rule) => FlowRule::choose(catalog, rule).map(drop),
            Self::Queue(queue) => catalog.queues.choose(queue).map(drop),
            Self::Program { .. } => Ok(()),
        }
    }

    pub(super) fn is_queue(&self) -> bool {
        matches!(self, Self::Queue(_))
    }

    pub(super) fn is_program(&self) -> bool {
        matches!(self, Self::Program { .. })
    }

    pub(super) fn can_run(&self, trial: &Trial) -> bool {
        !(self.is_program() && trial.gives_sizes)
    }

    /// Whether it is one of the kernel's own congestion controls. It then meets the kernel's.
    pub(super) fn is_linux(&self) -> bool {
        matches!(self, Self::Rule(rule) if rule.name() == "linux" && rule.get("cc").is_some())
    }

    /// `rule`, `queue` or `program`.
    pub(super) fn noun(&self) -> &'static str {
        match self {
            Self::Rule(_) => "rule",
            Self::Queue(_) => "queue",
            Self::Program { .. } => "program",
        }
    }

    pub(super) fn name(&self) -> String {
        match self {
            Self::Rule(spec) | Self::Queue(spec) => spec.to_string(),
            Self::Program { run, .. } => {
                let is_program = |word: &&str| !word.contains('=') && !SHELL_WORDS.contains(word);
                let word = run.split_whitespace().find(is_program).unwrap_or("program");
                word.rsplit('/').next().unwrap_or(word).into()
            }
        }
    }

    pub(super) fn flags(&self) -> Vec<String> {
        match self {
            Self::Rule(rule) => vec![flag("rule", rule)],
            Self::Queue(queue) => vec![flag("queue", queue)],
            Self::Program { run, far, download } => {
                let far = far.as_ref().map(|far| flag("far", far));
                let download = download.then(|| "--download".into());
                [far, Some(flag("run", run)), download].into_iter().flatten().collect()
            }
        }
    }
}

/// A flag with its value, as a shell takes it.
pub(super) fn flag(name: &str, value: impl ToString) -> String {
    let value = value.to_string();
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_.,:=/@%+".contains(letter);
    match !value.is_empty() && value.chars().all(is_plain) {
        true => format!("--{name} {value}"),
        false => format!("--{name} '{}'", value.replace('\'', r"'\''")),
    }
}
