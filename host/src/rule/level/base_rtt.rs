//! The base RTT: the RTT of the path with an empty queue.

use fairshare_units::{Duration, Time};

/// A windowed minimum over the last few epochs. Every epoch empties the queue, so older samples add
/// nothing, and after a route change they mislead.
#[derive(Debug)]
pub(super) struct BaseRtt {
    current: Duration,
    previous: Duration,
    current_start: Time,
}

impl BaseRtt {
    pub fn new() -> Self {
        Self { current: Duration::MAX, previous: Duration::MAX, current_start: Time::ZERO }
    }

    #[inline]
    pub fn sample(&mut self, rtt: Duration) {
        self.current = self.current.min(rtt);
    }

    #[inline]
    pub fn get(&self) -> Duration {
        self.current.min(self.previous)
    }

    /// Expires old samples. It is called only at the end of an epoch, so the samples that remain
    /// always include a drained queue.
    pub fn age(&mut self, now: Time, memory: Duration, srtt: Duration) {
        if now - self.current_start > memory {
            *self = Self { current: srtt, previous: self.current.min(srtt), current_start: now };
        }
    }
}
