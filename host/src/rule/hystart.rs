//! HyStart++ (RFC 9406): slow start ends when the RTT rises, before the buffer overflows.

use fairshare_units::{Duration, Time};

use super::{Ack, Flow};

// The constants of section 4.3.
const MIN_RTT_THRESH: Duration = Duration::from_millis(4);
const MAX_RTT_THRESH: Duration = Duration::from_millis(16);
const MIN_RTT_DIVISOR: u64 = 8;
const N_RTT_SAMPLE: u32 = 8;
const CSS_GROWTH_DIVISOR: f64 = 4.0;
const CSS_ROUNDS: u32 = 5;
const MAX_INCREASE_PER_ACK: f64 = 8.0;

pub(super) struct HyStart {
    round_start: Time,
    samples: u32,
    round_min_rtt: Duration,
    last_round_min_rtt: Duration,
    css: Option<ConservativeSlowStart>,
}

/// CSS grows cwnd more slowly while it checks that a rise in the RTT persists.
struct ConservativeSlowStart {
    baseline_min_rtt: Duration,
    rounds: u32,
}

impl HyStart {
    pub fn new() -> Self {
        let unknown = Duration::MAX;
        Self {
            round_start: Time::ZERO,
            samples: 0,
            round_min_rtt: unknown,
            last_round_min_rtt: unknown,
            css: None,
        }
    }

    pub fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        if ack.sent >= self.round_start {
            (self.round_start, self.samples) = (ack.now, 0);
            self.last_round_min_rtt = std::mem::replace(&mut self.round_min_rtt, Duration::MAX);
            if let Some(css) = &mut self.css {
                css.rounds += 1;
                if css.rounds >= CSS_ROUNDS {
                    flow.threshold = flow.window;
                    return;
                }
            }
        }
        let divisor = if self.css.is_some() { CSS_GROWTH_DIVISOR } else { 1.0 };
        flow.window =
            (flow.window + ack.acked.min(MAX_INCREASE_PER_ACK) / divisor).min(flow.threshold);

        self.round_min_rtt = self.round_min_rtt.min(ack.rtt);
        self.samples += 1;
        if self.samples < N_RTT_SAMPLE {
            return;
        }
        let rtt_thresh =
            (self.last_round_min_rtt / MIN_RTT_DIVISOR).clamp(MIN_RTT_THRESH, MAX_RTT_THRESH);
        match &self.css {
            Some(css) if self.round_min_rtt < css.baseline_min_rtt => self.css = None,
            None if self.round_min_rtt - self.last_round_min_rtt >= rtt_thresh => {
                self.css =
                    Some(ConservativeSlowStart { baseline_min_rtt: self.round_min_rtt, rounds: 0 });
            }
            _ => {}
        }
    }
}
