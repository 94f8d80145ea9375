//! MIMD flows with unequal RTTs, under signals that pick a flow by its rate.

use fairshare_units::Duration;

use super::{Mimd, log_cut};

/// Flows on one link, which also signals all of them whenever it is full.
#[derive(Clone, Debug)]
pub struct UnequalFlows {
    /// For each flow, the signals per second that would just cancel its growth.
    needs: Vec<f64>,
}

impl UnequalFlows {
    pub fn new(rule: Mimd, rtts: &[Duration]) -> Self {
        Self { needs: rtts.iter().map(|&rtt| rule.growth(rtt) / log_cut(rule.b)).collect() }
    }

    /// The signals per second above which no flow starves.
    pub fn min_rate(&self) -> f64 {
        let slowest = self.needs.iter().copied().fold(f64::INFINITY, f64::min);
        self.needs.iter().map(|need| need - slowest).sum()
    }

    /// The signals per second above which the flows no longer fill the link.
    pub fn max_rate(&self) -> f64 {
        self.needs.iter().sum()
    }

    /// Each flow's mean fraction of the total rate, at `rate` signals per second, above 0.
    pub fn shares(&self, rate: f64) -> Vec<f64> {
        // Synchronous signals cancel the same growth for all. What a flow has above that must be
        // cancelled by its share of `rate`, and a flow that has less starves.
        let mut needs = self.needs.clone();
        needs.sort_by(|a, b| b.total_cmp(a));
        let common = (1..=needs.len())
            .map(|alive| (needs[..alive].iter().sum::<f64>() - rate) / alive as f64)
            .fold(f64::NEG_INFINITY, f64::max);
        self.needs.iter().map(|need| (need - common).max(0.0) / rate).collect()
    }
}
