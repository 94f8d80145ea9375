//! A running maximum over a sliding window.

use std::collections::VecDeque;

/// The maximum over the last few ticks of some clock. Samples expire only when new ones arrive.
#[derive(Default)]
pub(super) struct WindowedMaxFilter(VecDeque<(u64, f64)>);

impl WindowedMaxFilter {
    pub fn get(&self) -> f64 {
        self.0.front().map_or(0.0, |(_, value)| *value)
    }

    /// Adds a sample, and expires those from before the last `ticks`, which include `tick`.
    pub fn update(&mut self, tick: u64, ticks: u64, sample: f64) {
        while self.0.pop_front_if(|(taken, _)| *taken + ticks <= tick).is_some() {}
        while self.0.pop_back_if(|(_, value)| *value <= sample).is_some() {}
        if self.0.back().is_none_or(|(taken, _)| *taken < tick) {
            self.0.push_back((tick, sample));
        }
    }
}
