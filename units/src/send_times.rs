//! The send times of a constant-rate source.

use crate::{Duration, Random};

/// One packet in each period, at a random time within it, so that the rate is exact.
///
/// A strictly periodic source would lock in phase with anything else that is periodic, such as
/// another source or a full queue's departures, and always win or always lose (RFC 2330, 11.1).
#[derive(Clone, Debug)]
pub struct SendTimes {
    period_secs: f64,
    periods: u64,
    next: Duration,
    random: Random,
}

impl SendTimes {
    /// For a period in seconds, which need not be a whole number of nanoseconds.
    pub fn new(period_secs: f64, seed: u64) -> Self {
        let random = Random::new(seed, "send times");
        let mut times = Self { period_secs, periods: 0, next: Duration::ZERO, random };
        times.advance();
        times
    }

    /// When the next packet is due, from the start of the source.
    #[inline]
    pub fn next_due(&self) -> Duration {
        self.next
    }

    /// Moves to the packet of the next period.
    #[inline]
    pub fn advance(&mut self) {
        let periods = self.periods as f64 + self.random.uniform();
        self.next = Duration::from_secs_f64(self.period_secs * periods);
        self.periods += 1;
    }

    /// Skips the packets that are due before `time`.
    pub fn skip_to(&mut self, time: Duration) {
        self.periods = self.periods.max((time.as_secs_f64() / self.period_secs) as u64);
        while self.next < time {
            self.advance();
        }
    }
}
