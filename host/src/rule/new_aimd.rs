//! New AIMD, from Jasem et al., "The New AIMD Congestion Control Algorithm".
//!
//! What additive increase has added is the same for all flows, so it is fair already. A congestion
//! event halves only the rest, the cwnd with which the flow started.
//!
//! As published, the decrease then shrinks to nothing and a flow stops yielding to new flows.
//! `leak` is not in the paper. It takes the same amount from every flow, so they converge exactly
//! as fast as published, and unlike a restart it needs no synchronisation.

use fairshare_units::{Time, parameters};

use super::{Ack, Flow, Response, Rule, Rules, Signal};

parameters! {
    struct Settings {
        /// Additive increase, in packets per RTT.
        alpha: f64 = "1", from "0.001" to "1000";
        /// The fraction of the remaining initial cwnd that is removed on a congestion event.
        beta: f64 = "1/2", from "0.001" to "1";
        /// The fraction of the added cwnd that is removed too; 0 is the published algorithm.
        leak: f64 = "1/8", from "0" to "1";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "new-aimd",
        "Halves only its initial cwnd, since what additive increase added is fair already",
        |settings: &Settings, _| Ok(Box::new(NewAimd { settings: settings.clone(), added: 0.0 })),
    );
}

struct NewAimd {
    settings: Settings,
    /// The paper's `k`: the part of cwnd that came from additive increase.
    added: f64,
}

impl Rule for NewAimd {
    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        let increase = self.settings.alpha * ack.acked / flow.window;
        flow.window += increase;
        self.added += increase;
    }

    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        let start = flow.window - self.added;
        self.added *= 1.0 - self.settings.leak;
        flow.window = start * (1.0 - self.settings.beta) + self.added;
        Response::Reacted
    }

    fn on_timeout(&mut self, _: &mut Flow, _: Time) {
        self.added = 0.0;
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("added_window_packets", self.added);
    }
}
