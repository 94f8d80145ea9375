//! `level`: RTT-fair congestion control from one FIFO queue and one ECN bit.
//!
//! All flows increase cwnd by the same number of packets per second. While a queue builds, they all
//! see the same slope of cwnd against RTT, and that slope is the fair rate. On a mark each flow
//! adopts that rate, and they drain the queue together. An epoch is thus a [`Drain`] followed by a
//! [`Climb`]. docs/level.md explains the design.

mod base_rtt;
mod climb;
mod drain;
mod fit;
mod severity;

use fairshare_units::{Duration, Time, parameters};

use self::base_rtt::BaseRtt;
use self::climb::{Climb, LastEpoch};
use self::drain::{Drain, DrainOutcome};
use self::severity::{MIN_QUEUE_DELAY, RecentSignals, Severity};
use super::{Ack, Flow, FlowSetup, Response, Rule, Rules, Signal, SignalKind};

/// Conservative slow start, as in RFC 9406: its gain, and the queueing delay that starts it.
const CSS_GAIN: f64 = 0.25;
const MIN_CSS_QUEUE_DELAY: Duration = Duration::from_millis(4);
/// Just enough for a cwnd that doubles every RTT.
const SLOW_START_PACING_GAIN: f64 = 1.5;
/// A queue this many times longer than the flows' own growth explains was caused by a burst.
const BURST_FACTOR: f64 = 3.0;
/// After a burst, `hurry` is multiplied by this gain, but adds at most this fraction of cwnd per
/// RTT, which bounds the overshoot.
const BURST_HURRY_GAIN: f64 = 4.0;
const MAX_HURRY_PER_RTT: f64 = 0.1;

parameters! {
    struct Settings {
        /// The time in which cwnd grows by one packet, times the flow's weight.
        reference: Duration = "75ms", from "1ms" to "10s";
        /// The fraction of its rate at which a flow sends while the queue drains.
        drain: f64 = "0.8", from "0.1" to "0.95";
        /// The minimum fraction of its fair cwnd from which a flow climbs.
        aim: f64 = "0.97", from "0.5" to "1";
        /// The maximum fraction of cwnd that is kept on overflow or persistent congestion.
        keep: f64 = "0.7", from "0.5" to "0.95";
        /// The relative error at which the slope weighs as much as the current rate.
        trust: f64 = "0.05", from "0.001" to "1";
        /// How often a flow checks, between marks, whether it is far from the fair rate.
        review: Duration = "500ms", from "10ms" to "1h";
        /// The fraction of cwnd added per second while the link has spare capacity.
        hurry: f64 = "0.5", from "0" to "10";
        /// The minimum time for which the base RTT is remembered.
        memory: Duration = "4s", from "100ms" to "1h";
        /// The pacing gain, as a multiple of cwnd / RTT.
        pacing: f64 = "1.2", from "1" to "10";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "level",
        "Equal rates at any RTT, from the slope of cwnd against RTT; supports weights",
        |settings: &Settings, setup| Ok(Box::new(Level::new(settings, setup))),
    );
}

#[expect(clippy::large_enum_variant, reason = "a flow is climbing nearly all the time")]
enum Phase {
    SlowStart,
    Drain(Drain),
    Climb(Climb),
}

struct Level {
    settings: Settings,
    /// The increase of cwnd, in packets per second.
    growth: f64,
    phase: Phase,
    base_rtt: BaseRtt,
    /// The estimate of the fair rate, in packets per second; zero until there is one.
    rate: f64,
    /// The packets of cwnd above [`Level::bdp`].
    increase: f64,
    /// The cwnd that sends at the drain rate through the remaining queue. It only falls.
    drain_cwnd: f64,
    /// The cwnd at which the acknowledged packets were sent, smoothed like `srtt`.
    smoothed_sent_cwnd: f64,
    last_ack: Time,
    last_reduction: Time,
    last_epoch: LastEpoch,
    signals: RecentSignals,
}

