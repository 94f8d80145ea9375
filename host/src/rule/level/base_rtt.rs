//! The round-trip time of the path with an empty queue.

use fairshare_units::{Duration, Time};

/// The least round-trip time of the last few epochs. Every epoch empties the queue, so older
/// samples add nothing, and after a change of route they mislead.
#[derive(Debug)]
pub(super) struct BaseRtt {
    current: Duration,
    previous: Duration,
    current_began: Time,
}

impl BaseRtt {
    pub fn new() -> Self {
        Self { current: Duration::MAX, previous: Duration::MAX, current_began: Time::ZERO }
    }

    #[inline]
    pub fn sample(&mut self, rtt: Duration) {
        self.current = self.current.min(rtt);
    }

    #[inline]
    pub fn get(&self) -> Duration {
        self.current.min(self.previous)
    }

    /// Forgets old samples. It is called only at the end of an epoch, so what remains always
    /// includes a time at which the queue was drained.
    pub fn age(&mut self, now: Time, memory: Duration, srtt: Duration) {
        if now - self.current_began > memory {
            *self = Self { current: srtt, previous: self.current.min(srtt), current_began: now };
        }
    }
}
