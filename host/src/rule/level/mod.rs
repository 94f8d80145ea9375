//! `level`: equal rates at any round-trip time, from one queue and one ECN bit.
//!
//! All flows add the same number of packets per second. While a queue grows, they all see the
//! same slope of window against round-trip time, and that slope is the fair rate. On a mark each
//! takes that rate, and they empty the queue together. An epoch is thus a [`Drain`] and a
//! [`Climb`]. docs/level.md gives the reasoning.

mod base_rtt;
mod climb;
mod drain;
mod fit;
mod urgency;

use fairshare_units::{Duration, Time, parameters};

use self::base_rtt::BaseRtt;
use self::climb::{Climb, LastEpoch};
use self::drain::{Drain, DrainOutcome};
use self::urgency::{LEAST_QUEUE, RecentSignals, Urgency};
use super::{Ack, Flow, FlowSetup, Response, Rule, Rules, Signal, SignalKind};

/// Slow start eases to this part of its pace once a queue of at least this delay shows, as in
/// RFC 9406.
const EASED_SLOW_START: f64 = 0.25;
const LEAST_EASING_QUEUE: Duration = Duration::from_millis(4);
/// Just enough for a window that doubles in a round trip.
const SLOW_START_PACING_GAIN: f64 = 1.5;
/// A queue this many times what the flows' own growth explains came from a burst.
const BURST: f64 = 3.0;
/// After a burst a flow hurries this many times as fast, but by no more than this part of its
/// window in a round trip, which is how far it can overshoot.
const HURRY_AFTER_BURST: f64 = 4.0;
const MOST_HURRY_PER_ROUND: f64 = 0.1;

parameters! {
    struct Settings {
        /// The window grows by one packet, times the flow's weight, in this time.
        reference: Duration = "75ms", from "1ms" to "10s";
        /// The part of its rate at which a flow sends while the queue drains.
        drain: f64 = "0.8", from "0.1" to "0.95";
        /// The least part of its fair window from which a flow climbs.
        aim: f64 = "0.97", from "0.5" to "1";
        /// The most of the window that is kept on overflow, or when signals do not stop.
        keep: f64 = "0.7", from "0.5" to "0.95";
        /// The relative error at which a slope counts as much as the flow's present rate.
        trust: f64 = "0.05", from "0.001" to "1";
        /// How often a flow checks, between marks, whether it is far from the fair rate.
        review: Duration = "500ms", from "10ms" to "1h";
        /// The part of the window added per second while the link has room to spare.
        hurry: f64 = "0.5", from "0" to "10";
        /// How long the base round-trip time is remembered, at least.
        memory: Duration = "4s", from "100ms" to "1h";
        /// The pace of sending, as a multiple of one window per round trip.
        pacing: f64 = "1.2", from "1" to "10";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "level",
        "Equal rates at any round-trip time, from the slope of window against delay; has weights",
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
    /// Packets of window per second.
    growth: f64,
    phase: Phase,
    base_rtt: BaseRtt,
    /// The estimate of the fair rate, in packets per second; zero until there is one.
    rate: f64,
    /// The packets of window on top of those that `rate` needs on an empty path.
    grown: f64,
    /// The window that sends at the draining rate through the queue that remains. It only falls.
    held: f64,
    /// The window with which the latest acknowledged packets left, smoothed as `srtt` is.
    sent_window: f64,
    last_ack: Time,
    last_cut: Time,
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
            grown: 0.0,
            held: 0.0,
            sent_window: setup.initial_window,
            last_ack: Time::ZERO,
            last_cut: Time::ZERO,
            last_epoch: LastEpoch::default(),
            signals: RecentSignals::default(),
        }
    }

    /// The window that carries the rate with no queue. It follows the base round-trip time down,
    /// so a newcomer that first saw the path through a queue corrects itself as that drains.
    fn pipe(&self) -> f64 {
        let base_rtt = self.base_rtt.get().as_secs_f64();
        // Growth is the same for all, so a shortfall that grew with the round trip would hold long
        // flows back. That matters where the queue, which is also the same for all, is short.
        let common = self.last_epoch.queue.max(LEAST_QUEUE / 2).as_secs_f64() / 2.0;
        self.rate * (base_rtt - common.min((1.0 - self.settings.aim) * base_rtt))
    }

    fn window(&self) -> f64 {
        (self.pipe() + self.grown).max(self.held)
    }

    fn draining_window(&self, flow: &Flow) -> f64 {
        self.settings.drain * self.rate * flow.srtt.as_secs_f64()
    }

    fn present_rate(&self, flow: &Flow) -> f64 {
        self.sent_window.min(flow.window) / flow.srtt.as_secs_f64()
    }

    /// The climb's growth, for the time that has `elapsed`.
    fn climb(&mut self, flow: &Flow, ack: &Ack, elapsed: Duration) {
        let present = self.present_rate(flow);
        let Phase::Climb(climb) = &mut self.phase else { return };
        climb.observe(ack, flow.srtt);
        if ack.app_limited {
            return;
        }
        let mut hurry = if climb.has_room(ack.now, flow.srtt) { self.settings.hurry } else { 0.0 };
        // A short transfer that brought a signal has soon gone, and its room with it is free.
        if self.last_epoch.ended_in_burst && climb.is_empty(ack.now, flow.srtt) {
            let most = MOST_HURRY_PER_ROUND / flow.srtt.as_secs_f64();
            hurry = hurry.max(most.min(HURRY_AFTER_BURST * self.settings.hurry));
        }
        self.grown += (self.growth + hurry * flow.window) * elapsed.as_secs_f64();

        // At high rates an epoch lasts many seconds, which is too long to stay unfair.
        let reviewed = climb.review(ack, self.settings.review);
        if let Some(slope) = reviewed.filter(|slope| slope.refutes(present)) {
            climb.restart();
            self.rate = slope.rate_near(present);
            self.grown = (self.rate * flow.srtt.as_secs_f64() - self.pipe()).max(0.0);
            self.held = 0.0;
        }
    }

    /// The flow's present rate, moved toward the slope as far as that can be trusted. Keeping the
    /// present rate is safe: equal growth alone draws rates level, only more slowly.
    fn estimate(&self, flow: &Flow) -> f64 {
        let present = self.present_rate(flow);
        let Phase::Climb(climb) = &self.phase else { return present };
        climb.slope().map_or(present, |slope| {
            let doubt = (slope.error / self.settings.trust) * (slope.error / self.settings.trust);
            present + (slope.rate_near(present) - present) / (1.0 + doubt * doubt)
        })
    }
}

