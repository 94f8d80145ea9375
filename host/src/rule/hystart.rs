//! HyStart (Ha and Rhee), as in Linux's CUBIC: slow start ends when the path is full, before the
//! buffer overflows. It has two signs of that: a long train of ACKs, and a rise in the RTT.

use fairshare_units::{Duration, Time};

use super::{Ack, Flow};

const MIN_CWND: f64 = 16.0;
/// ACKs that are no further apart than this form a train.
const MAX_ACK_SPACING: Duration = Duration::from_millis(2);
/// An allowance for delayed and aggregated ACKs.
const ACK_DELAY: Duration = Duration::from_millis(1);
const MIN_RTT_SAMPLES: u32 = 8;
const MIN_RTT_RISE: Duration = Duration::from_millis(4);
const MAX_RTT_RISE: Duration = Duration::from_millis(16);

pub(super) struct HyStart {
    is_paced: bool,
    min_rtt: Duration,
    round_start: Time,
    train_end: Time,
    round_min_rtt: Duration,
    samples: u32,
}

impl HyStart {
    pub fn new(is_paced: bool) -> Self {
        Self {
            is_paced,
            min_rtt: Duration::MAX,
            round_start: Time::ZERO,
            train_end: Time::ZERO,
            round_min_rtt: Duration::MAX,
            samples: 0,
        }
    }

    /// Takes an ACK in slow start, and returns whether slow start should end.
    pub fn finds_path_full(&mut self, flow: &Flow, ack: &Ack) -> bool {
        self.min_rtt = self.min_rtt.min(ack.rtt);
        if ack.sent >= self.round_start {
            (self.round_start, self.train_end) = (ack.now, ack.now);
            (self.round_min_rtt, self.samples) = (Duration::MAX, 0);
        }
        flow.window >= MIN_CWND && (self.is_train_long(ack.now) || self.has_rtt_risen(ack.rtt))
    }

    /// The bottleneck spaces a burst's ACKs, so a train of half an RTT means that the next cwnd
    /// will fill the path. Pacing spreads even a small cwnd over half an RTT.
    fn is_train_long(&mut self, now: Time) -> bool {
        if now - self.train_end <= MAX_ACK_SPACING {
            self.train_end = now;
        }
        let full_path = self.min_rtt + ACK_DELAY;
        self.train_end - self.round_start > if self.is_paced { full_path } else { full_path / 2 }
    }

    fn has_rtt_risen(&mut self, rtt: Duration) -> bool {
        (self.round_min_rtt, self.samples) = (self.round_min_rtt.min(rtt), self.samples + 1);
        let rise = (self.min_rtt / 8).clamp(MIN_RTT_RISE, MAX_RTT_RISE);
        self.samples > MIN_RTT_SAMPLES && self.round_min_rtt > self.min_rtt + rise
    }
}
