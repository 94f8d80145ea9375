//! The sender's pacer.

use std::time::{Duration, Instant};

/// tokio's timers fire up to 2 ms late. A sender may catch up by that much, or it would fall short
/// of its pacing rate.
const MAX_CATCH_UP: Duration = Duration::from_millis(2);

#[derive(Default)]
pub(super) struct Pacer {
    next: Option<Instant>,
}

impl Pacer {
    /// When the next packet may be sent, if that is after `now`.
    pub fn delay_until(&self, now: Instant) -> Option<Instant> {
        self.next.filter(|next| *next > now)
    }

    /// Records that `packets` were sent at `now`, at a pacing rate of `rate` packets per second.
    pub fn on_sent(&mut self, now: Instant, packets: f64, rate: Option<f64>) {
        let gap = rate.and_then(|rate| Duration::try_from_secs_f64(packets / rate).ok());
        let earliest = now.checked_sub(MAX_CATCH_UP).unwrap_or(now);
        self.next = gap.and_then(|gap| self.next.unwrap_or(now).max(earliest).checked_add(gap));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_coarse_timer_keeps_the_rate_and_idling_earns_no_burst() {
        let (mut pacer, start) = (Pacer::default(), Instant::now());
        let mut burst_at = |micros| {
            let (now, mut sent) = (start + Duration::from_micros(micros), 0);
            while pacer.delay_until(now).is_none() {
                pacer.on_sent(now, 1.0, Some(4000.0));
                sent += 1;
            }
            sent
        };
        // One packet at time zero, then one for each 250 µs.
        assert_eq!((0..=100).map(|tick| burst_at(tick * 1500)).sum::<u32>(), 1 + 600);
        assert_eq!(burst_at(9_000_000), 1 + 8);
    }
}
