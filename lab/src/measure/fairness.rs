//! Jain's index, over a set of rates and over time slots.

use fairshare_units::{Duration, Time};

use super::flows::Flows;

/// Jain's index, `(Σx)² / (n·Σx²)`: 1 for equal shares, and `1/n` when one takes all. It has no
/// value for fewer than two shares, or when all are zero.
pub fn jain(shares: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (count, sum, squares) = shares
        .into_iter()
        .fold((0.0, 0.0, 0.0), |(count, sum, squares), x| (count + 1.0, sum + x, squares + x * x));
    (count >= 2.0 && squares > 0.0).then(|| f64::min(sum * sum / (count * squares), 1.0))
}

/// Cuts time into equal slots, and gives the index of the flows that were active all through each.
pub(super) struct Slots {
    width: Duration,
    pub began: Time,
    bytes_at_start: Vec<u64>,
}

impl Slots {
    pub fn new(width: Duration, flows: usize) -> Self {
        Self { width, began: Time::ZERO, bytes_at_start: vec![0; flows] }
    }

    pub fn ends(&self) -> Time {
        self.began + self.width
    }

    /// Notes that a flow starts or resumes, so that its earlier bytes count in no later slot.
    pub fn restart(&mut self, flows: &Flows, flow: usize) {
        self.bytes_at_start[flow] = flows.tallies[flow].bytes;
    }

    /// Ends the present slot and begins the next.
    pub fn close(&mut self, flows: &Flows) -> Option<f64> {
        let began = self.began;
        self.began = self.ends();
        jain(flows.competing().filter_map(|flow| {
            let bytes = flows.tallies[flow].bytes;
            let in_slot = bytes - std::mem::replace(&mut self.bytes_at_start[flow], bytes);
            flows.competes_since(flow, began).then(|| in_slot as f64 / flows.info[flow].weight)
        }))
    }
}
