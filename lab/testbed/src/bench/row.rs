//! The benchmark's results.

use std::collections::BTreeMap;

use fairshare_router::forward::PortKind;
use serde::Serialize;

use super::emulator::Emulator;

/// One metric, with each emulator's value in each round.
#[derive(Serialize)]
pub struct Row {
    pub measure: String,
    pub(super) rounds: BTreeMap<&'static str, Vec<f64>>,
}

impl Row {
    /// A metric that only our router has.
    pub(super) fn of_ours(measure: String, rounds: Vec<f64>) -> Self {
        Self { measure, rounds: [(Emulator::Fairshare(PortKind::Auto).name(), rounds)].into() }
    }

    pub fn median(&self, emulator: &str) -> Option<f64> {
        let mut values = self.rounds.get(emulator)?.clone();
        values.sort_by(f64::total_cmp);
        Some((values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0)
    }
}
