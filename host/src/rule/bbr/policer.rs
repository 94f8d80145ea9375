//! BBRv1's long-term bandwidth sampling (`lt_bw` in Linux). It infers a token-bucket policer from
//! two consecutive intervals with heavy loss and about the same delivery rate.

use std::ops::RangeInclusive;

use fairshare_units::Time;

const INTERVAL_ROUNDS: RangeInclusive<u32> = 4..=16;
/// Packets lost per packet delivered.
const LOSS_THRESH: f64 = 50.0 / 256.0;
const RATE_TOLERANCE: f64 = 1.0 / 8.0;
const MAX_POLICED_ROUNDS: u32 = 48;

#[derive(Default)]
pub(super) struct PolicerDetector {
    /// Starts at a loss, since the bucket is empty then.
    interval: Option<Interval>,
    last_rate: Option<f64>,
    /// The policed rate, and the number of rounds spent at it.
    policed: Option<(f64, u32)>,
}

struct Interval {
    start: Time,
    rounds: u32,
    delivered: f64,
    lost: f64,
}

pub(super) struct AckSample {
    pub now: Time,
    pub delivered: f64,
    pub lost: f64,
    pub is_new_round: bool,
    pub app_limited: bool,
}

impl PolicerDetector {
    pub fn rate(&self) -> Option<f64> {
        self.policed.map(|(rate, _)| rate)
    }

    /// Counts a round at the policed rate, and returns whether it is time to probe again.
    pub fn expires(&mut self) -> bool {
        let Some((_, rounds)) = &mut self.policed else { return false };
        *rounds += 1;
        let expires = *rounds >= MAX_POLICED_ROUNDS;
        if expires {
            *self = Self::default();
        }
        expires
    }

    pub fn update(&mut self, sample: &AckSample) {
        let fresh = Interval { start: sample.now, rounds: 0, delivered: 0.0, lost: 0.0 };
        if self.policed.is_some() {
            return;
        }
        let Some(interval) = &mut self.interval else {
            self.interval = (sample.lost > 0.0 && !sample.app_limited).then_some(fresh);
            return;
        };
        interval.rounds += u32::from(sample.is_new_round);
        interval.delivered += sample.delivered;
        interval.lost += sample.lost;
        if sample.app_limited || interval.rounds > *INTERVAL_ROUNDS.end() {
            *self = Self::default();
        } else if INTERVAL_ROUNDS.contains(&interval.rounds)
            && sample.lost > 0.0
            && interval.delivered > 0.0
            && interval.lost >= LOSS_THRESH * interval.delivered
            && sample.now > interval.start
        {
            let rate = interval.delivered / (sample.now - interval.start).as_secs_f64();
            let alike = self.last_rate.filter(|last| (rate - last).abs() <= RATE_TOLERANCE * last);
            self.policed = alike.map(|last| ((rate + last) / 2.0, 0));
            (self.last_rate, self.interval) = (Some(rate), Some(fresh));
        }
    }
}
