//! Additive increase, multiplicative decrease (AIMD). Reno (RFC 5681) is AIMD(1, 1/2).

use fairshare_units::{Time, parameters};

use super::{Ack, Flow, Response, Rule, Rules, Signal, whole};

parameters! {
    struct Aimd {
        /// Additive increase, in packets per RTT.
        alpha: f64 = "1", from "0.001" to "1000";
        /// Multiplicative decrease: the fraction of cwnd removed on a congestion event.
        beta: f64 = "1/2", from "0.001" to "1";
    }
}

parameters! {
    struct Reno {}
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "reno",
        "AIMD that adds one packet per RTT and halves cwnd on congestion (RFC 5681)",
        |_: &Reno, setup| {
            Ok(if setup.classic { Box::new(Aimd::default()) } else { Box::new(Reno {}) })
        },
    );
    rules.add("aimd", "Reno with a configurable increase and decrease", |rule: &Aimd, _| {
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

/// Linux's Reno counts whole packets, which makes a small cwnd about half a packet smaller. The
/// fraction of `flow.window` is the progress toward the next packet.
impl Rule for Reno {
    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        let grown = flow.window + ack.acked / whole(flow.window);
        flow.window = grown.max(whole(grown));
    }

    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        flow.window = whole(flow.window / 2.0);
        Response::Reacted
    }

    fn on_timeout(&mut self, flow: &mut Flow, _: Time) {
        flow.threshold = flow.threshold.floor();
    }
}
