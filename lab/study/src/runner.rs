//! The places where a plan can run. Each feeds the same recorder.

use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Result;
use fairshare_measure::program::{P4Program, Program};
use fairshare_measure::{Control, Ended, catch_panic};
use fairshare_scenario::Execution;
use fairshare_scenario::plan::Plan;
use fairshare_units::InputError;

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

    pub fn execution(&self) -> Execution {
        if *self == Self::Sim { Execution::Simulated } else { Execution::Live }
    }

    pub fn is_live(&self) -> bool {
        self.execution() == Execution::Live
    }

    /// Gains the privileges that the runner needs. Call it before any thread starts.
    pub fn prepare(&self) -> Result<()> {
        match self {
            Self::Sim => Ok(()),
            #[cfg(target_os = "linux")]
            Self::Veth => fairshare_testbed::veth::prepare(),
            #[cfg(target_os = "linux")]
            Self::Bmv2 { .. } => Ok(()),
            #[cfg(not(target_os = "linux"))]
            _ => self.unavailable(),
        }
    }

    /// Refuses, before anything has run, what this runner cannot do.
    pub fn check(&self, plans: &[Plan]) -> Result<()> {
        match self {
            Self::Sim => Ok(fairshare_sim::check(plans)?),
            #[cfg(target_os = "linux")]
            Self::Veth => Ok(fairshare_testbed::veth::check(plans)?),
            #[cfg(target_os = "linux")]
            Self::Bmv2 { program } => {
                Ok(fairshare_testbed::bmv2::check(plans, program.as_deref())?)
            }
            #[cfg(not(target_os = "linux"))]
            _ => self.unavailable(),
        }
    }

    /// What the runs will be made by.
    pub fn program(&self) -> Program {
        let p4 = match self {
            Self::Bmv2 { program: Some(path) } => Some(P4Program::at(path)),
            _ => None,
        };
        Program { p4, ..Program::running() }
    }

    /// How many of these plans may be given to [`Self::run`] for none to wait in real time.
    pub fn at_once(&self, plans: &[Plan]) -> usize {
        match self {
            Self::Sim => plans.len(),
            #[cfg(target_os = "linux")]
            Self::Veth => {
                let cores = std::thread::available_parallelism().map_or(1, usize::from);
                fairshare_testbed::veth::runs_at_once(plans, cores)
            }
            _ => 1,
        }
    }

    /// Tells `ended` of each run that began, as it ends. It fails only for what stops them all.
    pub fn run(&self, plans: &[Plan], control: &Control, ended: Ended) -> Result<()> {
        match self {
            Self::Sim => {
                for (index, plan) in plans.iter().enumerate() {
                    ended(index, catch_panic(|| fairshare_sim::run(plan, control)));
                }
                Ok(())
            }
            #[cfg(target_os = "linux")]
            Self::Veth => catch_panic(|| fairshare_testbed::veth::run_each(plans, control, ended))?,
            #[cfg(target_os = "linux")]
            Self::Bmv2 { program } => catch_panic(|| {
                fairshare_testbed::bmv2::run_each(plans, program.as_deref(), control, ended)
            })?,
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
