//! BBRv1, with the behaviour and constants of Linux's net/ipv4/tcp_bbr.c. After Startup and Drain
//! it cycles its pacing gain to probe for bandwidth, and periodically drains the queue to measure
//! the minimum RTT.

use fairshare_units::{Duration, Time};

use super::common::{Common, MAX_SEND_QUANTUM, MIN_PIPE_CWND, MIN_RTT_FILTER_LEN};
use super::estimators::FullBwDetector;
use super::policer::{AckSample, PolicerDetector};
use crate::rule::windowed_max::WindowedMaxFilter;
use crate::rule::{Ack, Flight, Flow, FlowSetup, Needs, Response, Rule, Signal, SignalKind, whole};

/// 2 / ln 2, which doubles the rate in each round.
const STARTUP_GAIN: f64 = 2.885;
const CWND_GAIN: f64 = 2.0;
const CYCLE_GAINS: [f64; 8] = [1.25, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
/// This round and the ten before it.
const BW_FILTER_ROUNDS: u64 = 11;
/// ACK aggregation is remembered for two periods of this many rounds.
const AGGREGATION_ROUNDS: u64 = 5;
const MAX_AGGREGATION_S: f64 = 0.1;
/// 1.2 Mbit/s in packets of the default size. Below it Linux sends packets one by one.
const MIN_TSO_RATE: f64 = 120.0;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Startup,
    Drain,
    ProbeBw { step: usize, since: Time },
    ProbeRtt,
}

pub(super) struct Bbr {
    common: Common,
    phase: Phase,
    max_bw: WindowedMaxFilter,
    policer: PolicerDetector,
    min_rtt: Duration,
    min_rtt_stamp: Time,
    /// Packets lost since the last ACK.
    lost: f64,
    /// For the first round of a recovery, one packet is sent for each one delivered.
    packet_conservation: bool,
    recovery_ended: Time,
    /// When pacing lets the next packet leave.
    next_departure: Time,
}

impl Bbr {
    pub fn new(setup: &FlowSetup) -> Self {
        Self {
            common: Common::new(setup),
            phase: Phase::Startup,
            max_bw: WindowedMaxFilter::default(),
            policer: PolicerDetector::default(),
            min_rtt: Duration::MAX,
            min_rtt_stamp: Time::NEVER,
            lost: 0.0,
            packet_conservation: false,
            recovery_ended: Time::NEVER,
            next_departure: Time::ZERO,
        }
    }

    fn bandwidth(&self) -> f64 {
        self.policer.rate().unwrap_or(self.max_bw.get())
    }

    fn gain(&self) -> f64 {
        match self.phase {
            Phase::Startup => STARTUP_GAIN,
            Phase::Drain => 1.0 / STARTUP_GAIN,
            Phase::ProbeBw { step, .. } if self.policer.rate().is_none() => CYCLE_GAINS[step],
            Phase::ProbeBw { .. } | Phase::ProbeRtt => 1.0,
        }
    }

    fn bdp(&self, bandwidth: f64, gain: f64) -> f64 {
        (gain * bandwidth * self.min_rtt.as_secs_f64()).ceil()
    }

    /// Linux adds room for three TSO bursts. At a small cwnd, that decides BBR's share.
    fn quantization_budget(&self, flow: &Flow, packets: f64) -> f64 {
        let is_probing = matches!(self.phase, Phase::ProbeBw { step: 0, .. });
        ((packets + 3.0 * f64::from(flow.burst)) / 2.0).ceil() * 2.0
            + if is_probing { 2.0 } else { 0.0 }
    }

    fn in_flight_for(&self, flow: &Flow, gain: f64) -> f64 {
        self.quantization_budget(flow, self.bdp(self.max_bw.get(), gain))
    }

    /// How many of the packets `in_flight` will still be so when the next one leaves. While the gain
    /// is above 1, that one's burst counts too.
    fn in_flight_at_departure(&self, flow: &Flow, in_flight: f64, now: Time) -> f64 {
        let arriving = whole(self.bandwidth() * (self.next_departure - now).as_secs_f64());
        in_flight - arriving + if self.gain() > 1.0 { flow.burst.into() } else { 0.0 }
    }

