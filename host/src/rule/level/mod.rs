//! `level`: equal rates at any round-trip time.

mod fit;

use fairshare_units::{Duration, Time, parameters};

use self::fit::Fit;
use super::{Ack, Flow, Response, Rule, Rules, Signal, SignalKind};

parameters! {
    struct Settings {
        /// Every flow grows by one packet, times its weight, in this time.
        reference: Duration = "50ms", from "1ms" to "10s";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "level",
        "Equal rates at any round-trip time, from the slope of window against delay; has weights",
        |settings: &Settings, setup| {
            let growth = setup.weight / settings.reference.as_secs_f64();
            Ok(Box::new(Level { growth, fit: Fit::default(), last_cut: None, fair_window: None }))
        },
    );
}

struct Level {
    /// Packets of window per second.
    growth: f64,
    fit: Fit,
    last_cut: Option<Time>,
    fair_window: Option<f64>,
}

impl Rule for Level {
    fn observe(&mut self, flow: &mut Flow, ack: &Ack) {
        let queued = ack.rtt > flow.min_rtt + Duration::from_millis(1);
        if queued && !flow.in_recovery && !flow.in_slow_start() {
            self.fit.push(ack.window_when_sent, ack.rtt.as_secs_f64());
        }
    }

    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window += self.growth * flow.srtt.as_secs_f64() * ack.acked / flow.window;
    }

    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response {
        let slope = self.fit.slope();
        let soon = self.last_cut.is_some_and(|cut| signal.now - cut < Duration::from_millis(120));
        if slope.is_none() && soon && signal.kind == SignalKind::Mark {
            return Response::Ignored;
        }
        let base_rtt = flow.min_rtt.as_secs_f64();
        let in_pipe = flow.window * base_rtt / flow.srtt.as_secs_f64().max(1e-9);
        flow.window = match slope {
            Some(rate) => {
                *self.fair_window.insert((rate * base_rtt).clamp(in_pipe / 4.0, in_pipe * 4.0))
            }
            None => in_pipe.clamp(0.5 * flow.window, 0.9 * flow.window),
        };
        (self.fit, self.last_cut) = (Fit::default(), Some(signal.now));
        Response::Reacted
    }

    fn on_timeout(&mut self, _: &mut Flow, _: Time) {
        self.fit = Fit::default();
    }

    fn pacing_gain(&self, flow: &Flow) -> Option<f64> {
        Some(if flow.in_slow_start() { 2.0 } else { 1.2 })
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Some(window) = self.fair_window {
            report("fair_window_packets", window);
        }
    }
}
