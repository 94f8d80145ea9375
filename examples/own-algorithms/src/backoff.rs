//! Reno with a smaller decrease for an ECN mark than for a loss, as RFC 8511 suggests.

use fairshare::rule::{Ack, Flow, Response, Rule, Rules, Signal, SignalKind};
use fairshare::units::parameters;

parameters! {
    struct Backoff {
        /// The fraction of cwnd that is kept after a mark.
        keep: f64 = "0.8", from "0.5" to "0.95";
    }
}

pub fn register(rules: &mut Rules) {
    rules.add("backoff", "Reno with a smaller decrease for marks", |rule: &Backoff, _| {
        Ok(Box::new(rule.clone()))
    });
}

impl Rule for Backoff {
    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window += ack.acked / flow.window;
    }

    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response {
        flow.window *= if signal.kind == SignalKind::Mark { self.keep } else { 0.5 };
        Response::Reacted
    }
}
