//! Remembers the cwnd that a flow had when it sent each packet in flight.

use std::collections::VecDeque;

use fairshare_units::Time;

#[derive(Debug)]
pub(super) struct CwndHistory {
    oldest: f64,
    /// Each later cwnd, and when it was set.
    changes: VecDeque<(Time, f64)>,
    /// The time of the first of `changes`.
    first_change: Time,
    newest: f64,
}

impl CwndHistory {
    /// Smaller changes are not recorded, which bounds memory at any cwnd.
    const RELATIVE_STEP: f64 = 1.0 / 1024.0;
    const MAX_CHANGES: usize = 4095;

    pub fn new(cwnd: f64) -> Self {
        Self { oldest: cwnd, changes: VecDeque::new(), first_change: Time::NEVER, newest: cwnd }
    }

    #[inline(always)]
    pub fn record(&mut self, now: Time, cwnd: f64) {
        if (cwnd - self.newest).abs() <= self.newest * Self::RELATIVE_STEP {
            return;
        }
        if self.changes.len() == Self::MAX_CHANGES {
            self.take_at(self.first_change);
        }
        self.changes.push_back((now, cwnd));
        self.first_change = self.first_change.min(now);
        self.newest = cwnd;
    }

    /// cwnd at the time `sent`. Earlier values are dropped, since ACKs arrive in order.
    #[inline]
    pub fn take_at(&mut self, sent: Time) -> f64 {
        while self.first_change <= sent
            && let Some((_, cwnd)) = self.changes.pop_front()
        {
            self.oldest = cwnd;
            self.first_change = self.changes.front().map_or(Time::NEVER, |(set, _)| *set);
        }
        self.oldest
    }
}
