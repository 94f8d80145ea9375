//! BBR version 3 (draft-ietf-ccwg-bbr). Names in backticks are those of the draft's pseudocode.

mod bounds;
mod cycle;

use fairshare_units::{Duration, Time};

use self::bounds::{Bounds, LossRound, lost_too_much};
use self::cycle::Cycle;
use super::estimators::{Plateau, RecentMax};
use super::{LEAST_WINDOW, MIN_RTT_LIFE, MOST_BURST, Shared};
use crate::rule::{
    Ack, Codepoint, Flight, Flow, FlowSetup, Needs, Response, Rule, Signal, SignalKind,
};

const PROBE_RTT_INTERVAL: Duration = Duration::from_secs(5);
const BANDWIDTH_CYCLES: u64 = 2;
const AGGREGATION_ROUNDS: u64 = 10;
const STARTUP_LOSS_GAPS: u32 = 6;
const MOST_DRAIN_ROUNDS: u64 = 3;

/// Its number is the gauge `phase`.
#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Startup,
    Drain,
    Down,
    Cruise,
    Refill,
    Up,
    ProbeRtt,
}

impl Phase {
    /// For the pace, and for the window.
    fn gains(self) -> (f64, f64) {
        match self {
            Self::Startup => (2.77, 2.0),
            Self::Drain => (0.5, 2.0),
            Self::Down => (0.9, 2.0),
            Self::Cruise | Self::Refill => (1.0, 2.0),
            Self::Up => (1.25, 2.25),
            Self::ProbeRtt => (1.0, 0.5),
        }
    }

    fn is_cycling(self) -> bool {
        matches!(self, Self::Down | Self::Cruise | Self::Refill | Self::Up)
    }
}

pub(super) struct Bbr3 {
    shared: Shared,
    phase: Phase,
    cycle: Cycle,
    drain_began_round: u64,
    max_bandwidth: RecentMax,
    bounds: Bounds,
    loss_round: LossRound,
    /// The least round trip of the last ten seconds, and of the last five, and when each was seen.
    min_rtt: (Duration, Time),
    recent_min_rtt: (Duration, Time),
    window_was_full: Time,
    /// What to return to if a loss proves to be none.
    bounds_before_loss: Bounds,
    phase_before_loss: Option<Phase>,
}

impl Bbr3 {
    pub fn new(setup: &FlowSetup) -> Self {
        Self {
            shared: Shared::new(setup),
            phase: Phase::Startup,
            cycle: Cycle::default(),
            drain_began_round: 0,
            max_bandwidth: RecentMax::default(),
            bounds: Bounds::NONE,
            loss_round: LossRound::default(),
            min_rtt: (Duration::MAX, Time::NEVER),
            recent_min_rtt: (Duration::MAX, Time::NEVER),
            window_was_full: Time::ZERO,
            bounds_before_loss: Bounds::NONE,
            phase_before_loss: None,
        }
    }

    fn bandwidth(&self) -> f64 {
        self.max_bandwidth.get().min(self.bounds.bandwidth)
    }

    fn product(&self, bandwidth: f64) -> f64 {
        bandwidth * self.min_rtt.0.as_secs_f64()
    }

    /// `QuantizationBudget`, with QUIC's budget of one burst.
    fn with_allowance(&self, flow: &Flow, packets: f64) -> f64 {
        packets.max(flow.burst.into()).max(LEAST_WINDOW)
            + if self.phase == Phase::Up { 2.0 } else { 0.0 }
    }

    /// `UpdateMaxBw`, `UpdateACKAggregation` and `CheckFullBWReached`.
    fn measure_bandwidth(&mut self, flow: &Flow, ack: &Ack, flight: &Flight) {
        let Flight { rate, app_limited, .. } = *flight;
        if let Some(rate) = rate.filter(|rate| !app_limited || *rate >= self.max_bandwidth.get()) {
            self.max_bandwidth.take(self.cycle.count, BANDWIDTH_CYCLES, rate);
        }
        let (bandwidth, shared) = (self.bandwidth(), &mut self.shared);
        let excess = shared.aggregation.excess(ack, bandwidth).min(flow.window);
        let rounds = if shared.has_filled_pipe { AGGREGATION_ROUNDS } else { 1 };
        shared.aggregation.extra.take(shared.rounds.count, rounds + 1, excess);
        if shared.rounds.is_new && !app_limited && !shared.plateau.is_reached() {
            shared.plateau.take_round(rate.unwrap_or(0.0));
            shared.has_filled_pipe |= shared.plateau.is_reached();
        }
    }

