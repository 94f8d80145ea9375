//! BBRv3 (draft-ietf-ccwg-bbr) adds to BBR's model of bandwidth and RTT a response to loss: bounds
//! on the data in flight. Names in backticks are those of the draft's pseudocode.

mod bounds;
mod cycle;

use fairshare_units::{Duration, Time};

use self::bounds::{Bounds, LossRound, is_inflight_too_high};
use self::cycle::Cycle;
use super::common::{Common, MAX_SEND_QUANTUM, MIN_PIPE_CWND, MIN_RTT_FILTER_LEN};
use super::estimators::FullBwDetector;
use crate::rule::windowed_max::WindowedMaxFilter;
use crate::rule::{
    Ack, Codepoint, Flight, Flow, FlowSetup, Needs, Response, Rule, Signal, SignalKind,
};

const PROBE_RTT_INTERVAL: Duration = Duration::from_secs(5);
const BW_FILTER_CYCLES: u64 = 2;
const AGGREGATION_ROUNDS: u64 = 10;
const STARTUP_FULL_LOSS_COUNT: u32 = 6;
const MAX_DRAIN_ROUNDS: u64 = 3;

/// Its discriminant is the gauge `phase`.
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
    /// The pacing gain and the cwnd gain.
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

    fn is_probe_bw(self) -> bool {
        matches!(self, Self::Down | Self::Cruise | Self::Refill | Self::Up)
    }
}

pub(super) struct Bbr3 {
    common: Common,
    phase: Phase,
    cycle: Cycle,
    drain_start_round: u64,
    max_bw: WindowedMaxFilter,
    bounds: Bounds,
    loss_round: LossRound,
    /// The minimum RTT of the last ten seconds and of the last five, each with its timestamp.
    min_rtt: (Duration, Time),
    probe_rtt_min_delay: (Duration, Time),
    last_cwnd_limited: Time,
    /// What to restore if a loss proves spurious.
    undo_bounds: Bounds,
    undo_phase: Option<Phase>,
}

impl Bbr3 {
    pub fn new(setup: &FlowSetup) -> Self {
        Self {
            common: Common::new(setup),
            phase: Phase::Startup,
            cycle: Cycle::default(),
            drain_start_round: 0,
            max_bw: WindowedMaxFilter::default(),
            bounds: Bounds::NONE,
            loss_round: LossRound::default(),
            min_rtt: (Duration::MAX, Time::NEVER),
            probe_rtt_min_delay: (Duration::MAX, Time::NEVER),
            last_cwnd_limited: Time::ZERO,
            undo_bounds: Bounds::NONE,
            undo_phase: None,
        }
    }

    fn bandwidth(&self) -> f64 {
        self.max_bw.get().min(self.bounds.bandwidth)
    }

    fn bdp(&self, bandwidth: f64) -> f64 {
        bandwidth * self.min_rtt.0.as_secs_f64()
    }

    /// Uses QUIC's offload budget of one send quantum.
    fn quantization_budget(&self, flow: &Flow, packets: f64) -> f64 {
        packets.max(flow.burst.into()).max(MIN_PIPE_CWND)
            + if self.phase == Phase::Up { 2.0 } else { 0.0 }
    }

    /// `UpdateMaxBw`, `UpdateACKAggregation` and `CheckFullBWReached`.
    fn update_bw(&mut self, flow: &Flow, ack: &Ack, flight: &Flight) {
        let Flight { rate, app_limited, .. } = *flight;
        if let Some(rate) = rate.filter(|rate| !app_limited || *rate >= self.max_bw.get()) {
            self.max_bw.update(self.cycle.count, BW_FILTER_CYCLES, rate);
        }
        let (bandwidth, common) = (self.bandwidth(), &mut self.common);
        let excess = common.aggregation.excess(ack, bandwidth).min(flow.window);
        let rounds = if common.full_bw_reached { AGGREGATION_ROUNDS } else { 1 };
        common.aggregation.extra_acked.update(common.rounds.count, rounds + 1, excess);
        if common.rounds.is_round_start && !app_limited && !common.full_bw.is_reached() {
            common.full_bw.on_round(rate.unwrap_or(0.0));
            common.full_bw_reached |= common.full_bw.is_reached();
        }
    }

    /// `CheckStartupHighLoss` and `AdaptLowerBoundsFromCongestion`.
    fn end_loss_round(&mut self, flow: &Flow, flight: &Flight) {
        let round = &self.loss_round;
        match self.phase {
            Phase::Startup
                if round.loss_events >= STARTUP_FULL_LOSS_COUNT && is_inflight_too_high(flight) =>
            {
                self.undo_phase = Some(Phase::Startup);
                self.common.full_bw_reached = true;
                self.bounds.inflight_longterm =
                    self.bdp(self.bandwidth()).max(round.delivered).ceil();
            }
            Phase::Startup | Phase::Refill | Phase::Up => {}
            _ if round.loss_events > 0 => {
                self.bounds.adapt_lower_bounds(round, flow.window, self.max_bw.get())
            }
            _ => {}
        }
        self.loss_round.start_with(flight.rate.unwrap_or(0.0), flight.delivered);
    }

    /// `CheckStartupDone` and `CheckDrainDone`.
    fn check_startup_done(&mut self, flow: &Flow, now: Time) {
        let round = self.common.rounds.count;
        if self.phase == Phase::Startup && self.common.full_bw_reached {
            (self.phase, self.drain_start_round) = (Phase::Drain, round);
        }
        if self.phase == Phase::Drain
            && (flow.in_flight <= self.quantization_budget(flow, self.bdp(self.bandwidth()))
                || round > self.drain_start_round + MAX_DRAIN_ROUNDS)
        {
            self.start_down(now);
        }
    }

