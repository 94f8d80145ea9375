//! Copa (Arun and Balakrishnan, NSDI 2018) steers its rate toward 1 / (δ × queueing delay). Among
//! Copa flows the queue should empty every five RTTs. Where it does not, the competitive mode assumes
//! that another kind of flow is filling the buffer, and does AIMD on 1/δ. Section numbers are the paper's.

use fairshare_units::{Duration, Time, parameters};

use super::windowed_max::WindowedMaxFilter;
use super::{Ack, Codepoint, Flow, MIN_CWND, Needs, Response, Rule, Rules, Signal};

const MIN_RTT_WINDOW: Duration = Duration::from_secs(10);
const MAX_RTT_WINDOW_RTTS: u64 = 4;
const OSCILLATION_RTTS: u64 = 5;
/// The queue is nearly empty below this fraction of its recent maximum.
const NEARLY_EMPTY: f64 = 0.1;
/// The velocity starts to double once cwnd has moved in one direction for this many RTTs.
const STEADY_RTTS: u32 = 3;
const PACING_GAIN: f64 = 2.0;

parameters! {
    struct Settings {
        /// δ, the weight of delay against throughput. A flow keeps about 1/δ packets queued.
        delta: f64 = "0.5", from "0.001" to "10";
        /// Whether to lower δ while the queue never empties, to compete with loss-based flows.
        competitive: bool = "false";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "copa",
        "Delay-based: a rate inversely proportional to the queueing delay",
        |settings: &Settings, _| {
            Ok(Box::new(Copa {
                settings: settings.clone(),
                inverse_delta: settings.delta.recip(),
                delays: Delays::default(),
                velocity: Velocity::default(),
            }))
        },
    );
}

struct Copa {
    settings: Settings,
    inverse_delta: f64,
    delays: Delays,
    velocity: Velocity,
}

/// RTTs in seconds. The two minima are kept as maxima of their negatives.
#[derive(Default)]
struct Delays {
    min_rtt: WindowedMaxFilter,
    /// The minimum over half an RTT, which ignores ACK compression and jitter.
    standing_rtt: WindowedMaxFilter,
    max_rtt: WindowedMaxFilter,
    last_nearly_empty: Time,
}

impl Delays {
    fn update(&mut self, ack: &Ack, srtt: Duration) {
        let (now, rtt) = (ack.now.as_nanos(), ack.rtt.as_secs_f64());
        self.min_rtt.update(now, MIN_RTT_WINDOW.as_nanos(), -rtt);
        self.standing_rtt.update(now, srtt.as_nanos() / 2, -rtt);
        self.max_rtt.update(now, srtt.as_nanos() * MAX_RTT_WINDOW_RTTS, rtt);
        let min_rtt = -self.min_rtt.get();
        if rtt - min_rtt <= NEARLY_EMPTY * (self.max_rtt.get() - min_rtt) {
            self.last_nearly_empty = ack.now;
        }
    }

    /// The flow's packets in the queue: its rate times the queueing delay.
    fn queued(&self, cwnd: f64) -> f64 {
        cwnd * (1.0 - self.min_rtt.get() / self.standing_rtt.get())
    }
}

/// Speeds up convergence while cwnd keeps moving in one direction (section 2.1).
#[derive(Default)]
struct Velocity {
    round_start: Time,
    cwnd_at_round_start: f64,
    is_rising: bool,
    steady_rounds: u32,
}

impl Velocity {
    fn update(&mut self, ack: &Ack, cwnd: f64, must_rise: bool) -> f64 {
        if ack.sent >= self.round_start {
            let has_risen = cwnd > self.cwnd_at_round_start;
            self.steady_rounds =
                if has_risen == self.is_rising { self.steady_rounds + 1 } else { 1 };
            (self.round_start, self.cwnd_at_round_start, self.is_rising) =
                (ack.now, cwnd, has_risen);
        }
        // A velocity that was gained in one direction must not drive cwnd in the other.
        if must_rise != self.is_rising {
            self.steady_rounds = 0;
        }
        libm::exp2(self.steady_rounds.saturating_sub(STEADY_RTTS).into())
    }
}

/// Copa does not pause in recovery, so it works in `observe`.
impl Rule for Copa {
    fn needs(&self) -> Needs {
        Needs { ecn: Codepoint::NotEct, ..Needs::default() }
    }

    fn observe(&mut self, flow: &mut Flow, ack: &Ack) {
        self.delays.update(ack, flow.srtt);
        let rtts = ack.acked / flow.window;
        // Section 2.2.
        let is_competing = ack.now - self.delays.last_nearly_empty > flow.srtt * OSCILLATION_RTTS;
        self.inverse_delta = match self.settings.competitive && is_competing {
            true => self.inverse_delta + rtts,
            false => self.settings.delta.recip(),
        };

        let must_rise = self.delays.queued(flow.window) <= self.inverse_delta;
        if must_rise && (flow.in_slow_start() || ack.app_limited) {
            return;
        }
        // cwnd at most doubles in an RTT.
        let velocity = self.velocity.update(ack, flow.window, must_rise);
        let change = (velocity * self.inverse_delta).min(flow.window) * rtts;
        flow.window = (flow.window + if must_rise { change } else { -change }).max(MIN_CWND);
    }

    fn grow(&mut self, _: &mut Flow, _: &Ack) {}

    fn on_signal(&mut self, _: &mut Flow, _: &Signal) -> Response {
        self.inverse_delta = (self.inverse_delta / 2.0).max(self.settings.delta.recip());
        // Not in the paper. Behind a policer there is no delay, and the velocity would grow for ever.
        self.velocity.steady_rounds = 0;
        Response::Reacted
    }

    fn always_paces(&self) -> bool {
        true
    }

    fn pacing_gain(&self, _: &Flow) -> Option<f64> {
        Some(PACING_GAIN)
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("delta", self.inverse_delta.recip());
    }
}
