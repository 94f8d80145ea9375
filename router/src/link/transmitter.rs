//! Serialisation: when each packet starts and ends on the wire.

use fairshare_units::{Duration, Time};

use super::capacity::Capacity;
use super::trace::TraceCursor;

/// Sizes are in billionths of a bit, so that a size divided by a rate is in nanoseconds.
const NANOBITS_PER_BYTE: u64 = 8_000_000_000;

pub(super) struct Transmitter {
    pub capacity: Capacity,
    /// The nanobits lost by rounding departures down to a nanosecond. They are added to the next
    /// packet, which keeps the rate exact however small the packets are.
    carry: u64,
    cached: SerializationTime,
    cursor: TraceCursor,
}

/// The time for one packet size at one rate. Most packets have the size of the previous one, and
/// then need no division.
#[derive(Default)]
struct SerializationTime {
    size: u32,
    bps: u64,
    valid_until: Time,
    nanos: u64,
    /// The nanobits that `nanos` leaves unsent.
    remainder: u64,
}

impl Transmitter {
    pub fn new(capacity: Capacity) -> Self {
        Self { capacity, carry: 0, cached: Default::default(), cursor: TraceCursor::default() }
    }

    pub fn set_capacity(&mut self, capacity: Capacity) {
        self.capacity = capacity;
        self.cached = SerializationTime::default();
    }

    /// The start and end of the transmission of `size` bytes that are ready at `now`.
    #[inline]
    pub fn send(&mut self, now: Time, size: u32) -> (Time, Time) {
        let cached = &self.cached;
        let (carry, extra_nanos) = match (self.carry + cached.remainder).checked_sub(cached.bps) {
            Some(carry) => (carry, 1),
            None => (self.carry + cached.remainder, 0),
        };
        let end = now + Duration::from_nanos(cached.nanos + extra_nanos);
        if size != cached.size || end >= cached.valid_until {
            return self.send_uncached(now, size);
        }
        self.carry = carry;
        (now, end)
    }

    fn send_uncached(&mut self, now: Time, size: u32) -> (Time, Time) {
        if let Some(trace) = self.capacity.mahimahi() {
            return self.cursor.send(trace, now, size);
        } else if matches!(self.capacity, Capacity::Unlimited) {
            return (now, now);
        }
        let nanobits = u64::from(size).saturating_mul(NANOBITS_PER_BYTE);
        let mut unsent = nanobits.saturating_add(self.carry);
        let (mut from, mut start) = (now, None);
        loop {
            let (rate, valid_until) = self.capacity.rate_at(from);
            let bps = rate.bps();
            if from < valid_until && bps > 0 {
                let start = *start.get_or_insert(from);
                let end = from + Duration::from_nanos(unsent / bps);
                if end <= valid_until {
                    self.carry = unsent % bps;
                    let (nanos, remainder) = (nanobits / bps, nanobits % bps);
                    self.cached = SerializationTime { size, bps, valid_until, nanos, remainder };
                    return (start, end);
                }
                unsent -= (valid_until - from).as_nanos() * bps;
            }
            if valid_until == Time::NEVER {
                return (Time::NEVER, Time::NEVER);
            }
            from = valid_until;
        }
    }
}
