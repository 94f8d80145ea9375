//! BBRv3's loss-based bounds on the bandwidth and on the data in flight.

use fairshare_units::Time;

use crate::rule::bbr::common::MIN_PIPE_CWND;
use crate::rule::bbr::estimators::RoundCounter;
use crate::rule::{Ack, Flight};

/// `BBR.LossThresh`, `BBR.Beta` and `BBR.Headroom`.
const LOSS_THRESH: f64 = 0.02;
pub(super) const BETA: f64 = 0.7;
const HEADROOM: f64 = 0.15;

/// Each is infinite until a loss sets it.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    /// What was in flight when a probe caused too much loss.
    pub inflight_longterm: f64,
    /// This and `bandwidth` (`bw_shortterm`) last until the next probe.
    pub inflight_shortterm: f64,
    pub bandwidth: f64,
}

impl Bounds {
    pub const NONE: Self = Self {
        inflight_longterm: f64::INFINITY,
        inflight_shortterm: f64::INFINITY,
        bandwidth: f64::INFINITY,
    };

    pub fn reset_short_term(&mut self) {
        *self = Self { inflight_longterm: self.inflight_longterm, ..Self::NONE };
    }

    /// Leaves room for other flows.
    pub fn inflight_with_headroom(&self) -> f64 {
        (self.inflight_longterm * (1.0 - HEADROOM))
            .min(self.inflight_longterm - 1.0)
            .max(MIN_PIPE_CWND)
    }

    /// `AdaptLowerBoundsFromCongestion`, after a round with a loss.
    pub fn adapt_lower_bounds(&mut self, round: &LossRound, cwnd: f64, max_bw: f64) {
        let or = |bound: f64, first: f64| if bound.is_finite() { bound } else { first };
        self.bandwidth = round.rate.max(BETA * or(self.bandwidth, max_bw));
        self.inflight_shortterm = round.delivered.max(BETA * or(self.inflight_shortterm, cwnd));
    }

    pub fn restore(&mut self, earlier: Self) {
        self.inflight_longterm = self.inflight_longterm.max(earlier.inflight_longterm);
        self.inflight_shortterm = self.inflight_shortterm.max(earlier.inflight_shortterm);
        self.bandwidth = self.bandwidth.max(earlier.bandwidth);
    }
}

pub(super) fn is_inflight_too_high(flight: &Flight) -> bool {
    flight.lost > LOSS_THRESH * flight.in_flight
}

/// `InflightAtLoss`: what was in flight when the loss rate crossed the threshold. `packets` are the
/// latest losses.
pub(super) fn in_flight_at_loss(flight: &Flight, packets: f64) -> f64 {
    let (in_flight, lost) = (flight.in_flight - packets, flight.lost - packets);
    in_flight + ((LOSS_THRESH * in_flight - lost) / (1.0 - LOSS_THRESH)).max(0.0)
}

/// A round that restarts at its first loss, and the maximum that the path delivered in it.
#[derive(Default)]
pub(super) struct LossRound {
    rounds: RoundCounter,
    /// `bw_latest` and `inflight_latest`.
    rate: f64,
    pub delivered: f64,
    /// The number of distinct times at which losses were detected, and the last of them.
    pub loss_events: u32,
    pub last_loss: Option<Time>,
}

impl LossRound {
    /// Returns whether this ACK ends the round.
    pub fn update(&mut self, ack: &Ack, flight: &Flight) -> bool {
        self.rate = self.rate.max(flight.rate.unwrap_or(0.0));
        self.delivered = self.delivered.max(flight.delivered);
        self.rounds.update(ack);
        self.rounds.is_round_start
    }

    pub fn on_loss(&mut self, now: Time) {
        if self.loss_events == 0 {
            self.rounds.restart(now);
        }
        self.loss_events += u32::from(self.loss_events == 0 || self.last_loss != Some(now));
        self.last_loss = Some(now);
    }

    pub fn start_with(&mut self, rate: f64, delivered: f64) {
        (self.rate, self.delivered, self.loss_events) = (rate, delivered, 0);
    }
}
