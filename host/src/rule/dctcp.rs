//! Data Center TCP (RFC 8257): cwnd is reduced in proportion to the fraction of CE-marked packets.

use fairshare_units::{Time, parameters};

use super::{Ack, Flow, Response, Rule, Rules, Signal, SignalKind};

parameters! {
    struct Settings {
        /// The EWMA gain for the fraction of marked packets.
        g: f64 = "1/16", from "0.0001" to "1";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "dctcp",
        "Reduces cwnd in proportion to the fraction of marked packets (RFC 8257)",
        |settings: &Settings, _| {
            Ok(Box::new(Dctcp { gain: settings.g, alpha: 1.0, observed: None }))
        },
    );
}

struct Dctcp {
    gain: f64,
    /// The EWMA of the fraction of marked packets.
    alpha: f64,
    observed: Option<ObservationWindow>,
}

/// Ends when a packet that was sent within it is acknowledged.
struct ObservationWindow {
    start: Time,
    acked: f64,
    marked: f64,
}

impl ObservationWindow {
    fn new(start: Time) -> Self {
        Self { start, acked: 0.0, marked: 0.0 }
    }
}

impl Rule for Dctcp {
    /// Section 3.3, steps 1 to 8.
    fn observe(&mut self, _: &mut Flow, ack: &Ack) {
        let observed = self.observed.get_or_insert(ObservationWindow::new(ack.now));
        observed.acked += ack.acked;
        observed.marked += ack.marked;
        if ack.sent >= observed.start && observed.acked > 0.0 {
            self.alpha += self.gain * ((observed.marked / observed.acked).min(1.0) - self.alpha);
            *observed = ObservationWindow::new(ack.now);
        }
    }

    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window += ack.acked / flow.window;
    }

    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response {
        flow.window *= match signal.kind {
            SignalKind::Mark => 1.0 - self.alpha / 2.0,
            // Section 3.5: react to loss as conventional TCP does.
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
