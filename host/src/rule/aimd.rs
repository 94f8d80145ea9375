//! Additive increase, multiplicative decrease, of which Reno is one setting.

use fairshare_units::parameters;

use super::{Ack, Flow, Response, Rule, Rules, Signal};

parameters! {
    struct Aimd {
        /// Packets added per round trip.
        alpha: f64 = "1", from "0.001" to "1000";
        /// The part of the window given up on a signal.
        beta: f64 = "1/2", from "0.001" to "1";
    }
}

parameters! {
    struct Reno {}
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "reno",
        "Adds a packet per round trip, and halves the window on a signal",
        |_: &Reno, _| Ok(Box::new(Aimd::default())),
    );
    rules.add("aimd", "Reno with any increase and decrease", |rule: &Aimd, _| {
        Ok(Box::new(rule.clone()))
    });
}

impl Rule for Aimd {
    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window += self.alpha * ack.acked / flow.window;
    }

    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        flow.window *= 1.0 - self.beta;
        Response::Reacted
    }
}