    /// `UpdateMinRTT` and `CheckProbeRTT`.
    fn update_min_rtt(&mut self, flow: &mut Flow, ack: &Ack) {
        let is_expired = ack.now - self.probe_rtt_min_delay.1 > PROBE_RTT_INTERVAL;
        if ack.rtt < self.probe_rtt_min_delay.0 || is_expired {
            self.probe_rtt_min_delay = (ack.rtt, ack.now);
        }
        if self.probe_rtt_min_delay.0 < self.min_rtt.0
            || ack.now - self.min_rtt.1 > MIN_RTT_FILTER_LEN
        {
            self.min_rtt = self.probe_rtt_min_delay;
        }
        let idle_restart = std::mem::take(&mut self.common.idle_restart);
        if is_expired && !idle_restart && self.phase != Phase::ProbeRtt {
            self.common.enter_probe_rtt(flow, ack.now);
            self.common.rounds.restart(ack.now);
            (self.phase, self.cycle.is_stopping) = (Phase::ProbeRtt, true);
        }
        if self.common.handle_probe_rtt(flow, ack.now, self.probe_rtt_cwnd()) {
            self.exit_probe_rtt(ack.now);
        }
    }

    fn probe_rtt_cwnd(&self) -> f64 {
        (Phase::ProbeRtt.gains().1 * self.bdp(self.bandwidth())).max(MIN_PIPE_CWND)
    }

    fn exit_probe_rtt(&mut self, now: Time) {
        self.probe_rtt_min_delay.1 = now;
        self.bounds.reset_short_term();
        self.phase = Phase::Startup;
        if self.common.full_bw_reached {
            self.start_down(now);
            self.phase = Phase::Cruise;
        }
    }

    fn set_cwnd(&self, flow: &mut Flow, ack: &Ack) {
        let target = self.phase.gains().1 * self.bdp(self.bandwidth())
            + self.common.aggregation.extra_acked.get();
        self.common.grow_cwnd_toward(flow, ack, self.quantization_budget(flow, target));
        let cap = match self.phase {
            Phase::Startup | Phase::Drain => f64::INFINITY,
            Phase::Down | Phase::Refill | Phase::Up => self.bounds.inflight_longterm,
            Phase::Cruise => self.bounds.inflight_with_headroom(),
            Phase::ProbeRtt => self.bounds.inflight_with_headroom().min(self.probe_rtt_cwnd()),
        };
        flow.window = flow.window.min(cap.min(self.bounds.inflight_shortterm).max(MIN_PIPE_CWND));
    }

    fn save_state_upon_loss(&mut self, flow: &Flow) {
        self.common.save_cwnd(flow);
        (self.undo_bounds, self.undo_phase) = (self.bounds, None);
    }
}

impl Rule for Bbr3 {
    /// The draft defines no response to marks, and forbids ECT without one.
    fn needs(&self) -> Needs {
        Needs { every_packet: true, ecn: Codepoint::NotEct }
    }

    /// `HandleRestartFromIdle`.
    fn on_sent(&mut self, flow: &mut Flow, flight: &Flight) {
        if flight.in_flight + 1.0 > flow.window.ceil() {
            self.last_cwnd_limited = flight.sent;
        }
        if !self.common.restarts_from_idle(flight) {
            return;
        }
        if self.phase.is_probe_bw() {
            self.common.set_pacing_rate(flow, 1.0, self.bandwidth());
        } else if self.common.check_probe_rtt_done(flow, flight.sent) {
            self.exit_probe_rtt(flight.sent);
        }
    }

    /// `UpdateOnACK`.
    fn on_delivered(&mut self, flow: &mut Flow, ack: &Ack, flight: &Flight) {
        let flight = self.common.on_ack(flow, ack, flight);
        self.update_bw(flow, ack, &flight);
        if self.loss_round.update(ack, &flight) {
            self.end_loss_round(flow, &flight);
        }
        self.check_startup_done(flow, ack.now);
        self.update_cycle_phase(flow, ack, &flight);
        self.update_min_rtt(flow, ack);
        self.common.set_pacing_rate(flow, self.phase.gains().0, self.bandwidth());
        // `SetSendQuantum`.
        flow.burst = ((flow.pace.unwrap_or(0.0) / 1000.0) as u32).clamp(2, MAX_SEND_QUANTUM);
        self.set_cwnd(flow, ack);
        self.common.expose_startup(flow);
    }

    fn on_lost(&mut self, flow: &mut Flow, now: Time, packets: f64, flight: &Flight) {
        if !flow.in_recovery && self.loss_round.last_loss != Some(now) {
            self.save_state_upon_loss(flow);
        }
        self.loss_round.on_loss(now);
        self.handle_lost_packet(flow, now, packets, &self.common.mark_app_limited(flight));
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
        self.common.in_recovery = true;
        Response::Reacted
    }

    fn on_timeout(&mut self, flow: &mut Flow, now: Time) {
        if flow.window >= MIN_PIPE_CWND {
            self.save_state_upon_loss(flow);
        }
        self.common.in_recovery = false;
        self.loss_round.on_loss(now);
    }

    /// `HandleSpuriousLossDetection`.
    fn on_undo(&mut self, flow: &mut Flow, now: Time) {
        self.common.restore_cwnd(flow);
        self.loss_round.loss_events = 0;
        self.common.full_bw = FullBwDetector::default();
        self.bounds.restore(self.undo_bounds);
        let before = self.undo_phase.take().filter(|before| *before != self.phase);
        self.common.full_bw_reached &= before != Some(Phase::Startup);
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
        if self.bounds.inflight_longterm.is_finite() {
            report("safe_in_flight_packets", self.bounds.inflight_longterm);
        }
    }
}
