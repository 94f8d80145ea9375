//! The time that a packet spends on the wire.

use std::fmt;
use std::str::FromStr;

use fairshare_units::{Duration, InputError, Random, Time};

use super::steps;

/// A fixed delay with jitter, which keeps the packets that it carries in order.
#[derive(Clone, Debug)]
pub struct Delay {
    fixed: Duration,
    /// In nanoseconds.
    jitter: f64,
    last_arrival: Time,
}

impl Delay {
    /// Each packet takes `fixed`, plus an even draw from zero to `jitter`.
    pub fn new(fixed: Duration, jitter: Duration) -> Self {
        Self { fixed, jitter: jitter.as_nanos() as f64, last_arrival: Time::ZERO }
    }

    /// Changes the fixed part, as a new route would.
    pub fn set_fixed(&mut self, fixed: Duration) {
        self.fixed = fixed;
    }

    /// When a packet that left at `departed` arrives: never before the one ahead of it.
    #[inline]
    pub fn arrival(&mut self, departed: Time, random: &mut Random) -> Time {
        let mut arrives = departed + self.fixed;
        if self.jitter > 0.0 {
            // The processor converts to a signed number in far fewer steps.
            arrives += Duration::from_nanos((self.jitter * random.uniform() + 0.5) as i64 as u64);
        }
        self.last_arrival = self.last_arrival.max(arrives);
        self.last_arrival
    }
}

/// Delays and the times at which they begin, written `25ms` or `25ms, 50ms@10s`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct DelaySchedule(Vec<(Time, Duration)>);

impl DelaySchedule {
    /// Adds a change, which must come after all the others.
    #[must_use]
    pub fn then(mut self, begins: Time, delay: Duration) -> Self {
        self.0.push((begins, delay));
        self
    }

    #[inline]
    pub fn at(&self, time: Time) -> Duration {
        self.0[self.0.partition_point(|(begins, _)| *begins <= time) - 1].1
    }

    pub fn steps(&self) -> &[(Time, Duration)] {
        &self.0
    }

    pub fn shortest(&self) -> Duration {
        self.0.iter().map(|(_, delay)| *delay).min().unwrap_or_default()
    }

    pub fn longest(&self) -> Duration {
        self.0.iter().map(|(_, delay)| *delay).max().unwrap_or_default()
    }
}

impl Default for DelaySchedule {
    fn default() -> Self {
        Duration::ZERO.into()
    }
}

impl From<Duration> for DelaySchedule {
    fn from(delay: Duration) -> Self {
        Self(vec![(Time::ZERO, delay)])
    }
}

/// The first step begins at zero, and the others in order.
impl From<Vec<(Time, Duration)>> for DelaySchedule {
    fn from(steps: Vec<(Time, Duration)>) -> Self {
        Self(steps)
    }
}

impl FromStr for DelaySchedule {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        steps::parse(text, "delay", "25ms, 50ms@10s").map(Self)
    }
}

impl fmt::Display for DelaySchedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        steps::write(f, &self.0)
    }
}
