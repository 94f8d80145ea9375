//! CUBIC (RFC 9438): after a congestion event, cwnd follows a cubic function of time that levels
//! off at the previous maximum `W_max` and then probes beyond it. Section numbers are the RFC's.
//! Where Linux's net/ipv4/tcp_cubic.c differs, this follows Linux, and so counts whole packets.

use fairshare_units::{Duration, Time, parameters};

use super::hystart::HyStart;
use super::{Ack, Flow, MIN_CWND, Response, Rule, Rules, Signal, whole};

/// Bounds on the number of ACKs for each packet of increase. cwnd grows by at most 50% per RTT,
/// and by at least 5% until there is a `W_max`.
const MIN_ACKS_PER_PACKET: f64 = 2.0;
const MAX_INITIAL_ACKS_PER_PACKET: f64 = 20.0;
/// The RTTs for each packet of increase while cwnd is at its target.
const PLATEAU_RTTS: f64 = 100.0;

parameters! {
    struct Settings {
        /// C, the scale of the cubic function, in packets per second cubed.
        c: f64 = "0.4", from "0.001" to "1000";
        /// The fraction of cwnd that is kept on a congestion event.
        beta: f64 = "0.7", from "0.001" to "0.999";
        /// Whether to lower W_max further while it is falling, to make room for new flows.
        fast_convergence: bool = "true";
        /// Whether slow start ends once the ACKs show that the path is full (Linux's HyStart).
        hystart: bool = "true";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "cubic",
        "Grows cwnd as a cubic function of the time since congestion, as in Linux (RFC 9438)",
        |settings: &Settings, setup| {
            Ok(Box::new(Cubic {
                settings: settings.clone(),
                is_paced: setup.paced,
                hystart: settings.hystart.then(|| HyStart::new(setup.paced)),
                w_max: None,
                epoch: None,
                undo_state: (None, None),
            }))
        },
    );
}

struct Cubic {
    settings: Settings,
    is_paced: bool,
    /// Present until it has ended a slow start, and again after an RTO.
    hystart: Option<HyStart>,
    /// Unknown at the start and after an RTO.
    w_max: Option<f64>,
    epoch: Option<Epoch>,
    /// `w_max` and `epoch` before the last reduction.
    undo_state: (Option<f64>, Option<Epoch>),
}

/// One congestion avoidance stage.
#[derive(Clone, Copy)]
struct Epoch {
    /// `t`, excluding application-limited periods.
    elapsed: Duration,
    last_ack: Time,
    /// The cwnd at which the cubic function levels off, and the seconds that it takes to get there.
    plateau: f64,
    k: f64,
    /// The cwnd that Reno would have.
    w_est: f64,
    /// The packets acknowledged since cwnd last grew.
    acked: f64,
}

impl Rule for Cubic {
    fn observe(&mut self, flow: &mut Flow, ack: &Ack) {
        if flow.in_slow_start()
            && self.hystart.take_if(|hystart| hystart.finds_path_full(flow, ack)).is_some()
        {
            flow.threshold = flow.window;
        }
        let Some(epoch) = &mut self.epoch else { return };
        // Section 4.2. If this packet was sent after the last ACK, the flow was idle in between.
        if !ack.app_limited {
            epoch.elapsed += ack.now - epoch.last_ack.max(ack.sent);
        }
        epoch.last_ack = ack.now;
    }

    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        let Settings { c, beta, .. } = self.settings;
        let cwnd = whole(flow.window);
        let epoch = self.epoch.get_or_insert_with(|| {
            // Sections 4.8 and 4.10: without a higher W_max, the function starts on its plateau.
            let plateau = self.w_max.map_or(cwnd, |w_max| w_max.max(cwnd));
            let k = libm::cbrt((plateau - cwnd) / c);
            Epoch {
                elapsed: Duration::ZERO,
                last_ack: ack.now,
                plateau,
                k,
                w_est: cwnd,
                acked: 0.0,
            }
        });

        // Section 4.3: the Reno-friendly region. Linux keeps this slope beyond W_max too.
        epoch.w_est += 3.0 * (1.0 - beta) / (1.0 + beta) * ack.acked / cwnd;
        // Sections 4.2, 4.4 and 4.5: cwnd aims at the cubic function's value one RTT ahead.
        let past_k = (epoch.elapsed + flow.min_rtt).as_secs_f64() - epoch.k;
        let offset = whole((c * past_k * past_k * past_k).abs()).copysign(past_k);
        let target = (epoch.plateau + offset).max(whole(epoch.w_est));

        let mut acks_per_packet =
            if target > cwnd { whole(cwnd / (target - cwnd)) } else { PLATEAU_RTTS * cwnd };
        if self.w_max.is_none() {
            acks_per_packet = acks_per_packet.min(MAX_INITIAL_ACKS_PER_PACKET);
        }
        acks_per_packet = acks_per_packet.max(MIN_ACKS_PER_PACKET);
        // ACKs that were saved up while the target was lower buy one packet at most.
        epoch.acked = epoch.acked.min(acks_per_packet) + ack.acked;
        let increase = whole(epoch.acked / acks_per_packet);
        epoch.acked -= increase * acks_per_packet;
        flow.window += increase;
    }

    /// Sections 4.6 and 4.7.
    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        let Settings { beta, fast_convergence, .. } = self.settings;
        let cwnd = whole(flow.window);
        self.undo_state = (self.w_max, self.epoch.take());
        let releases_bandwidth = fast_convergence && self.w_max.is_some_and(|w_max| cwnd < w_max);
        self.w_max = Some(if releases_bandwidth { whole(cwnd * (1.0 + beta) / 2.0) } else { cwnd });
        flow.window = whole(cwnd * beta);
        Response::Reacted
    }

    /// Section 4.8.
    fn on_timeout(&mut self, flow: &mut Flow, _: Time) {
        if flow.window > MIN_CWND {
            self.undo_state = (self.w_max, self.epoch);
            flow.threshold = whole(flow.window * self.settings.beta).max(MIN_CWND);
        }
        (self.w_max, self.epoch) = (None, None);
        self.hystart = self.settings.hystart.then(|| HyStart::new(self.is_paced));
    }

    /// Section 4.9.
    fn on_undo(&mut self, _: &mut Flow, _: Time) {
        (self.w_max, self.epoch) = self.undo_state;
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Some(w_max) = self.w_max {
            report("peak_window_packets", w_max);
        }
    }
}