    /// `CheckStartupHighLoss` and `AdaptLowerBoundsFromCongestion`.
    fn end_loss_round(&mut self, flow: &Flow, flight: &Flight) {
        let round = &self.loss_round;
        match self.phase {
            Phase::Startup if round.gaps >= STARTUP_LOSS_GAPS && lost_too_much(flight) => {
                self.phase_before_loss = Some(Phase::Startup);
                self.shared.has_filled_pipe = true;
                self.bounds.long_term = self.product(self.bandwidth()).max(round.delivered).ceil();
            }
            Phase::Startup | Phase::Refill | Phase::Up => {}
            _ if round.gaps > 0 => {
                self.bounds.tighten(round, flow.window, self.max_bandwidth.get())
            }
            _ => {}
        }
        self.loss_round.start_with(flight.rate.unwrap_or(0.0), flight.delivered);
    }

    /// `CheckStartupDone` and `CheckDrainDone`.
    fn follow_startup(&mut self, flow: &Flow, now: Time) {
        let round = self.shared.rounds.count;
        if self.phase == Phase::Startup && self.shared.has_filled_pipe {
            (self.phase, self.drain_began_round) = (Phase::Drain, round);
        }
        if self.phase == Phase::Drain
            && (flow.in_flight <= self.with_allowance(flow, self.product(self.bandwidth()))
                || round > self.drain_began_round + MOST_DRAIN_ROUNDS)
        {
            self.start_down(now);
        }
    }

    /// `UpdateMinRTT` and `CheckProbeRTT`.
    fn measure_rtt(&mut self, flow: &mut Flow, ack: &Ack) {
        let is_stale = ack.now - self.recent_min_rtt.1 > PROBE_RTT_INTERVAL;
        if ack.rtt < self.recent_min_rtt.0 || is_stale {
            self.recent_min_rtt = (ack.rtt, ack.now);
        }
        if self.recent_min_rtt.0 < self.min_rtt.0 || ack.now - self.min_rtt.1 > MIN_RTT_LIFE {
            self.min_rtt = self.recent_min_rtt;
        }
        let resumed = std::mem::take(&mut self.shared.resumed);
        if is_stale && !resumed && self.phase != Phase::ProbeRtt {
            self.shared.start_rtt_probe(flow, ack.now);
            self.shared.rounds.restart(ack.now);
            (self.phase, self.cycle.is_stopping) = (Phase::ProbeRtt, true);
        }
        if self.shared.follow_rtt_probe(flow, ack.now, self.rtt_probe_window()) {
            self.leave_rtt_probe(ack.now);
        }
    }

    fn rtt_probe_window(&self) -> f64 {
        (Phase::ProbeRtt.gains().1 * self.product(self.bandwidth())).max(LEAST_WINDOW)
    }

    fn leave_rtt_probe(&mut self, now: Time) {
        self.recent_min_rtt.1 = now;
        self.bounds.forget_short_term();
        self.phase = Phase::Startup;
        if self.shared.has_filled_pipe {
            self.start_down(now);
            self.phase = Phase::Cruise;
        }
    }

    /// `SetCwnd`.
    fn set_window(&self, flow: &mut Flow, ack: &Ack) {
        let target = self.phase.gains().1 * self.product(self.bandwidth())
            + self.shared.aggregation.extra.get();
        self.shared.approach(flow, ack, self.with_allowance(flow, target));
        let cap = match self.phase {
            Phase::Startup | Phase::Drain => f64::INFINITY,
            Phase::Down | Phase::Refill | Phase::Up => self.bounds.long_term,
            Phase::Cruise => self.bounds.with_headroom(),
            Phase::ProbeRtt => self.bounds.with_headroom().min(self.rtt_probe_window()),
        };
        flow.window = flow.window.min(cap.min(self.bounds.short_term).max(LEAST_WINDOW));
    }

