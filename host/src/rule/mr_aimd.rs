//! Multi-Rate AIMD (Psaras, Dianati and Tafazolli): the increase factor is itself under AIMD.
//!
//! A mark does not reduce cwnd, which violates RFC 3168 on purpose. It is for experiments only.

use fairshare_units::{Duration, Time, parameters};

use super::{Ack, Flow, Response, Rule, Rules, Signal, SignalKind};

parameters! {
    struct Settings {
        /// The initial increase factor, in packets per RTT.
        a: f64 = "1", from "0.001" to "1000";
        /// What the factor gains per RTT, until the first mark and again after an RTO.
        fast: f64 = "0.5", from "0" to "1000";
        /// What the factor gains per RTT after a mark.
        slow: f64 = "0.005", from "0" to "1000";
        /// The fraction of cwnd, and of the factor, removed on a loss.
        beta: f64 = "1/2", from "0.001" to "1";
        /// The RTTs without a mark after which the factor gains `fast` again; 0 is never.
        calm: u32 = "0", from "0" to "100000";
        /// The factor's gain is multiplied by the RTT over this; 0 leaves it unscaled.
        reference: Duration = "0s", from "0s" to "10s";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "mr-aimd",
        "Accelerates until it is marked, and reduces cwnd only on loss (for experiments only)",
        |settings: &Settings, _| {
            Ok(Box::new(MrAimd { settings: settings.clone(), increase: settings.a, marked: None }))
        },
    );
}

struct MrAimd {
    settings: Settings,
    /// The paper's `a`.
    increase: f64,
    /// When the last mark arrived, unless there has been an RTO since.
    marked: Option<Time>,
}

impl MrAimd {
    /// The paper's `a'`.
    fn acceleration(&self, ack: &Ack) -> f64 {
        let Settings { fast, slow, calm, reference, .. } = self.settings;
        let is_recent = |mark: Time| calm == 0 || ack.now - mark <= ack.rtt.mul_f64(calm.into());
        let gain = if self.marked.is_some_and(is_recent) { slow } else { fast };
        if reference == Duration::ZERO {
            return gain;
        }
        gain * ack.rtt.as_secs_f64() / reference.as_secs_f64()
    }
}

impl Rule for MrAimd {
    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        let rounds = ack.acked / flow.window;
        self.increase += self.acceleration(ack) * rounds;
        flow.window += self.increase * rounds;
    }

    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response {
        if signal.kind == SignalKind::Mark {
            self.marked = Some(signal.now);
            return Response::Ignored;
        }
        flow.window *= 1.0 - self.settings.beta;
        self.increase *= 1.0 - self.settings.beta;
        Response::Reacted
    }

    fn on_timeout(&mut self, _: &mut Flow, _: Time) {
        self.marked = None;
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("a", self.increase);
    }
}
