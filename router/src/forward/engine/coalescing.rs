//! Wake-up coalescing, the counterpart of a NIC's interrupt coalescing.
//!
//! At high packet rates, waking up costs more than forwarding does. The router then sleeps for a
//! fixed time whenever it is idle, and sends together the packets that became due meanwhile.

use fairshare_units::{Duration, Time};

const MAX_SLEEP: Duration = Duration::from_micros(200);
/// A sleep adds at most 1/20 to any delay.
const DELAY_DIVISOR: u64 = 20;
/// The packets per second from which to coalesce, with dedicated cores and with shared ones.
const MIN_RATE: f64 = 250_000.0;
const MIN_RATE_ON_SHARED_CORES: f64 = 25_000.0;

pub struct WakeUpCoalescing {
    min_rate: f64,
    /// The time and the packet count of the last update.
    last_update: (Time, u64),
    /// How long to sleep when idle; zero at low packet rates.
    pub sleep: Duration,
}

impl WakeUpCoalescing {
    pub fn new(shares_cores: bool) -> Self {
        let min_rate = if shares_cores { MIN_RATE_ON_SHARED_CORES } else { MIN_RATE };
        Self { min_rate, last_update: (Time::ZERO, 0), sleep: Duration::ZERO }
    }

    /// `received` is the total number of packets up to `now`.
    pub fn update(&mut self, now: Time, received: u64, min_delay: Duration) {
        let (then, before) = std::mem::replace(&mut self.last_update, (now, received));
        let is_fast = (received - before) as f64 > self.min_rate * (now - then).as_secs_f64();
        self.sleep =
            if is_fast { MAX_SLEEP.min(min_delay / DELAY_DIVISOR) } else { Duration::ZERO };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_sleeps_only_at_high_packet_rates_and_never_for_much_of_the_delay() {
        let (mut coalescing, mut now, mut received) = (WakeUpCoalescing::new(false), Time::ZERO, 0);
        for (packets, delay_us, sleep_us) in [
            (10_000, 10_000, 0),
            (80_000, 10_000, 200),
            (80_000, 100, 5),
            (80_000, 0, 0),
            (9, 10_000, 0),
        ] {
            (now, received) = (now + Duration::from_millis(100), received + packets);
            coalescing.update(now, received, Duration::from_micros(delay_us));
            assert_eq!(coalescing.sleep, Duration::from_micros(sleep_us));
        }
    }
}