impl Level {
    fn new(settings: &Settings, setup: &FlowSetup) -> Self {
        Self {
            settings: settings.clone(),
            growth: setup.weight / settings.reference.as_secs_f64(),
            phase: Phase::SlowStart,
            base_rtt: BaseRtt::new(),
            rate: 0.0,
            increase: 0.0,
            drain_cwnd: 0.0,
            smoothed_sent_cwnd: setup.initial_window,
            last_ack: Time::ZERO,
            last_reduction: Time::ZERO,
            last_epoch: LastEpoch::default(),
            signals: RecentSignals::default(),
        }
    }

    /// The cwnd that carries the fair rate with no queue. It follows the base RTT down, so a new
    /// flow that first saw the path through a queue corrects itself as that drains.
    fn bdp(&self) -> f64 {
        let base_rtt = self.base_rtt.get().as_secs_f64();
        // All flows grow equally, so a margin in proportion to the RTT would hold back long-RTT
        // flows. That matters when the queue is short, so the margin is capped by a common time.
        let common = self.last_epoch.queue_delay.max(MIN_QUEUE_DELAY / 2).as_secs_f64() / 2.0;
        self.rate * (base_rtt - common.min((1.0 - self.settings.aim) * base_rtt))
    }

    fn cwnd(&self) -> f64 {
        (self.bdp() + self.increase).max(self.drain_cwnd)
    }

    fn target_drain_cwnd(&self, flow: &Flow) -> f64 {
        self.settings.drain * self.rate * flow.srtt.as_secs_f64()
    }

    fn sending_rate(&self, flow: &Flow) -> f64 {
        self.smoothed_sent_cwnd.min(flow.window) / flow.srtt.as_secs_f64()
    }

    /// Applies the climb's growth for the time that has `elapsed`.
    fn climb(&mut self, flow: &Flow, ack: &Ack, elapsed: Duration) {
        let current_rate = self.sending_rate(flow);
        let Phase::Climb(climb) = &mut self.phase else { return };
        climb.observe(ack, flow.srtt);
        if ack.app_limited {
            return;
        }
        let mut hurry =
            if climb.has_spare_capacity(ack.now, flow.srtt) { self.settings.hurry } else { 0.0 };
        // A short transfer that caused congestion soon ends, and frees the capacity that it used.
        if self.last_epoch.ended_in_burst && climb.is_empty(ack.now, flow.srtt) {
            let max = MAX_HURRY_PER_RTT / flow.srtt.as_secs_f64();
            hurry = hurry.max(max.min(BURST_HURRY_GAIN * self.settings.hurry));
        }
        self.increase += (self.growth + hurry * flow.window) * elapsed.as_secs_f64();

        // At high rates an epoch lasts many seconds, which is too long to stay unfair.
        let reviewed = climb.review(ack, self.settings.review);
        if let Some(slope) = reviewed.filter(|slope| slope.differs_from(current_rate)) {
            climb.restart();
            self.rate = slope.rate_near(current_rate);
            self.increase = (self.rate * flow.srtt.as_secs_f64() - self.bdp()).max(0.0);
            self.drain_cwnd = 0.0;
        }
    }

    /// The current rate, moved toward the slope as far as its error allows. Keeping the current
    /// rate is safe: equal growth alone also equalises rates, only more slowly.
    fn estimate(&self, flow: &Flow) -> f64 {
        let current_rate = self.sending_rate(flow);
        let Phase::Climb(climb) = &self.phase else { return current_rate };
        climb.slope().map_or(current_rate, |slope| {
            let uncertainty =
                (slope.error / self.settings.trust) * (slope.error / self.settings.trust);
            current_rate
                + (slope.rate_near(current_rate) - current_rate) / (1.0 + uncertainty * uncertainty)
        })
    }
}

