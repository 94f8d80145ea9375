//! Simulations, run from code.

use std::fmt;
use std::path::Path;

use anyhow::{Error, ensure};
use fairshare_measure::Control;
use fairshare_measure::expect::Verdict;
use fairshare_measure::recording::Summary;
use fairshare_measure::results::{self, ResultDirectory};
use fairshare_scenario::{Catalog, Scenario};
use fairshare_study::compare::Comparison;
use fairshare_study::runner::{Runner, Simulator};
use fairshare_units::Diagnostic;

/// Simulates every set-up of `scenario` with one `seed`, on all cores, as
/// `fairshare compare --on sim` does. It prints nothing, and writes no file.
///
/// # Errors
/// Wrong input gives an [`InputError`](crate::units::InputError), which `downcast_ref` finds. An
/// algorithm that panics gives an error too.
pub fn simulate(scenario: &Scenario, catalog: &Catalog, seed: u64) -> Result<Results, Error> {
    let comparison = Comparison::new(scenario, catalog, &[seed])?;
    Simulator.check(&comparison.plans)?;
    let results = comparison.run(&Simulator, &Control::none(), None)?;
    ensure!(
        results.unfinished.is_empty(),
        "{}",
        Diagnostic::texts(&results.overall_diagnostics()).join(" ")
    );
    Ok(Results(results))
}

/// The results of [`simulate`]. They print as the table of `fairshare compare`, with its warnings.
#[derive(Clone, Debug)]
pub struct Results(results::Results);

impl Results {
    /// The metrics of each set-up, in the scenario's order. Check each run's `is_valid` and `diagnostics`.
    pub fn runs(&self) -> impl Iterator<Item = &Summary> {
        self.0.summaries()
    }

    /// The result of each of the scenario's `expect` bounds, for each set-up.
    pub fn expectations(&self) -> Vec<Verdict> {
        self.0.verdicts()
    }

    /// The text of `summary.json`.
    pub fn to_json(&self) -> String {
        self.0.summary_json()
    }

    /// Writes a result directory, with its report. A directory that holds results already is refused.
    pub fn save(&self, directory: impl AsRef<Path>) -> Result<(), Error> {
        let directory = ResultDirectory::claim(Some(directory.as_ref()), &self.0.scenario, false)?;
        directory.write(&self.0, fairshare_report::html)
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&fairshare_report::brief_page(&self.0).plain_text())
    }
}
