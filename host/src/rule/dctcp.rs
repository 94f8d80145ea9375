//! Data Center TCP (RFC 8257): the cut is in proportion to the part of the packets that is marked.

use fairshare_units::{Time, parameters};

use super::{Ack, Flow, Response, Rule, Rules, Signal, SignalKind};

parameters! {
    struct Settings {
        /// The weight of the latest round trip in the average of the marked part.
        g: f64 = "1/16", from "0.0001" to "1";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "dctcp",
        "Cuts in proportion to the part of its packets that is marked (RFC 8257)",
        |settings: &Settings, _| Ok(Box::new(Dctcp { gain: settings.g, alpha: 1.0, round: None })),
    );
}

struct Dctcp {
    gain: f64,
    /// The average of the marked part.
    alpha: f64,
    round: Option<Round>,
}

/// An observation window. It ends when a packet that was sent within it is acknowledged.
struct Round {
    began: Time,
    acked: f64,
    marked: f64,
}

impl Round {
    fn new(began: Time) -> Self {
        Self { began, acked: 0.0, marked: 0.0 }
    }
}

impl Rule for Dctcp {
    /// Section 3.3, steps 1 to 8.
    fn observe(&mut self, _: &mut Flow, ack: &Ack) {
        let round = self.round.get_or_insert(Round::new(ack.now));
        round.acked += ack.acked;
        round.marked += ack.marked;
        if ack.sent >= round.began && round.acked > 0.0 {
            self.alpha += self.gain * ((round.marked / round.acked).min(1.0) - self.alpha);
            *round = Round::new(ack.now);
        }
    }

    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window += ack.acked / flow.window;
    }

    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response {
        flow.window *= match signal.kind {
            SignalKind::Mark => 1.0 - self.alpha / 2.0,
            // Section 3.5: a loss is answered as conventional TCP would.
            SignalKind::Loss => 0.5,
        };
        Response::Reacted
    }

    fn counts_marks(&self) -> bool {
        true
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("alpha", self.alpha);
    }
}
