//! Real packets through a P4 program on BMv2, in Mininet.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use fairshare_measure::program::{P4Program, Program};
use fairshare_measure::{Control, Ended, catch_panic};
use fairshare_scenario::Execution;
use fairshare_scenario::plan::Plan;
use fairshare_testbed::bmv2;

use super::{Capabilities, Runner};

#[derive(Debug, Default)]
pub struct Bmv2 {
    /// The user's, in place of ours.
    program: Option<PathBuf>,
}

impl Runner for Bmv2 {
    fn name(&self) -> &'static str {
        "bmv2"
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities { execution: Execution::Live, has_every_link: false, can_change_runs: false }
    }

    fn check(&self, plans: &[Plan]) -> Result<()> {
        bmv2::check(plans, self.program.as_deref())
    }

    fn run(&self, plans: &[Plan], control: &Control, ended: Ended) -> Result<()> {
        catch_panic(|| bmv2::run_each(plans, self.program.as_deref(), control, ended))?
    }

    fn program(&self) -> Program {
        Program { p4: self.program.as_deref().map(P4Program::at), ..Program::running() }
    }

    fn with_p4(&self, program: &Path) -> Option<Arc<dyn Runner>> {
        Some(Arc::new(Self { program: Some(program.into()) }))
    }
}