    /// The gain cycle starts at any step but the one that drains.
    fn enter_probe_bw(&mut self, now: Time) {
        let skipped = self.common.random.bits() as usize % (CYCLE_GAINS.len() - 1);
        self.phase = Phase::ProbeBw { step: (2 + skipped) % CYCLE_GAINS.len(), since: now };
    }

    fn update_bw(&mut self, flow: &Flow, ack: &Ack, flight: &Flight) {
        let (round, is_new_round) = (self.common.rounds.count, self.common.rounds.is_round_start);
        let is_probe_bw = matches!(self.phase, Phase::ProbeBw { .. });
        if is_probe_bw && is_new_round && self.policer.expires() {
            self.enter_probe_bw(ack.now);
        }
        let Flight { rate, app_limited, .. } = *flight;
        let (now, delivered, lost) = (ack.now, ack.acked, self.lost);
        self.policer.update(&AckSample { now, delivered, lost, is_new_round, app_limited });
        if let Some(rate) = rate.filter(|rate| !app_limited || *rate >= self.max_bw.get()) {
            self.max_bw.update(round, BW_FILTER_ROUNDS, rate);
        }
        let bandwidth = self.bandwidth();
        let excess = self.common.aggregation.excess(ack, bandwidth).min(flow.window).ceil();
        self.common.aggregation.extra_acked.update(round / AGGREGATION_ROUNDS, 2, excess);
    }

    fn update_cycle_phase(&mut self, flow: &Flow, ack: &Ack) {
        let Phase::ProbeBw { step, since } = self.phase else { return };
        let (gain, has_lasted) = (self.gain(), ack.now - since > self.min_rtt);
        let in_flight = self.in_flight_at_departure(flow, flow.in_flight + ack.acked, ack.now);
        let is_over = if gain > 1.0 {
            has_lasted && (self.lost > 0.0 || in_flight >= self.in_flight_for(flow, gain))
        } else {
            has_lasted || (gain < 1.0 && in_flight <= self.in_flight_for(flow, 1.0))
        };
        if is_over {
            let step = (step + 1) % CYCLE_GAINS.len();
            self.phase = Phase::ProbeBw { step, since: ack.now };
        }
    }

    fn check_startup_done(&mut self, flow: &Flow, now: Time, flight: &Flight) {
        let common = &mut self.common;
        if !common.full_bw_reached && common.rounds.is_round_start && !flight.app_limited {
            common.full_bw.on_round(self.max_bw.get());
            common.full_bw_reached = common.full_bw.is_reached();
        }
        if self.phase == Phase::Startup && common.full_bw_reached {
            self.phase = Phase::Drain;
        }
        if self.phase == Phase::Drain
            && self.in_flight_at_departure(flow, flow.in_flight, now)
                <= self.in_flight_for(flow, 1.0)
        {
            self.enter_probe_bw(now);
        }
    }

    fn update_min_rtt(&mut self, flow: &mut Flow, ack: &Ack) {
        let is_expired = ack.now - self.min_rtt_stamp > MIN_RTT_FILTER_LEN;
        if ack.rtt < self.min_rtt || is_expired {
            (self.min_rtt, self.min_rtt_stamp) = (ack.rtt, ack.now);
        }
        let idle_restart = std::mem::take(&mut self.common.idle_restart);
        if is_expired && !idle_restart && self.phase != Phase::ProbeRtt {
            self.common.enter_probe_rtt(flow, ack.now);
            self.phase = Phase::ProbeRtt;
        }
        if self.common.handle_probe_rtt(flow, ack.now, MIN_PIPE_CWND) {
            self.exit_probe_rtt(ack.now);
        }
    }

    fn exit_probe_rtt(&mut self, now: Time) {
        self.min_rtt_stamp = now;
        self.phase = Phase::Startup;
        if self.common.full_bw_reached {
            self.enter_probe_bw(now);
        }
    }

