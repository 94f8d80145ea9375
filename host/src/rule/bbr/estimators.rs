//! The filters and counters that both versions of BBR use.

use std::collections::VecDeque;

use fairshare_units::Time;

use crate::rule::Ack;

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

/// The maximum over the last few ticks of some clock. Samples expire only when new ones arrive.
#[derive(Default)]
pub(super) struct WindowedMaxFilter(VecDeque<(u64, f64)>);

impl WindowedMaxFilter {
    pub fn get(&self) -> f64 {
        self.0.front().map_or(0.0, |(_, value)| *value)
    }

    /// Adds a sample, and expires those from before the last `ticks`, which include `tick`.
    pub fn update(&mut self, tick: u64, ticks: u64, sample: f64) {
        while self.0.pop_front_if(|(taken, _)| *taken + ticks <= tick).is_some() {}
        while self.0.pop_back_if(|(_, value)| *value <= sample).is_some() {}
        if self.0.back().is_none_or(|(taken, _)| *taken < tick) {
            self.0.push_back((tick, sample));
        }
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
