//! Prague (draft-briscoe-iccrg-prague-congestion-control): DCTCP made fit for the Internet's L4S
//! queues. Quoted titles are the draft's sections.

use fairshare_units::{Duration, Time, parameters};

use super::{Ack, Codepoint, Flight, Flow, Needs, Response, Rule, Rules, Signal, SignalKind};

parameters! {
    struct Settings {
        /// The weight of the latest round trip in the average of the marked part.
        g: f64 = "1/16", from "0.0001" to "1";
        /// A flow with a shorter round trip takes the rate of a flow with this one.
        virtual_rtt: Duration = "25ms", from "0ms" to "1s";
        /// The round trips for which a new flow goes by its own round-trip time.
        rounds: u32 = "500", from "0" to "1000000";
        /// The least window, in packets.
        least: f64 = "2", from "0.01" to "100";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "prague",
        "The L4S sender: paced, with small cuts for frequent marks; pair it with dualpi2",
        |settings: &Settings, _| Ok(Box::new(Prague::new(settings.clone()))),
    );
}

struct Prague {
    settings: Settings,
    /// The average of the marked part, from the first mark on.
    alpha: Option<f64>,
    /// What has been acknowledged since `alpha` was last updated.
    tally_began: Time,
    acked: f64,
    marked: f64,
    rounds: u32,
    /// When a mark last cut the window, and the part that it kept.
    mark_cut: Option<(Time, f64)>,
    /// The sender has not yet been told of that cut.
    cut_is_news: bool,
    loss_cut: Time,
    /// The window and the threshold before that loss.
    before_loss: Option<(f64, f64)>,
}

impl Prague {
    fn new(settings: Settings) -> Self {
        Self {
            settings,
            alpha: None,
            tally_began: Time::ZERO,
            acked: 0.0,
            marked: 0.0,
            rounds: 0,
            mark_cut: None,
            cut_is_news: false,
            loss_cut: Time::ZERO,
            before_loss: None,
        }
    }

    /// "Reduced RTT-Dependence": no round is shorter than this.
    fn shortest_round(&self) -> Duration {
        if self.rounds < self.settings.rounds { Duration::ZERO } else { self.settings.virtual_rtt }
    }

    fn is_a_round_after(&self, began: Time, ack: &Ack) -> bool {
        ack.sent >= began && ack.now - began >= self.shortest_round()
    }

    /// "Moving Average of ECN Feedback".
    fn average(&mut self, ack: &Ack) {
        self.acked += ack.acked;
        self.marked += ack.marked;
        if self.is_a_round_after(self.tally_began, ack) && self.acked > 0.0 {
            if let Some(alpha) = &mut self.alpha {
                *alpha += self.settings.g * ((self.marked / self.acked).min(1.0) - *alpha);
            }
            (self.tally_began, self.acked, self.marked) = (ack.now, 0.0, 0.0);
            self.rounds = self.rounds.saturating_add(1);
        }
    }

    /// "Additive Increase and ECN Feedback": unmarked packets add even just after a cut.
    fn increase(&self, flow: &mut Flow, ack: &Ack) {
        let unmarked = (ack.acked - ack.marked).max(0.0);
        if flow.in_slow_start() {
            flow.window = (flow.window + unmarked).min(flow.threshold);
        } else {
            let scale =
                flow.srtt.as_secs_f64() / flow.srtt.max(self.shortest_round()).as_secs_f64();
            flow.window += unmarked * scale * scale / flow.window.max(1.0);
        }
    }

    fn cut(&self, flow: &mut Flow, kept: f64) {
        flow.window = (flow.window * kept).max(self.settings.least);
        flow.threshold = flow.window;
    }
}

/// Prague's rounds are not the sender's, so it does its work as each packet's fate is known.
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
        self.average(ack);
        let is_past_loss = ack.sent >= self.loss_cut;
        if ack.marked > 0.0 {
            let kept = 1.0 - *self.alpha.get_or_insert(1.0) / 2.0;
            if is_past_loss && self.mark_cut.is_none_or(|(at, _)| self.is_a_round_after(at, ack)) {
                self.cut(flow, kept);
                (self.mark_cut, self.cut_is_news) = (Some((ack.now, kept)), true);
            }
        }
        if is_past_loss && !ack.app_limited {
            self.increase(flow, ack);
        }
        // "Packet Pacing".
        let gain = if flow.window < flow.threshold / 2.0 { 2.0 } else { 1.0 };
        flow.pace = Some(gain * flow.window.max(flow.in_flight) / flow.srtt.as_secs_f64());
    }

    /// "Loss behaviour": together with a mark's cut in the same round trip, the window halves.
    fn on_lost(&mut self, flow: &mut Flow, now: Time, _: f64, flight: &Flight) {
        if flight.sent >= self.loss_cut {
            let same_round = self.mark_cut.filter(|(at, _)| flight.sent < *at);
            (self.loss_cut, self.before_loss) = (now, Some((flow.window, flow.threshold)));
            self.cut(flow, 0.5 / same_round.map_or(1.0, |(_, kept)| kept));
        }
    }

    fn slow_start(&mut self, _: &mut Flow, _: &Ack) {}

    fn grow(&mut self, _: &mut Flow, _: &Ack) {}

    fn on_signal(&mut self, _: &mut Flow, signal: &Signal) -> Response {
        if signal.kind == SignalKind::Loss || std::mem::take(&mut self.cut_is_news) {
            Response::Reacted
        } else {
            Response::Ignored
        }
    }

    fn on_timeout(&mut self, _: &mut Flow, now: Time) {
        (self.loss_cut, self.before_loss, self.cut_is_news) = (now, None, false);
    }

    fn on_undo(&mut self, flow: &mut Flow, _: Time) {
        if let Some((window, threshold)) = self.before_loss.take() {
            (flow.window, flow.threshold) = (flow.window.max(window), threshold);
        }
        self.loss_cut = Time::ZERO;
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Some(alpha) = self.alpha {
            report("alpha", alpha);
        }
    }
}
