//! The time that a packet spends on the wire.

use fairshare_units::{Duration, Random, Time};

/// A fixed delay with jitter, which keeps the packets that it carries in order.
#[derive(Clone, Debug)]
pub struct Delay {
    fixed: Duration,
    jitter: Duration,
    last_arrival: Time,
}

impl Delay {
    /// Each packet takes `fixed`, plus an even draw from zero to `jitter`.
    pub fn new(fixed: Duration, jitter: Duration) -> Self {
        Self { fixed, jitter, last_arrival: Time::ZERO }
    }

    /// Changes the fixed part, as a new route would.
    pub fn set_fixed(&mut self, fixed: Duration) {
        self.fixed = fixed;
    }

    /// When a packet that left at `departed` arrives: never before the one ahead of it.
    #[inline]
    pub fn arrival(&mut self, departed: Time, random: &mut Random) -> Time {
        let extra = if self.jitter == Duration::ZERO {
            Duration::ZERO
        } else {
            self.jitter.mul_f64(random.uniform())
        };
        self.last_arrival = self.last_arrival.max(departed + self.fixed + extra);
        self.last_arrival
    }
}