impl Rule for Level {
    /// The window moves here and not in `grow`, because it follows the clock. Were it to rest in
    /// recovery, a flow with a longer round trip would rest for longer.
    fn observe(&mut self, flow: &mut Flow, ack: &Ack) {
        self.base_rtt.sample(ack.rtt);
        self.sent_window += (ack.window_when_sent - self.sent_window) / 8.0;
        // Time in which nothing was in flight earns no growth.
        let mut elapsed = ack.now - self.last_ack.max(ack.sent);
        self.last_ack = ack.now;
        self.held = self.held.min(self.draining_window(flow));

        match &mut self.phase {
            Phase::SlowStart if flow.in_slow_start() => return,
            Phase::SlowStart => {
                (self.rate, self.grown, self.held) = (0.0, flow.window, 0.0);
                self.phase = Phase::Climb(Climb::new(ack, self.last_epoch));
            }
            Phase::Drain(drain) => {
                let ended = drain.observe(ack, self.base_rtt.get());
                if let Some((outcome, at)) = ended.filter(|_| !flow.in_recovery) {
                    if outcome == DrainOutcome::Stuck {
                        self.grown = self.window() - self.pipe();
                    }
                    // The climb began then for all flows, however late they hear of it.
                    elapsed = ack.now - at;
                    self.phase = Phase::Climb(Climb::new(ack, self.last_epoch));
                }
            }
            Phase::Climb(_) => {}
        }
        self.climb(flow, ack, elapsed);
        flow.window = if ack.app_limited { self.window().min(flow.window) } else { self.window() };
        flow.threshold = flow.window;
    }

    fn slow_start(&mut self, flow: &mut Flow, ack: &Ack) {
        let base_rtt = self.base_rtt.get();
        let queued = flow.srtt - base_rtt > (base_rtt / 8).max(LEAST_EASING_QUEUE);
        let pace = if queued { EASED_SLOW_START } else { 1.0 };
        flow.window = (flow.window + pace * ack.acked).min(flow.threshold);
    }

    fn grow(&mut self, _: &mut Flow, _: &Ack) {}

    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response {
        if flow.srtt == Duration::ZERO {
            flow.window /= 2.0;
            return Response::Reacted;
        }
        let queue = flow.srtt - self.base_rtt.get();
        let answered = matches!(&self.phase, Phase::Drain(drain) if drain.explains(queue));
        if answered && signal.kind == SignalKind::Mark {
            return Response::Ignored;
        }

        let climb = if let Phase::Climb(climb) = &self.phase { Some(climb) } else { None };
        let climbed = climb.map(|climb| signal.now - climb.began);
        let urgency = self.signals.judge(flow, signal, queue, climbed);
        if urgency == Urgency::Stray {
            return Response::Ignored;
        }
        let ended_in_burst = climb.map_or(self.last_epoch.ended_in_burst, |climb| {
            let grown = self.growth * climb.queued_for(signal.now).as_secs_f64();
            (queue - LEAST_QUEUE).as_secs_f64() > BURST * grown / self.present_rate(flow)
        });

        self.base_rtt.age(signal.now, self.settings.memory, flow.srtt);
        (self.rate, self.grown) = (self.estimate(flow), 0.0);
        self.held = self.draining_window(flow);
        if urgency == Urgency::Urgent {
            let base_rtt = self.base_rtt.get().as_secs_f64();
            let (least, most) =
                (self.sent_window.min(flow.window) / 2.0, self.settings.keep * flow.window);
            self.rate = self.rate.clamp(least / base_rtt, most / base_rtt);
            self.held = 0.0;
        }

        let length = if flow.in_slow_start() { Duration::ZERO } else { signal.now - self.last_cut };
        (self.last_epoch, self.last_cut) =
            (LastEpoch { length, queue, ended_in_burst }, signal.now);
        self.phase = Phase::Drain(Drain::new(signal.now - flow.srtt, queue));
        flow.window = self.window();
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
