//! Multi-Rate AIMD (Psaras, Dianati and Tafazolli): the increase factor is itself under AIMD.
//!
//! A mark does not cut the window, which breaks RFC 3168 on purpose. It is for experiments only.

use fairshare_units::{Time, parameters};

use super::{Ack, Flow, Response, Rule, Rules, Signal, SignalKind};

parameters! {
    struct Settings {
        /// The increase factor at the start, in packets per round trip.
        a: f64 = "1", from "0.001" to "1000";
        /// What the factor gains per round trip, until a mark comes and again after a timeout.
        fast: f64 = "0.5", from "0" to "1000";
        /// What the factor gains per round trip after a mark.
        slow: f64 = "0.005", from "0" to "1000";
        /// The part of the window, and of the factor, given up on a loss.
        beta: f64 = "1/2", from "0.001" to "1";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "mr-aimd",
        "Grows ever faster until it is marked, and cuts only on a loss (for experiments only)",
        |settings: &Settings, _| {
            let (increase, acceleration) = (settings.a, settings.fast);
            Ok(Box::new(MrAimd { settings: settings.clone(), increase, acceleration }))
        },
    );
}

struct MrAimd {
    settings: Settings,
    /// The paper's `a`.
    increase: f64,
    /// The paper's `a'`.
    acceleration: f64,
}

impl Rule for MrAimd {
    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        let rounds = ack.acked / flow.window;
        self.increase += self.acceleration * rounds;
        flow.window += self.increase * rounds;
    }

    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response {
        if signal.kind == SignalKind::Mark {
            self.acceleration = self.settings.slow;
            return Response::Ignored;
        }
        flow.window *= 1.0 - self.settings.beta;
        self.increase *= 1.0 - self.settings.beta;
        Response::Reacted
    }

    fn on_timeout(&mut self, _: &mut Flow, _: Time) {
        self.acceleration = self.settings.fast;
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("a", self.increase);
    }
}
