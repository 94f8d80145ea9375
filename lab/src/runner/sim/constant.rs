//! A sender of UDP at a constant rate.

use fairshare_units::{Bytes, Duration, Random, Rate, Time};

pub(super) struct Constant {
    first: Time,
    gap_secs: f64,
    ticks: u64,
}

impl Constant {
    /// The first packet leaves at a random point of the first gap, so that such flows do not all
    /// arrive in one order for ever.
    pub fn new(start: Time, rate: Rate, packet: Bytes, random: &mut Random) -> Self {
        let gap_secs = packet.get() as f64 / rate.bytes_per_sec();
        Self {
            first: start + Duration::from_secs_f64(gap_secs * random.uniform()),
            gap_secs,
            ticks: 0,
        }
    }

    /// Calls `send` for each packet that is due, and says when the next one is.
    pub fn run(&mut self, now: Time, mut send: impl FnMut()) -> Time {
        loop {
            let due = self.first + Duration::from_secs_f64(self.gap_secs * self.ticks as f64);
            if due > now {
                return due;
            }
            self.ticks += 1;
            send();
        }
    }
}
