//! Prague (draft-briscoe-iccrg-prague-congestion-control): DCTCP's scalable response to marks,
//! adapted to L4S on the Internet. Quoted titles are the draft's sections.

use fairshare_units::{Duration, Time, parameters};

use super::{
    Ack, Codepoint, Flight, Flow, MIN_CWND, Needs, Response, Rule, Rules, Signal, SignalKind,
};

/// In packets per second: the 100 kbit/s of Linux's Prague and udp_prague, at the default packet size.
const MIN_RATE: f64 = 10.0;

parameters! {
    struct Settings {
        /// The EWMA gain for the fraction of marked packets.
        g: f64 = "1/16", from "0.0001" to "1";
        /// A flow with a shorter RTT takes the rate of a flow with this one.
        virtual_rtt: Duration = "25ms", from "0ms" to "1s";
        /// The number of rounds for which a new flow uses its real RTT.
        rounds: u32 = "4", from "0" to "1000000";
        /// The minimum cwnd, in packets; `auto` is ten packets per second, and at most 2.
        least: Option<f64> = "auto", from "0.01" to "100";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "prague",
        "The L4S sender: paced, with small reductions for frequent marks; pair it with dualpi2",
        |settings: &Settings, _| Ok(Box::new(Prague::new(settings.clone()))),
    );
}

struct Prague {
    settings: Settings,
    /// The EWMA of the fraction of marked packets, from the first mark on.
    alpha: Option<f64>,
    /// When `alpha` was last updated, and what has been acknowledged since.
    round_start: Time,
    acked: f64,
    marked: f64,
    rounds: u32,
    /// When a mark last reduced cwnd, and the fraction that it kept.
    mark_reduction: Option<(Time, f64)>,
    /// `on_signal` has not yet reported that reduction to the sender.
    reduction_unreported: bool,
    last_loss_reduction: Time,
    /// cwnd and ssthresh before the last loss.
    undo_state: Option<(f64, f64)>,
}

impl Prague {
    fn new(settings: Settings) -> Self {
        Self {
            settings,
            alpha: None,
            round_start: Time::ZERO,
            acked: 0.0,
            marked: 0.0,
            rounds: 0,
            mark_reduction: None,
            reduction_unreported: false,
            last_loss_reduction: Time::ZERO,
            undo_state: None,
        }
    }

    /// "Reduced RTT-Dependence".
    fn min_round_time(&self) -> Duration {
        if self.rounds < self.settings.rounds { Duration::ZERO } else { self.settings.virtual_rtt }
    }

    fn round_elapsed(&self, start: Time, ack: &Ack) -> bool {
        ack.sent >= start && ack.now - start >= self.min_round_time()
    }

    /// "Moving Average of ECN Feedback".
    fn update_alpha(&mut self, ack: &Ack) {
        self.acked += ack.acked;
        self.marked += ack.marked;
        if self.round_elapsed(self.round_start, ack) && self.acked > 0.0 {
            if let Some(alpha) = &mut self.alpha {
                *alpha += self.settings.g * ((self.marked / self.acked).min(1.0) - *alpha);
            }
            (self.round_start, self.acked, self.marked) = (ack.now, 0.0, 0.0);
            self.rounds = self.rounds.saturating_add(1);
        }
    }

    /// "Additive Increase and ECN Feedback": unmarked packets add to cwnd even during CWR.
    fn increase(&self, flow: &mut Flow, ack: &Ack) {
        let unmarked = (ack.acked - ack.marked).max(0.0);
        if flow.in_slow_start() {
            flow.window = (flow.window + unmarked).min(flow.threshold);
        } else {
            let scale =
                flow.srtt.as_secs_f64() / flow.srtt.max(self.min_round_time()).as_secs_f64();
            // The cwnd `scale` sends one packet per virtual RTT. Below it, one ACK would add too much.
            flow.window += unmarked * scale * scale / flow.window.max(scale);
        }
    }

    fn reduce(&self, flow: &mut Flow, kept: f64) {
        let at_min_rate = (MIN_RATE * flow.srtt.as_secs_f64()).min(MIN_CWND);
        flow.window = (flow.window * kept).max(self.settings.least.unwrap_or(at_min_rate));
        flow.threshold = flow.window;
    }
}

/// Prague counts its own rounds, so it works in the per-packet callbacks.
impl Rule for Prague {
    fn needs(&self) -> Needs {
        Needs { every_packet: true, ecn: Codepoint::Ect1 }
    }

    fn always_paces(&self) -> bool {
        true
    }

    fn counts_marks(&self) -> bool {
        true
    }

    fn on_delivered(&mut self, flow: &mut Flow, ack: &Ack, _: &Flight) {
        self.update_alpha(ack);
        let is_past_loss = ack.sent >= self.last_loss_reduction;
        if ack.marked > 0.0 {
            let kept = 1.0 - *self.alpha.get_or_insert(1.0) / 2.0;
            if is_past_loss && self.mark_reduction.is_none_or(|(at, _)| self.round_elapsed(at, ack))
            {
                self.reduce(flow, kept);
                (self.mark_reduction, self.reduction_unreported) = (Some((ack.now, kept)), true);
            }
        }
        if is_past_loss && !ack.app_limited {
            self.increase(flow, ack);
        }
        // "Packet Pacing".
        let gain = if flow.window < flow.threshold / 2.0 { 2.0 } else { 1.0 };
        flow.pace = Some(gain * flow.window.max(flow.in_flight) / flow.srtt.as_secs_f64());
    }

    /// "Loss behaviour": together with a reduction for a mark in the same RTT, cwnd halves.
    fn on_lost(&mut self, flow: &mut Flow, now: Time, _: f64, flight: &Flight) {
        if flight.sent >= self.last_loss_reduction {
            let same_round = self.mark_reduction.filter(|(at, _)| flight.sent < *at);
            (self.last_loss_reduction, self.undo_state) =
                (now, Some((flow.window, flow.threshold)));
            self.reduce(flow, 0.5 / same_round.map_or(1.0, |(_, kept)| kept));
        }
    }

    fn slow_start(&mut self, _: &mut Flow, _: &Ack) {}

    fn grow(&mut self, _: &mut Flow, _: &Ack) {}

    fn on_signal(&mut self, _: &mut Flow, signal: &Signal) -> Response {
        if signal.kind == SignalKind::Loss || std::mem::take(&mut self.reduction_unreported) {
            Response::Reacted
        } else {
            Response::Ignored
        }
    }

    fn on_timeout(&mut self, _: &mut Flow, now: Time) {
        (self.last_loss_reduction, self.undo_state, self.reduction_unreported) = (now, None, false);
    }

    fn on_undo(&mut self, flow: &mut Flow, _: Time) {
        if let Some((cwnd, ssthresh)) = self.undo_state.take() {
            (flow.window, flow.threshold) = (flow.window.max(cwnd), ssthresh);
        }
        self.last_loss_reduction = Time::ZERO;
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Some(alpha) = self.alpha {
            report("alpha", alpha);
        }
    }
}
