//! The filters and counters that both versions of BBR use.

use fairshare_units::Time;

use crate::rule::Ack;
use crate::rule::windowed_max::WindowedMaxFilter;

/// A round ends when a packet that was sent within it is acknowledged.
#[derive(Default)]
pub(super) struct RoundCounter {
    start: Time,
    pub count: u64,
    /// Whether the latest ACK started a round.
    pub is_round_start: bool,
}

impl RoundCounter {
    pub fn update(&mut self, ack: &Ack) {
        self.is_round_start = ack.sent >= self.start;
        if self.is_round_start {
            self.start = ack.now;
            self.count += 1;
        }
    }

    pub fn restart(&mut self, now: Time) {
        self.start = now;
    }
}

/// Detects a full pipe: three rounds in which the bandwidth grew by less than 25%.
#[derive(Default)]
pub(super) struct FullBwDetector {
    baseline: f64,
    full_bw_count: u32,
}

impl FullBwDetector {
    pub fn from(baseline: f64) -> Self {
        Self { baseline, full_bw_count: 0 }
    }

    pub fn on_round(&mut self, bandwidth: f64) {
        if bandwidth >= 1.25 * self.baseline {
            *self = Self::from(bandwidth);
        } else {
            self.full_bw_count += 1;
        }
    }

    pub fn is_reached(&self) -> bool {
        self.full_bw_count >= 3
    }
}

/// Estimates ACK aggregation, so that cwnd can cover the gaps between bursts of ACKs.
#[derive(Default)]
pub(super) struct AckAggregation {
    since: Time,
    acked: f64,
    /// The recent maximum of [`Self::excess`].
    pub extra_acked: WindowedMaxFilter,
}

impl AckAggregation {
    pub fn restart(&mut self, now: Time) {
        (self.since, self.acked) = (now, 0.0);
    }

    /// The packets acknowledged beyond what `bandwidth` predicts, including this ACK.
    pub fn excess(&mut self, ack: &Ack, bandwidth: f64) -> f64 {
        let mut expected = bandwidth * (ack.now - self.since).as_secs_f64();
        if self.acked <= expected {
            self.restart(ack.now);
            expected = 0.0;
        }
        self.acked += ack.acked;
        self.acked - expected
    }
}
