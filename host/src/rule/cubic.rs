//! CUBIC (RFC 9438). Section numbers are the RFC's.

use fairshare_units::{Duration, Time, parameters};

use super::hystart::HyStart;
use super::{Ack, Flow, MIN_CWND, Response, Rule, Rules, Signal};

parameters! {
    struct Settings {
        /// The scale of the cubic curve, in packets per second cubed.
        c: f64 = "0.4", from "0.001" to "1000";
        /// The part of the window that is kept on a signal.
        beta: f64 = "0.7", from "0.001" to "0.999";
        /// Whether a flow whose peak is falling aims lower still, to make room for newcomers.
        fast_convergence: bool = "true";
        /// Whether the first slow start ends as the round trip grows (HyStart++, RFC 9406).
        hystart: bool = "false";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "cubic",
        "Returns to its last peak along a cubic curve, then probes beyond it (RFC 9438)",
        |settings: &Settings, _| {
            Ok(Box::new(Cubic {
                settings: settings.clone(),
                hystart: settings.hystart.then(HyStart::new),
                peak: None,
                prior: 0.0,
                stage: None,
                before_cut: (None, 0.0, None),
            }))
        },
    );
}

struct Cubic {
    settings: Settings,
    /// Until the first congestion.
    hystart: Option<HyStart>,
    /// `W_max`; unknown at the start and after a timeout.
    peak: Option<f64>,
    /// `cwnd_prior`: the window before the last cut.
    prior: f64,
    stage: Option<AvoidanceStage>,
    /// The three above as they were before the last cut.
    before_cut: (Option<f64>, f64, Option<AvoidanceStage>),
}

/// One stretch of congestion avoidance.
#[derive(Clone, Copy)]
struct AvoidanceStage {
    /// `t`, which leaves out the time in which the application limited sending.
    elapsed: Duration,
    last_ack: Time,
    /// `K`: the seconds that the curve takes to reach the peak.
    time_to_peak: f64,
    /// `W_est`: the window that Reno would have.
    reno_window: f64,
}

impl Rule for Cubic {
    fn observe(&mut self, _: &mut Flow, ack: &Ack) {
        let Some(stage) = &mut self.stage else { return };
        // Section 4.2. No packet was in flight between the last acknowledgement and a later send.
        if !ack.app_limited {
            stage.elapsed += ack.now - stage.last_ack.max(ack.sent);
        }
        stage.last_ack = ack.now;
    }

    fn slow_start(&mut self, flow: &mut Flow, ack: &Ack) {
        match &mut self.hystart {
            Some(hystart) => hystart.grow(flow, ack),
            None => flow.window = (flow.window + ack.acked).min(flow.threshold),
        }
    }

    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        let Settings { c, beta, .. } = self.settings;
        let window = flow.window;
        // Sections 4.8 and 4.10: without a peak, the curve starts on its plateau.
        let peak = *self.peak.get_or_insert(window);
        let stage = self.stage.get_or_insert_with(|| AvoidanceStage {
            elapsed: Duration::ZERO,
            last_ack: ack.now,
            time_to_peak: libm::cbrt((peak - window) / c),
            reno_window: window,
        });
        let rounds = ack.acked / window;

        // Section 4.3.
        let alpha =
            if stage.reno_window < self.prior { 3.0 * (1.0 - beta) / (1.0 + beta) } else { 1.0 };
        stage.reno_window += alpha * rounds;

        let curve = |elapsed: Duration| {
            let past_peak = elapsed.as_secs_f64() - stage.time_to_peak;
            c * past_peak * past_peak * past_peak + peak
        };
        if curve(stage.elapsed) < stage.reno_window {
            // The window aims a round trip ahead on the curve, so it may be above Reno's already.
            flow.window = window.max(stage.reno_window);
        } else {
            // Sections 4.2, 4.4 and 4.5.
            let target = curve(stage.elapsed + flow.srtt).clamp(window, 1.5 * window);
            flow.window += (target - window) * rounds.min(1.0);
        }
    }

    /// Sections 4.6 and 4.7.
    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        let Settings { beta, fast_convergence, .. } = self.settings;
        self.before_cut = (self.peak, self.prior, self.stage);
        let yielding = fast_convergence && self.peak.is_some_and(|peak| flow.window < peak);
        self.peak = Some(if yielding { flow.window * (1.0 + beta) / 2.0 } else { flow.window });
        self.prior = flow.window;
        (self.stage, self.hystart) = (None, None);
        flow.window *= beta;
        Response::Reacted
    }

    /// Section 4.8.
    fn on_timeout(&mut self, flow: &mut Flow, _: Time) {
        if flow.window > MIN_CWND {
            self.before_cut = (self.peak, self.prior, self.stage);
            flow.threshold = (flow.window * self.settings.beta).max(MIN_CWND);
            self.prior = flow.window;
        }
        (self.peak, self.stage, self.hystart) = (None, None, None);
    }

    /// Section 4.9.
    fn on_undo(&mut self, _: &mut Flow, _: Time) {
        (self.peak, self.prior, self.stage) = self.before_cut;
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Some(peak) = self.peak {
            report("peak_window_packets", peak);
        }
    }
}
