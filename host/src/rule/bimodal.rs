//! Bimodal congestion control, from Attie, Lahanas and Tsaoussidis, "Beyond AIMD: Explicit
//! Fair-share Calculation".
//!
//! If all flows give up the part `beta` together, each wins back `beta` times the fair share
//! before the next signal. Once a flow has measured that, it needs only a small cut.

use fairshare_units::{Time, parameters};

use super::{Ack, Flow, Response, Rule, Rules, Signal};

parameters! {
    struct Settings {
        /// Packets added per round trip, for each unit of the flow's weight.
        alpha: f64 = "1", from "0.001" to "1000";
        /// The part of the window given up while the fair share is unknown.
        beta: f64 = "1/2", from "0.001" to "1";
        /// The part of the fair share given up once it is known.
        epsilon: f64 = "1/8", from "0.001" to "1";
        /// An epoch that wins back less than this part of the cut means that flows have joined.
        join: f64 = "1/2", from "0" to "1";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "bimodal",
        "Measures its fair share over one deep cut, then makes only small cuts; has weights",
        |settings: &Settings, setup| {
            let settings = Settings { alpha: settings.alpha * setup.weight, ..*settings };
            Ok(Box::new(Bimodal { settings, share: Share::Unknown }))
        },
    );
}

struct Bimodal {
    settings: Settings,
    share: Share,
}

#[derive(Clone, Copy)]
enum Share {
    Unknown,
    Measuring { begin: f64 },
    Known { fair: f64 },
}

impl Bimodal {
    fn next_share(&self, flow: &Flow) -> Share {
        let Settings { beta, epsilon, join, .. } = self.settings;
        let window = flow.window;
        match self.share {
            // The others did not necessarily cut with a flow that overshot in slow start.
            _ if flow.in_slow_start() => Share::Unknown,
            Share::Unknown => Share::Measuring { begin: window * (1.0 - beta) },
            Share::Measuring { begin } => Share::Known { fair: (window - begin).max(0.0) / beta },
            Share::Known { fair } if window - fair * (1.0 - epsilon) < join * epsilon * fair => {
                Share::Unknown
            }
            Share::Known { fair } => Share::Known { fair: fair.max(window) },
        }
    }
}

impl Rule for Bimodal {
    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window += self.settings.alpha * ack.acked / flow.window;
    }

    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        self.share = self.next_share(flow);
        flow.window = match self.share {
            Share::Known { fair } => fair * (1.0 - self.settings.epsilon),
            _ => flow.window * (1.0 - self.settings.beta),
        };
        Response::Reacted
    }

    fn on_timeout(&mut self, _: &mut Flow, _: Time) {
        self.share = Share::Unknown;
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Share::Known { fair } = self.share {
            report("fair_window_packets", fair);
        }
    }
}
