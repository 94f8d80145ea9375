//! The router's clock, and precise sleeping.

use std::time::{Instant, SystemTime, UNIX_EPOCH};

use fairshare_units::{Duration, Time};
use nix::poll::{PollFd, ppoll};

/// Counts from the router's start, or from the caller's time zero if that is earlier.
#[derive(Clone, Copy)]
pub struct Clock {
    origin: Instant,
    /// The time from the origin to the caller's time zero.
    pub warm_up: Duration,
}

impl Clock {
    pub fn new(zero: Option<Instant>) -> Self {
        let now = Instant::now();
        let zero = zero.unwrap_or(now);
        Self { origin: zero.min(now), warm_up: zero.saturating_duration_since(now).into() }
    }

    #[inline]
    pub fn now(&self) -> Time {
        Time::after(self.origin.elapsed().into())
    }

    /// Reads both this clock and the wall clock, which the kernel uses to timestamp frames.
    #[inline]
    pub fn read(&self) -> ClockReading {
        // In this order, preemption between the two reads can make a frame late, but never early.
        let wall = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().into();
        ClockReading { wall, now: self.now() }
    }
}

/// The same instant on both clocks.
#[derive(Clone, Copy)]
pub struct ClockReading {
    wall: Duration,
    pub now: Time,
}

impl ClockReading {
    /// Converts a kernel timestamp, reading the clocks again if it is newer than this reading.
    #[inline]
    pub fn time_of(&mut self, timestamp: Duration, clock: &Clock) -> Time {
        if timestamp > self.wall {
            *self = clock.read();
        }
        self.now - (self.wall - timestamp)
    }
}

/// Sleeps until just before a deadline and then busy-waits, because waking takes tens of
/// microseconds. Spinning is limited to a tenth of the time, so at high packet rates it only
/// sleeps, and the packets that become due meanwhile are sent together.
pub struct Sleeper {
    /// How long before a deadline to wake. It tracks the wake-up latency.
    margin: Duration,
    /// Spinning is allowed while this is less than `MAX_SPIN_DEBT` in the future.
    spin_debt_until: Time,
}

impl Sleeper {
    const MAX_MARGIN: Duration = Duration::from_micros(150);
    const MAX_SPIN_DEBT: Duration = Duration::from_millis(10);
    const SPIN_COST: u64 = 10;

    pub fn new() -> Self {
        Self { margin: Duration::from_micros(50), spin_debt_until: Time::ZERO }
    }

    /// Returns at `deadline`, or earlier if one of `sources` is readable. It spins only for an
    /// `exact` deadline.
    pub fn wait(&mut self, clock: &Clock, deadline: Time, exact: bool, sources: &mut [PollFd]) {
        let mut now = clock.now();
        let spins = exact && self.spin_debt_until < now + Self::MAX_SPIN_DEBT;
        let alarm = if spins { deadline - self.margin } else { deadline };
        if alarm > now {
            if is_readable_within(alarm - now, sources) || !spins {
                return;
            }
            now = clock.now();
            self.adapt_margin(now - alarm);
        }
        if spins && deadline > now {
            self.spin_debt_until =
                self.spin_debt_until.max(now) + (deadline - now) * Self::SPIN_COST;
            while clock.now() < deadline && !is_readable_within(Duration::ZERO, sources) {}
        }
    }

    /// Converges on the 75th percentile of the wake-up latency.
    fn adapt_margin(&mut self, wake_up_latency: Duration) {
        const STEP: Duration = Duration::from_micros(1);
        self.margin = if wake_up_latency > self.margin {
            (self.margin + STEP * 3).min(Self::MAX_MARGIN)
        } else {
            self.margin - STEP
        };
    }
}

/// An interrupting signal counts as readable: the caller finds nothing and waits again.
fn is_readable_within(span: Duration, sources: &mut [PollFd]) -> bool {
    ppoll(sources, Some(std::time::Duration::from(span).into()), None) != Ok(0)
}