impl Rule for Level {
    /// cwnd is updated here rather than in `grow`, because it follows the clock. If it paused in
    /// recovery, a flow with a longer RTT would pause for longer.
    fn observe(&mut self, flow: &mut Flow, ack: &Ack) {
        self.base_rtt.sample(ack.rtt);
        self.smoothed_sent_cwnd += (ack.window_when_sent - self.smoothed_sent_cwnd) / 8.0;
        // Idle time earns no growth.
        let mut elapsed = ack.now - self.last_ack.max(ack.sent);
        self.last_ack = ack.now;
        self.drain_cwnd = self.drain_cwnd.min(self.target_drain_cwnd(flow));

        match &mut self.phase {
            Phase::SlowStart if flow.in_slow_start() => return,
            Phase::SlowStart => {
                (self.rate, self.increase, self.drain_cwnd) = (0.0, flow.window, 0.0);
                self.phase = Phase::Climb(Climb::new(ack, self.last_epoch));
            }
            Phase::Drain(drain) => {
                let ended = drain.observe(ack, self.base_rtt.get());
                if let Some((outcome, at)) = ended.filter(|_| !flow.in_recovery) {
                    if outcome == DrainOutcome::TimedOut {
                        self.increase = self.cwnd() - self.bdp();
                    }
                    // The climb began at that time for all flows, however late they learn of it.
                    elapsed = ack.now - at;
                    self.phase = Phase::Climb(Climb::new(ack, self.last_epoch));
                }
            }
            Phase::Climb(_) => {}
        }
        self.climb(flow, ack, elapsed);
        flow.window = if ack.app_limited { self.cwnd().min(flow.window) } else { self.cwnd() };
        flow.threshold = flow.window;
    }

    fn slow_start(&mut self, flow: &mut Flow, ack: &Ack) {
        let base_rtt = self.base_rtt.get();
        let queued = flow.srtt - base_rtt > (base_rtt / 8).max(MIN_CSS_QUEUE_DELAY);
        let gain = if queued { CSS_GAIN } else { 1.0 };
        flow.window = (flow.window + gain * ack.acked).min(flow.threshold);
    }

    fn grow(&mut self, _: &mut Flow, _: &Ack) {}

    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response {
        if flow.srtt == Duration::ZERO {
            flow.window /= 2.0;
            return Response::Reacted;
        }
        let queue_delay = flow.srtt - self.base_rtt.get();
        let is_handled = matches!(&self.phase, Phase::Drain(drain) if drain.explains(queue_delay));
        if is_handled && signal.kind == SignalKind::Mark {
            return Response::Ignored;
        }

        let climb = if let Phase::Climb(climb) = &self.phase { Some(climb) } else { None };
        let climbed = climb.map(|climb| signal.now - climb.start);
        let severity = self.signals.classify(flow, signal, queue_delay, climbed);
        if severity == Severity::RandomLoss {
            return Response::Ignored;
        }
        let ended_in_burst = climb.map_or(self.last_epoch.ended_in_burst, |climb| {
            let increase = self.growth * climb.queued_for(signal.now).as_secs_f64();
            (queue_delay - MIN_QUEUE_DELAY).as_secs_f64()
                > BURST_FACTOR * increase / self.sending_rate(flow)
        });

        self.base_rtt.age(signal.now, self.settings.memory, flow.srtt);
        (self.rate, self.increase) = (self.estimate(flow), 0.0);
        self.drain_cwnd = self.target_drain_cwnd(flow);
        if severity == Severity::Severe {
            let base_rtt = self.base_rtt.get().as_secs_f64();
            let (min, max) =
                (self.smoothed_sent_cwnd.min(flow.window) / 2.0, self.settings.keep * flow.window);
            self.rate = self.rate.clamp(min / base_rtt, max / base_rtt);
            self.drain_cwnd = 0.0;
        }

        let length =
            if flow.in_slow_start() { Duration::ZERO } else { signal.now - self.last_reduction };
        (self.last_epoch, self.last_reduction) =
            (LastEpoch { length, queue_delay, ended_in_burst }, signal.now);
        self.phase = Phase::Drain(Drain::new(signal.now - flow.srtt, queue_delay));
        flow.window = self.cwnd();
        Response::Reacted
    }

    fn on_timeout(&mut self, _: &mut Flow, _: Time) {
        self.phase = Phase::SlowStart;
    }

    fn always_paces(&self) -> bool {
        true
    }

    fn pacing_gain(&self, flow: &Flow) -> Option<f64> {
        Some(if flow.in_slow_start() { SLOW_START_PACING_GAIN } else { self.settings.pacing })
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if self.rate > 0.0 {
            report("fair_window_packets", self.rate * self.base_rtt.get().as_secs_f64());
            report("base_rtt_ms", self.base_rtt.get().as_millis_f64());
        }
    }
}
