//! Bimodal congestion control, from Attie, Lahanas and Tsaoussidis, "Beyond AIMD: Explicit
//! Fair-share Calculation".
//!
//! If all flows reduce cwnd by the fraction `beta` together, each regains `beta` times the fair
//! share before the next congestion event. Having measured that, it needs only a small decrease.

use fairshare_units::{Time, parameters};

use super::{Ack, Flow, Response, Rule, Rules, Signal};

parameters! {
    struct Settings {
        /// Additive increase, in packets per RTT, multiplied by the flow's weight.
        alpha: f64 = "1", from "0.001" to "1000";
        /// Multiplicative decrease while the fair share is unknown.
        beta: f64 = "1/2", from "0.001" to "1";
        /// Multiplicative decrease once the fair share is known.
        epsilon: f64 = "1/8", from "0.001" to "1";
        /// If an epoch regains less than this fraction of the decrease, flows have joined.
        join: f64 = "1/2", from "0" to "1";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "bimodal",
        "Measures its fair share after one large decrease, then makes small ones; supports weights",
        |settings: &Settings, setup| {
            let settings = Settings { alpha: settings.alpha * setup.weight, ..*settings };
            Ok(Box::new(Bimodal { settings, mode: Mode::Unknown }))
        },
    );
}

struct Bimodal {
    settings: Settings,
    mode: Mode,
}

#[derive(Clone, Copy)]
enum Mode {
    Unknown,
    Measuring { start_cwnd: f64 },
    Known { fair_cwnd: f64 },
}

impl Bimodal {
    fn next_mode(&self, flow: &Flow) -> Mode {
        let Settings { beta, epsilon, join, .. } = self.settings;
        let cwnd = flow.window;
        match self.mode {
            // A slow-start overshoot need not have made the other flows back off too.
            _ if flow.in_slow_start() => Mode::Unknown,
            Mode::Unknown => Mode::Measuring { start_cwnd: cwnd * (1.0 - beta) },
            Mode::Measuring { start_cwnd } => {
                Mode::Known { fair_cwnd: (cwnd - start_cwnd).max(0.0) / beta }
            }
            Mode::Known { fair_cwnd }
                if cwnd - fair_cwnd * (1.0 - epsilon) < join * epsilon * fair_cwnd =>
            {
                Mode::Unknown
            }
            Mode::Known { fair_cwnd } => Mode::Known { fair_cwnd: fair_cwnd.max(cwnd) },
        }
    }
}

impl Rule for Bimodal {
    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window += self.settings.alpha * ack.acked / flow.window;
    }

    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        self.mode = self.next_mode(flow);
        flow.window = match self.mode {
            Mode::Known { fair_cwnd } => fair_cwnd * (1.0 - self.settings.epsilon),
            _ => flow.window * (1.0 - self.settings.beta),
        };
        Response::Reacted
    }

    fn on_timeout(&mut self, _: &mut Flow, _: Time) {
        self.mode = Mode::Unknown;
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Mode::Known { fair_cwnd } = self.mode {
            report("fair_window_packets", fair_cwnd);
        }
    }
}
