//! The window that a flow had when it sent a packet.

use std::collections::VecDeque;

use fairshare_units::Time;

/// Past windows, from the oldest packet in flight on.
#[derive(Debug)]
pub(super) struct History(VecDeque<(Time, f64)>);

impl History {
    /// Smaller changes are not kept, which bounds the memory at any window.
    const RELATIVE_STEP: f64 = 1.0 / 1024.0;
    const MOST_ENTRIES: usize = 4096;

    pub fn new(window: f64) -> Self {
        Self(VecDeque::from([(Time::ZERO, window)]))
    }

    #[inline]
    pub fn record(&mut self, now: Time, window: f64) {
        if self
            .0
            .back()
            .is_some_and(|(_, last)| (window - last).abs() <= last * Self::RELATIVE_STEP)
        {
            return;
        }
        if self.0.len() == Self::MOST_ENTRIES {
            self.0.pop_front();
        }
        self.0.push_back((now, window));
    }

    /// The window at `sent`. Earlier ones are forgotten, since acknowledgements come in order.
    #[inline]
    pub fn take_at(&mut self, sent: Time) -> f64 {
        while self.0.get(1).is_some_and(|(changed, _)| *changed <= sent) {
            self.0.pop_front();
        }
        self.0[0].1
    }
}
