//! CUBIC (RFC 9438): after a congestion event, cwnd follows a cubic function of time that levels
//! off at the previous maximum `W_max` and then probes beyond it. Section numbers are the RFC's.

use fairshare_units::{Duration, Time, parameters};

use super::hystart::HyStart;
use super::{Ack, Flow, MIN_CWND, Response, Rule, Rules, Signal};

parameters! {
    struct Settings {
        /// C, the scale of the cubic function, in packets per second cubed.
        c: f64 = "0.4", from "0.001" to "1000";
        /// The fraction of cwnd that is kept on a congestion event.
        beta: f64 = "0.7", from "0.001" to "0.999";
        /// Whether to lower W_max further while it is falling, to make room for new flows.
        fast_convergence: bool = "true";
        /// Whether the first slow start ends when the RTT rises (HyStart++, RFC 9406).
        hystart: bool = "false";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "cubic",
        "Grows cwnd as a cubic function of the time since congestion (RFC 9438)",
        |settings: &Settings, _| {
            Ok(Box::new(Cubic {
                settings: settings.clone(),
                hystart: settings.hystart.then(HyStart::new),
                w_max: None,
                cwnd_prior: 0.0,
                epoch: None,
                undo_state: (None, 0.0, None),
            }))
        },
    );
}

struct Cubic {
    settings: Settings,
    /// Used until the first congestion event.
    hystart: Option<HyStart>,
    /// Unknown at the start and after an RTO.
    w_max: Option<f64>,
    /// cwnd before the last reduction.
    cwnd_prior: f64,
    epoch: Option<Epoch>,
    /// `w_max`, `cwnd_prior` and `epoch` before the last reduction.
    undo_state: (Option<f64>, f64, Option<Epoch>),
}

/// One congestion avoidance stage.
#[derive(Clone, Copy)]
struct Epoch {
    /// `t`, excluding application-limited periods.
    elapsed: Duration,
    last_ack: Time,
    /// The seconds that the cubic function takes to reach `W_max`.
    k: f64,
    /// The cwnd that Reno would have.
    w_est: f64,
}

impl Rule for Cubic {
    fn observe(&mut self, _: &mut Flow, ack: &Ack) {
        let Some(epoch) = &mut self.epoch else { return };
        // Section 4.2. If this packet was sent after the last ACK, the flow was idle in between.
        if !ack.app_limited {
            epoch.elapsed += ack.now - epoch.last_ack.max(ack.sent);
        }
        epoch.last_ack = ack.now;
    }

    fn slow_start(&mut self, flow: &mut Flow, ack: &Ack) {
        match &mut self.hystart {
            Some(hystart) => hystart.grow(flow, ack),
            None => flow.window = (flow.window + ack.acked).min(flow.threshold),
        }
    }

    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        let Settings { c, beta, .. } = self.settings;
        let cwnd = flow.window;
        // Sections 4.8 and 4.10: without a W_max, the function starts on its plateau.
        let w_max = *self.w_max.get_or_insert(cwnd);
        let epoch = self.epoch.get_or_insert_with(|| Epoch {
            elapsed: Duration::ZERO,
            last_ack: ack.now,
            k: libm::cbrt((w_max - cwnd) / c),
            w_est: cwnd,
        });
        let rounds = ack.acked / cwnd;

        // Section 4.3: the Reno-friendly region.
        let alpha =
            if epoch.w_est < self.cwnd_prior { 3.0 * (1.0 - beta) / (1.0 + beta) } else { 1.0 };
        epoch.w_est += alpha * rounds;

        let w_cubic = |elapsed: Duration| {
            let past_k = elapsed.as_secs_f64() - epoch.k;
            c * past_k * past_k * past_k + w_max
        };
        if w_cubic(epoch.elapsed) < epoch.w_est {
            // cwnd aims one RTT ahead on the cubic function, so it may exceed W_est already.
            flow.window = cwnd.max(epoch.w_est);
        } else {
            // Sections 4.2, 4.4 and 4.5: the concave and convex regions.
            let target = w_cubic(epoch.elapsed + flow.srtt).clamp(cwnd, 1.5 * cwnd);
            flow.window += (target - cwnd) * rounds.min(1.0);
        }
    }

    /// Sections 4.6 and 4.7.
    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        let Settings { beta, fast_convergence, .. } = self.settings;
        self.undo_state = (self.w_max, self.cwnd_prior, self.epoch);
        let releases_bandwidth =
            fast_convergence && self.w_max.is_some_and(|w_max| flow.window < w_max);
        self.w_max =
            Some(if releases_bandwidth { flow.window * (1.0 + beta) / 2.0 } else { flow.window });
        self.cwnd_prior = flow.window;
        (self.epoch, self.hystart) = (None, None);
        flow.window *= beta;
        Response::Reacted
    }

    /// Section 4.8.
    fn on_timeout(&mut self, flow: &mut Flow, _: Time) {
        if flow.window > MIN_CWND {
            self.undo_state = (self.w_max, self.cwnd_prior, self.epoch);
            flow.threshold = (flow.window * self.settings.beta).max(MIN_CWND);
            self.cwnd_prior = flow.window;
        }
        (self.w_max, self.epoch, self.hystart) = (None, None, None);
    }

    /// Section 4.9.
    fn on_undo(&mut self, _: &mut Flow, _: Time) {
        (self.w_max, self.cwnd_prior, self.epoch) = self.undo_state;
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Some(w_max) = self.w_max {
            report("peak_window_packets", w_max);
        }
    }
}
