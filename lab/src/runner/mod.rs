//! The places where a plan can run. Each feeds the same recorder.

#[cfg(target_os = "linux")]
pub mod bmv2;
pub mod sim;
#[cfg(target_os = "linux")]
pub mod veth;

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use fairshare_units::{Duration, InputError};

use crate::plan::Plan;
use crate::recording::Run;

/// Where plans run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Runner {
    /// Real packets, through our router.
    Veth,
    Sim,
    /// Real packets, through a P4 program: ours, unless one is given.
    Bmv2 {
        program: Option<PathBuf>,
    },
}

impl Runner {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Veth => "veth",
            Self::Sim => "sim",
            Self::Bmv2 { .. } => "bmv2",
        }
    }

    /// Gains the privileges that the runner needs. Call it before any thread starts.
    pub fn prepare(&self) -> Result<()> {
        match self {
            Self::Sim => Ok(()),
            #[cfg(target_os = "linux")]
            Self::Veth => veth::prepare(),
            #[cfg(target_os = "linux")]
            Self::Bmv2 { .. } => Ok(()),
            #[cfg(not(target_os = "linux"))]
            _ => self.unavailable(),
        }
    }

    /// Refuses, before anything has run, what this runner cannot do.
    pub fn check(&self, plans: &[Plan]) -> Result<()> {
        match self {
            Self::Sim => Ok(sim::check(plans)?),
            #[cfg(target_os = "linux")]
            Self::Veth => Ok(veth::check(plans)?),
            #[cfg(target_os = "linux")]
            Self::Bmv2 { program } => Ok(bmv2::check(plans, program.as_deref())?),
            #[cfg(not(target_os = "linux"))]
            _ => self.unavailable(),
        }
    }

    /// Gives the runs that began, in the plans' order.
    pub fn run(&self, plans: &[Plan], control: &Control) -> Result<Vec<Run>> {
        match self {
            Self::Sim => Ok(sim::run_all(plans, control)),
            #[cfg(target_os = "linux")]
            Self::Veth => veth::run(plans, control),
            #[cfg(target_os = "linux")]
            Self::Bmv2 { program } => bmv2::run(plans, program.as_deref(), control),
            #[cfg(not(target_os = "linux"))]
            _ => self.unavailable(),
        }
    }

    #[cfg(not(target_os = "linux"))]
    fn unavailable<T>(&self) -> Result<T> {
        anyhow::bail!("`--on {}` needs Linux; `--on sim` works everywhere", self.name())
    }
}

impl FromStr for Runner {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let runners = [Self::Veth, Self::Sim, Self::Bmv2 { program: None }];
        let names = runners.each_ref().map(Self::name);
        let found =
            runners.into_iter().find(|runner| runner.name().eq_ignore_ascii_case(text.trim()));
        found.ok_or_else(|| InputError::unknown("runner", text, names))
    }
}

/// How a runner's caller stops it and hears of its progress.
#[derive(Clone, Copy)]
pub struct Control<'a> {
    /// Once this is set, a runner ends its runs where they are, and starts no more.
    pub stop: &'a AtomicBool,
    /// Told how much more of any one plan's duration has been run.
    pub progress: &'a (dyn Fn(Duration) + Sync),
}

impl Control<'_> {
    /// Never stops, and tells no one.
    pub fn none() -> Control<'static> {
        static NEVER: AtomicBool = AtomicBool::new(false);
        Control { stop: &NEVER, progress: &|_| {} }
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