    fn set_cwnd(&self, flow: &mut Flow, ack: &Ack) {
        if self.packet_conservation {
            flow.window = flow.window.max(flow.in_flight + ack.acked);
        } else {
            let is_starting = matches!(self.phase, Phase::Startup | Phase::Drain);
            let gain = if is_starting { STARTUP_GAIN } else { CWND_GAIN };
            let mut target = self.bdp(self.bandwidth(), gain);
            if self.common.full_bw_reached {
                let max = (self.bandwidth() * MAX_AGGREGATION_S).floor();
                target += self.common.aggregation.extra_acked.get().min(max);
            }
            self.common.grow_cwnd_toward(flow, ack, self.quantization_budget(flow, target));
        }
        if self.phase == Phase::ProbeRtt {
            flow.window = flow.window.min(MIN_PIPE_CWND);
        }
    }
}

/// Linux sends a millisecond of data at once, and seldom fewer than two packets. That affects how
/// BBR competes: evenly spaced packets would leave other flows fewer gaps in a full queue.
fn send_quantum(pacing_rate: f64) -> u32 {
    let min = if pacing_rate < MIN_TSO_RATE { 1 } else { 2 };
    ((pacing_rate / 1024.0) as u32).clamp(min, MAX_SEND_QUANTUM)
}

impl Rule for Bbr {
    fn needs(&self) -> Needs {
        Needs { every_packet: true, ..Needs::default() }
    }

    fn on_sent(&mut self, flow: &mut Flow, flight: &Flight) {
        if let Some(pace) = flow.pace {
            self.next_departure =
                self.next_departure.max(flight.sent) + Duration::from_secs_f64(pace.recip());
        }
        if !self.common.restarts_from_idle(flight) {
            return;
        }
        if matches!(self.phase, Phase::ProbeBw { .. }) {
            self.common.set_pacing_rate(flow, 1.0, self.bandwidth());
        } else if self.common.check_probe_rtt_done(flow, flight.sent) {
            self.exit_probe_rtt(flight.sent);
        }
    }

    fn on_delivered(&mut self, flow: &mut Flow, ack: &Ack, flight: &Flight) {
        if self.common.in_recovery && !flow.in_recovery {
            self.recovery_ended = ack.now;
        }
        let flight = self.common.on_ack(flow, ack, flight);
        self.packet_conservation &= self.common.in_recovery && !self.common.rounds.is_round_start;
        self.update_bw(flow, ack, &flight);
        self.update_cycle_phase(flow, ack);
        self.check_startup_done(flow, ack.now, &flight);
        self.update_min_rtt(flow, ack);
        self.common.set_pacing_rate(flow, self.gain(), self.bandwidth());
        flow.burst = send_quantum(flow.pace.unwrap_or(0.0));
        self.set_cwnd(flow, ack);
        self.common.expose_startup(flow);
        self.lost = 0.0;
    }

    fn on_lost(&mut self, flow: &mut Flow, _: Time, packets: f64, _: &Flight) {
        if self.lost == 0.0 {
            self.common.save_cwnd(flow);
        }
        self.lost += packets;
        flow.window = (flow.window - packets).max(1.0);
    }

    fn always_paces(&self) -> bool {
        true
    }

    fn uses_ssthresh(&self) -> bool {
        false
    }

    fn slow_start(&mut self, _: &mut Flow, _: &Ack) {}

    fn grow(&mut self, _: &mut Flow, _: &Ack) {}

    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response {
        if signal.kind == SignalKind::Mark {
            return Response::Ignored;
        }
        self.common.in_recovery = true;
        // Linux's BBR does not notice when one ACK both ends a recovery and begins the next.
        if signal.now != self.recovery_ended {
            self.packet_conservation = true;
            self.common.rounds.restart(signal.now);
            flow.window = flow.in_flight + 1.0;
        }
        Response::Reacted
    }

    fn on_timeout(&mut self, flow: &mut Flow, _: Time) {
        self.common.save_cwnd(flow);
        self.common.in_recovery = false;
        self.common.full_bw = FullBwDetector::default();
        self.lost += flow.window;
    }

    fn on_undo(&mut self, flow: &mut Flow, _: Time) {
        self.common.restore_cwnd(flow);
        self.common.full_bw = FullBwDetector::default();
        (self.policer, self.lost) = (PolicerDetector::default(), 0.0);
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if self.min_rtt != Duration::MAX {
            report("bandwidth_packets_per_s", self.bandwidth());
            report("base_rtt_ms", self.min_rtt.as_millis_f64());
            report("pacing_gain", self.gain());
        }
    }
}
