//! Whether the runs of one set-up meet the expectations.

use std::collections::BTreeMap;

use fairshare_scenario::is_same_name;
use serde::{Deserialize, Serialize};

use super::Expectation;
use crate::Estimate;
use crate::recording::Summary;
use crate::results::{MEASURES, further_figures};

/// One expectation, held against one set-up: an entry of `expectations` in `summary.json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Verdict {
    /// As it was written.
    pub expect: String,
    /// The set-up's name.
    pub setup: String,
    /// In a sweep, the value of each key that is varied.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub varied: BTreeMap<String, String>,
    /// Whether the mean keeps to the bound. Without a mean it does not.
    pub met: bool,
    /// The measure's column in `results.csv`, which gives the figures their unit.
    pub measure: String,
    /// What the mean is held against.
    pub bound: f64,
    /// Over the seeds, if each has a sound value.
    pub mean: Option<f64>,
    /// Half the width of its 95% confidence interval.
    pub ci95: Option<f64>,
    /// From the mean to the bound, if that is not met.
    pub missed_by: Option<f64>,
    /// Why there is no mean.
    pub why: Option<String>,
}

/// Takes the runs of one set-up, one at a time.
pub struct Evidence<'a> {
    expect: &'a [Expectation],
    /// For each expectation, the values that its measure had.
    values: Vec<Vec<f64>>,
    runs: usize,
    with_failed_program: usize,
}

impl<'a> Evidence<'a> {
    pub fn new(expect: &'a [Expectation]) -> Self {
        Self { expect, values: vec![Vec::new(); expect.len()], runs: 0, with_failed_program: 0 }
    }

    pub fn add(&mut self, run: &Summary) {
        self.runs += 1;
        self.with_failed_program += usize::from(run.program_failure().is_some());
        for (expectation, values) in self.expect.iter().zip(&mut self.values) {
            values.extend(figure(run, &expectation.column).filter(|value| value.is_finite()));
        }
    }

    /// A mean over only the runs that went well would flatter, so there is none unless the set-up
    /// `is_whole` and every run has a value.
    pub fn verdicts(
        self,
        setup: &str,
        varied: &BTreeMap<String, String>,
        is_whole: bool,
    ) -> Vec<Verdict> {
        let Self { expect, values, runs, with_failed_program } = self;
        let in_runs =
            |count| if runs > 1 { format!(" in {count} of {runs} runs") } else { "".into() };
        let verdict = |(expectation, values): (&Expectation, Vec<f64>)| {
            let why = if !is_whole || runs == 0 {
                Some("not every run finished".into())
            } else if with_failed_program > 0 {
                Some(format!("a program failed{}", in_runs(with_failed_program)))
            } else {
                (values.len() < runs).then(|| format!("no value{}", in_runs(runs - values.len())))
            };
            let estimate = Estimate::of(values).filter(|_| why.is_none());
            let mean = estimate.map(|it| it.mean);
            let met = mean.is_some_and(|mean| expectation.is_met_by(mean));
            Verdict {
                expect: expectation.to_string(),
                setup: setup.into(),
                varied: varied.clone(),
                met,
                measure: expectation.column.clone(),
                bound: expectation.bound,
                mean,
                ci95: estimate.and_then(|it| it.ci95),
                missed_by: mean.filter(|_| !met).map(|mean| (mean - expectation.bound).abs()),
                why,
            }
        };
        expect.iter().zip(values).map(verdict).collect()
    }
}

fn figure(run: &Summary, column: &str) -> Option<f64> {
    // The probes that came back would flatter a run in which many did not.
    if column.contains("ping_") && run.ping_ms.as_ref().is_some_and(|ping| ping.overdue.is_some()) {
        return None;
    }
    match MEASURES.iter().find(|measure| is_same_name(measure.key, column)) {
        Some(measure) => (measure.of)(run),
        None => further_figures(run).into_iter().find(|(it, _)| is_same_name(it, column))?.1,
    }
}
