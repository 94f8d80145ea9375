//! The runs of each set-up, for the plots and tables that show single runs or flows.

use fairshare_measure::recording::Summary;

/// One set-up's runs, which differ in their seeds.
pub struct SetupRuns<'a> {
    pub name: &'a str,
    pub runs: Vec<&'a Summary>,
}

impl<'a> SetupRuns<'a> {
    /// In the order in which the set-ups first appear.
    pub fn group(runs: impl IntoIterator<Item = &'a Summary>) -> Vec<Self> {
        let mut setups: Vec<Self> = Vec::new();
        for run in runs {
            match setups.iter_mut().rfind(|setup| setup.name == run.name) {
                Some(setup) => setup.runs.push(run),
                None => setups.push(Self { name: &run.name, runs: vec![run] }),
            }
        }
        setups
    }
}
