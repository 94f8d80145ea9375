//! Simulations, run from code.

use std::fmt;
use std::path::Path;

use anyhow::ensure;
use fairshare_measure::Control;
use fairshare_measure::results::{self, Folder};
use fairshare_study::Runner;
use fairshare_study::compare::Comparison;

use crate::results::{Summary, Verdict};
use crate::units::Diagnostic;
use crate::{Catalog, Error, Scenario};

/// Simulates every set-up of `scenario` with one `seed`, on all cores, as
/// `fairshare compare --on sim` does. It prints nothing, and writes no file.
///
/// # Errors
/// Wrong input gives an [`InputError`](crate::units::InputError), which `downcast_ref` finds. An
/// algorithm that panics gives an error too.
pub fn simulate(scenario: &Scenario, catalog: &Catalog, seed: u64) -> Result<Results, Error> {
    let comparison = Comparison::new(scenario, catalog, &[seed])?;
    Runner::Sim.check(&comparison.plans)?;
    let results = comparison.run(&Runner::Sim, &Control::none(), None)?;
    ensure!(
        results.unfinished.is_empty(),
        "{}",
        Diagnostic::texts(&results.overall_diagnostics()).join(" ")
    );
    Ok(Results(results))
}

/// What [`simulate`] found. It prints as the table of `fairshare compare`, with its warnings.
#[derive(Clone, Debug)]
pub struct Results(results::Results);

impl Results {
    /// The measures of each set-up, in the scenario's order. Read their `warnings` too.
    pub fn runs(&self) -> impl Iterator<Item = &Summary> {
        self.0.summaries()
    }

    /// Each of the scenario's `expect`, held against each set-up.
    pub fn expectations(&self) -> Vec<Verdict> {
        self.0.verdicts()
    }

    /// The text of `summary.json`.
    pub fn to_json(&self) -> String {
        self.0.summary_json()
    }

    /// Writes a result folder, with its report. A folder that holds results already is refused.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<(), Error> {
        let folder = Folder::claim(Some(folder.as_ref()), &self.0.scenario, false)?;
        folder.write(&self.0, fairshare_report::html)
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&fairshare_report::brief_page(&self.0).plain_text())
    }
}
