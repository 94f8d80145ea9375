//! How far our runs of a scenario are from Linux's.

use std::fmt;

use crate::case::Outcome;

/// In percent of the link's rate.
pub const RATE_TOLERANCE: f64 = 5.0;
const DELAY_TOLERANCE: f64 = 0.2;
const MIN_DELAY_TOLERANCE_MS: f64 = 2.0;
/// In percentage points.
const DROP_TOLERANCE: f64 = 1.0;

/// The means of one metric.
#[derive(Clone, Copy)]
pub struct Pair {
    pub ours: f64,
    pub linux: f64,
    /// The standard error of Linux's mean.
    error: f64,
}

impl Pair {
    fn new(ours: &[Outcome], linux: &[Outcome], metric: impl Fn(&Outcome) -> f64) -> Self {
        let mean = |runs: &[Outcome]| runs.iter().map(&metric).sum::<f64>() / runs.len() as f64;
        let (count, center) = (linux.len() as f64, mean(linux));
        let squares = linux.iter().map(|run| (metric(run) - center) * (metric(run) - center));
        let error = (squares.sum::<f64>() / (count - 1.0) / count).sqrt();
        Self { ours: mean(ours), linux: center, error }
    }

    /// The difference beyond two standard errors.
    fn excess(self) -> f64 {
        ((self.ours - self.linux).abs() - 2.0 * self.error).max(0.0)
    }
}

pub struct Gap {
    pub rates: Vec<Pair>,
    pub queue_delay_ms: Pair,
    pub drop_rate: Pair,
}

impl Gap {
    pub fn new(ours: &[Outcome], linux: &[Outcome]) -> Self {
        let rate = |flow: usize| Pair::new(ours, linux, |run| run.rates[flow]);
        Self {
            rates: (0..linux[0].rates.len()).map(rate).collect(),
            queue_delay_ms: Pair::new(ours, linux, |run| run.queue_delay_ms),
            drop_rate: Pair::new(ours, linux, |run| run.drop_rate),
        }
    }

    /// The largest excess of any flow's rate.
    pub fn rate_excess(&self) -> f64 {
        self.rates.iter().map(|rate| rate.excess()).fold(0.0, f64::max)
    }

    /// The largest excess of any metric, as a multiple of its tolerance.
    pub fn size(&self) -> f64 {
        let delay_tolerance =
            (DELAY_TOLERANCE * self.queue_delay_ms.linux).max(MIN_DELAY_TOLERANCE_MS);
        (self.rate_excess() / RATE_TOLERANCE)
            .max(self.queue_delay_ms.excess() / delay_tolerance)
            .max(self.drop_rate.excess() / DROP_TOLERANCE)
    }

    pub fn agrees(&self) -> bool {
        self.size() <= 1.0
    }
}

impl fmt::Display for Pair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1} ({:.1} ± {:.1})", self.ours, self.linux, 2.0 * self.error)
    }
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rates = Vec::from_iter(self.rates.iter().map(Pair::to_string)).join(", ");
        write!(f, "rates {rates}%; delay {} ms; drops {}%", self.queue_delay_ms, self.drop_rate)
    }
}