    /// `SaveStateUponLoss`.
    fn save(&mut self, flow: &Flow) {
        self.shared.save_window(flow);
        (self.bounds_before_loss, self.phase_before_loss) = (self.bounds, None);
    }
}

impl Rule for Bbr3 {
    /// The draft has no answer to marks, and forbids a sender without one to ask for them.
    fn needs(&self) -> Needs {
        Needs { every_packet: true, ecn: Codepoint::NotEct }
    }

    /// `HandleRestartFromIdle`.
    fn on_sent(&mut self, flow: &mut Flow, flight: &Flight) {
        if flight.in_flight + 1.0 > flow.window.ceil() {
            self.window_was_full = flight.sent;
        }
        if !self.shared.resumes(flight) {
            return;
        }
        if self.phase.is_cycling() {
            self.shared.set_pace(flow, 1.0, self.bandwidth());
        } else if self.shared.end_rtt_probe_if_due(flow, flight.sent) {
            self.leave_rtt_probe(flight.sent);
        }
    }

    /// `UpdateOnACK`.
    fn on_delivered(&mut self, flow: &mut Flow, ack: &Ack, flight: &Flight) {
        let flight = self.shared.take(flow, ack, flight);
        self.measure_bandwidth(flow, ack, &flight);
        if self.loss_round.take(ack, &flight) {
            self.end_loss_round(flow, &flight);
        }
        self.follow_startup(flow, ack.now);
        self.follow_cycle(flow, ack, &flight);
        self.measure_rtt(flow, ack);
        self.shared.set_pace(flow, self.phase.gains().0, self.bandwidth());
        // `SetSendQuantum`.
        flow.burst = ((flow.pace.unwrap_or(0.0) / 1000.0) as u32).clamp(2, MOST_BURST);
        self.set_window(flow, ack);
        self.shared.show_startup(flow);
    }

    fn on_lost(&mut self, flow: &mut Flow, now: Time, packets: f64, flight: &Flight) {
        if !flow.in_recovery && self.loss_round.last_loss != Some(now) {
            self.save(flow);
        }
        self.loss_round.note_loss(now);
        self.judge_probe(flow, now, packets, &self.shared.seen(flight));
    }

    fn always_paces(&self) -> bool {
        true
    }

    fn uses_ssthresh(&self) -> bool {
        false
    }

    fn slow_start(&mut self, _: &mut Flow, _: &Ack) {}

    fn grow(&mut self, _: &mut Flow, _: &Ack) {}

    fn on_signal(&mut self, _: &mut Flow, signal: &Signal) -> Response {
        if signal.kind == SignalKind::Mark {
            return Response::Ignored;
        }
        self.shared.recovering = true;
        Response::Reacted
    }

    fn on_timeout(&mut self, flow: &mut Flow, now: Time) {
        if flow.window >= LEAST_WINDOW {
            self.save(flow);
        }
        self.shared.recovering = false;
        self.loss_round.note_loss(now);
    }

    /// `HandleSpuriousLossDetection`.
    fn on_undo(&mut self, flow: &mut Flow, now: Time) {
        self.shared.restore_window(flow);
        self.loss_round.gaps = 0;
        self.shared.plateau = Plateau::default();
        self.bounds.loosen_to(self.bounds_before_loss);
        let before = self.phase_before_loss.take().filter(|before| *before != self.phase);
        self.shared.has_filled_pipe &= before != Some(Phase::Startup);
        match before {
            _ if self.phase == Phase::ProbeRtt => {}
            Some(Phase::Startup) => self.phase = Phase::Startup,
            Some(_) => self.start_refill(now),
            None => {}
        }
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("phase", f64::from(self.phase as u8));
        if self.min_rtt.0 != Duration::MAX {
            report("bandwidth_packets_per_s", self.bandwidth());
            report("base_rtt_ms", self.min_rtt.0.as_millis_f64());
        }
        if self.bounds.long_term.is_finite() {
            report("safe_in_flight_packets", self.bounds.long_term);
        }
    }
}
