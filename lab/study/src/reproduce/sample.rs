//! Per-seed samples of a metric, and metrics that several experiments share.

use fairshare_measure::Estimate;
use fairshare_measure::recording::{FlowSummary, Summary};

/// One value per seed. Set-ups draw the same flows from a seed, so samples are compared in pairs.
#[derive(Clone, Debug)]
pub(super) struct Sample(Vec<Option<f64>>);

impl Sample {
    /// A deterministic value, such as a model's.
    pub fn exact(value: impl Into<Option<f64>>) -> Self {
        Self(vec![value.into()])
    }

    pub fn estimate(&self) -> Option<Estimate> {
        Estimate::of_seeds(self.0.iter().copied())
    }

    pub fn mean(&self) -> Option<f64> {
        self.estimate().map(|estimate| estimate.mean)
    }

    pub fn minus(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours - theirs)
    }

    pub fn percent_over(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| (ours / theirs - 1.0) * 100.0)
    }

    fn combine(&self, other: &Self, combine: fn(f64, f64) -> f64) -> Self {
        self.0.iter().zip(&other.0).map(|(&ours, &theirs)| Some(combine(ours?, theirs?))).collect()
    }
}

impl FromIterator<Option<f64>> for Sample {
    fn from_iter<I: IntoIterator<Item = Option<f64>>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}

pub(super) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    Estimate::of(values).map(|estimate| estimate.mean)
}

/// The flows of the scenario's `[[flow]]` table with this number, counted from 1.
pub(super) fn group(run: &Summary, number: usize) -> impl Iterator<Item = &FlowSummary> {
    run.flows.iter().filter(move |flow| flow.group == number)
}

pub(super) fn goodput_mbps(run: &Summary) -> Option<f64> {
    Some(run.goodput_bps / 1e6)
}

pub(super) fn retransmits(run: &Summary) -> Option<f64> {
    Some(run.retransmits as f64)
}

/// The sample with the largest mean, for a claim of the form "up to".
pub(super) fn best(samples: Vec<(String, Sample)>) -> (String, Sample) {
    let size = |(_, sample): &(String, Sample)| sample.mean().unwrap_or(f64::NEG_INFINITY);
    samples.into_iter().max_by(|a, b| size(a).total_cmp(&size(b))).expect("a sweep has a trial")
}
