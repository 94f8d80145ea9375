//! BBR version 1, with the behaviour and the constants of Linux's net/ipv4/tcp_bbr.c.

use fairshare_units::{Duration, Time};

use super::estimators::{Plateau, RecentMax};
use super::policer::{News, Policer};
use super::{LEAST_WINDOW, MIN_RTT_LIFE, MOST_BURST, Shared};
use crate::rule::{Ack, Flight, Flow, FlowSetup, Needs, Response, Rule, Signal, SignalKind};

/// 2 / ln 2, which doubles the rate in each round.
const STARTUP_GAIN: f64 = 2.885;
const WINDOW_GAIN: f64 = 2.0;
const CYCLE_GAINS: [f64; 8] = [1.25, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
/// This round and the ten before it.
const BANDWIDTH_ROUNDS: u64 = 11;
/// Aggregation is remembered for two spans of this many rounds.
const AGGREGATION_ROUNDS: u64 = 5;
const MOST_AGGREGATION_S: f64 = 0.1;
/// 1.2 Mbit/s in packets of the default size. Below it Linux sends packets one by one.
const LEAST_BURST_PACE: f64 = 120.0;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Startup,
    Drain,
    ProbeBandwidth { step: usize, since: Time },
    ProbeRtt,
}

pub(super) struct Bbr {
    shared: Shared,
    phase: Phase,
    max_bandwidth: RecentMax,
    policer: Policer,
    min_rtt: Duration,
    min_rtt_seen: Time,
    /// Since the last acknowledgement.
    lost: f64,
}

impl Bbr {
    pub fn new(setup: &FlowSetup) -> Self {
        Self {
            shared: Shared::new(setup),
            phase: Phase::Startup,
            max_bandwidth: RecentMax::default(),
            policer: Policer::default(),
            min_rtt: Duration::MAX,
            min_rtt_seen: Time::NEVER,
            lost: 0.0,
        }
    }

    fn bandwidth(&self) -> f64 {
        self.policer.rate().unwrap_or(self.max_bandwidth.get())
    }

    fn gain(&self) -> f64 {
        match self.phase {
            Phase::Startup => STARTUP_GAIN,
            Phase::Drain => 1.0 / STARTUP_GAIN,
            Phase::ProbeBandwidth { step, .. } if self.policer.rate().is_none() => {
                CYCLE_GAINS[step]
            }
            Phase::ProbeBandwidth { .. } | Phase::ProbeRtt => 1.0,
        }
    }

    fn product(&self, bandwidth: f64, gain: f64) -> f64 {
        (gain * bandwidth * self.min_rtt.as_secs_f64()).ceil()
    }

    /// Linux adds room for three offloaded bursts. At small windows that decides BBR's share.
    fn with_allowance(&self, flow: &Flow, packets: f64) -> f64 {
        let is_probing = matches!(self.phase, Phase::ProbeBandwidth { step: 0, .. });
        ((packets + 3.0 * f64::from(flow.burst)) / 2.0).ceil() * 2.0
            + if is_probing { 2.0 } else { 0.0 }
    }

    fn in_flight_for(&self, flow: &Flow, gain: f64) -> f64 {
        self.with_allowance(flow, self.product(self.max_bandwidth.get(), gain))
    }

    /// The cycle starts anywhere but at the step that drains.
    fn start_cycle(&mut self, now: Time) {
        let skipped = self.shared.random.bits() as usize % (CYCLE_GAINS.len() - 1);
        self.phase = Phase::ProbeBandwidth { step: (2 + skipped) % CYCLE_GAINS.len(), since: now };
    }

    fn measure_bandwidth(&mut self, flow: &Flow, ack: &Ack, flight: &Flight) {
        let (round, is_new_round) = (self.shared.rounds.count, self.shared.rounds.is_new);
        let is_cycling = matches!(self.phase, Phase::ProbeBandwidth { .. });
        if is_cycling && is_new_round && self.policer.expires() {
            self.start_cycle(ack.now);
        }
        let Flight { rate, app_limited, .. } = *flight;
        let (now, delivered, lost) = (ack.now, ack.acked, self.lost);
        self.policer.take(&News { now, delivered, lost, is_new_round, app_limited });
        if let Some(rate) = rate.filter(|rate| !app_limited || *rate >= self.max_bandwidth.get()) {
            self.max_bandwidth.take(round, BANDWIDTH_ROUNDS, rate);
        }
        let bandwidth = self.bandwidth();
        let excess = self.shared.aggregation.excess(ack, bandwidth).min(flow.window).ceil();
        self.shared.aggregation.extra.take(round / AGGREGATION_ROUNDS, 2, excess);
    }

    fn follow_cycle(&mut self, flow: &Flow, ack: &Ack) {
        let Phase::ProbeBandwidth { step, since } = self.phase else { return };
        let (gain, has_lasted) = (self.gain(), ack.now - since > self.min_rtt);
        let in_flight = flow.in_flight + ack.acked;
        let is_over = if gain > 1.0 {
            has_lasted && (self.lost > 0.0 || in_flight >= self.in_flight_for(flow, gain))
        } else {
            has_lasted || (gain < 1.0 && in_flight <= self.in_flight_for(flow, 1.0))
        };
        if is_over {
            let step = (step + 1) % CYCLE_GAINS.len();
            self.phase = Phase::ProbeBandwidth { step, since: ack.now };
        }
    }

    fn follow_startup(&mut self, flow: &Flow, now: Time, flight: &Flight) {
        let shared = &mut self.shared;
        if !shared.has_filled_pipe && shared.rounds.is_new && !flight.app_limited {
            shared.plateau.take_round(self.max_bandwidth.get());
            shared.has_filled_pipe = shared.plateau.is_reached();
        }
        if self.phase == Phase::Startup && shared.has_filled_pipe {
            self.phase = Phase::Drain;
        }
        if self.phase == Phase::Drain && flow.in_flight <= self.in_flight_for(flow, 1.0) {
            self.start_cycle(now);
        }
    }

    fn measure_rtt(&mut self, flow: &mut Flow, ack: &Ack) {
        let is_stale = ack.now - self.min_rtt_seen > MIN_RTT_LIFE;
        if ack.rtt < self.min_rtt || is_stale {
            (self.min_rtt, self.min_rtt_seen) = (ack.rtt, ack.now);
        }
        let resumed = std::mem::take(&mut self.shared.resumed);
        if is_stale && !resumed && self.phase != Phase::ProbeRtt {
            self.shared.start_rtt_probe(flow, ack.now);
            self.phase = Phase::ProbeRtt;
        }
        if self.shared.follow_rtt_probe(flow, ack.now, LEAST_WINDOW) {
            self.leave_rtt_probe(ack.now);
        }
    }

    fn leave_rtt_probe(&mut self, now: Time) {
        self.min_rtt_seen = now;
        self.phase = Phase::Startup;
        if self.shared.has_filled_pipe {
            self.start_cycle(now);
        }
    }

    fn set_window(&self, flow: &mut Flow, ack: &Ack) {
        if self.shared.recovering {
            // One packet leaves for each that has arrived.
            flow.window = flow.window.max(flow.in_flight + ack.acked);
        } else {
            let is_starting = matches!(self.phase, Phase::Startup | Phase::Drain);
            let gain = if is_starting { STARTUP_GAIN } else { WINDOW_GAIN };
            let mut target = self.product(self.bandwidth(), gain);
            if self.shared.has_filled_pipe {
                let most = (self.bandwidth() * MOST_AGGREGATION_S).floor();
                target += self.shared.aggregation.extra.get().min(most);
            }
            self.shared.approach(flow, ack, self.with_allowance(flow, target));
        }
        if self.phase == Phase::ProbeRtt {
            flow.window = flow.window.min(LEAST_WINDOW);
        }
    }
}

/// Linux sends a millisecond's worth at once, and seldom less than two packets. That is part of how
/// BBR competes: evenly spaced packets would leave other flows fewer gaps in a full queue.
fn burst(pace: f64) -> u32 {
    let least = if pace < LEAST_BURST_PACE { 1 } else { 2 };
    ((pace / 1024.0) as u32).clamp(least, MOST_BURST)
}

impl Rule for Bbr {
    fn needs(&self) -> Needs {
        Needs { every_packet: true, ..Needs::default() }
    }

    fn on_sent(&mut self, flow: &mut Flow, flight: &Flight) {
        if !self.shared.resumes(flight) {
            return;
        }
        if matches!(self.phase, Phase::ProbeBandwidth { .. }) {
            self.shared.set_pace(flow, 1.0, self.bandwidth());
        } else if self.shared.end_rtt_probe_if_due(flow, flight.sent) {
            self.leave_rtt_probe(flight.sent);
        }
    }

    fn on_delivered(&mut self, flow: &mut Flow, ack: &Ack, flight: &Flight) {
        let flight = self.shared.take(flow, ack, flight);
        self.measure_bandwidth(flow, ack, &flight);
        self.follow_cycle(flow, ack);
        self.follow_startup(flow, ack.now, &flight);
        self.measure_rtt(flow, ack);
        self.shared.set_pace(flow, self.gain(), self.bandwidth());
        flow.burst = burst(flow.pace.unwrap_or(0.0));
        self.set_window(flow, ack);
        self.shared.show_startup(flow);
        self.lost = 0.0;
    }

    fn on_lost(&mut self, flow: &mut Flow, _: Time, packets: f64, _: &Flight) {
        if self.lost == 0.0 {
            self.shared.save_window(flow);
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
        self.shared.recovering = true;
        self.shared.rounds.restart(signal.now);
        flow.window = flow.in_flight + 1.0;
        Response::Reacted
    }

    fn on_timeout(&mut self, flow: &mut Flow, _: Time) {
        self.shared.save_window(flow);
        self.shared.recovering = false;
        self.shared.plateau = Plateau::default();
        self.lost += flow.window;
    }

    fn on_undo(&mut self, flow: &mut Flow, _: Time) {
        self.shared.restore_window(flow);
        self.shared.plateau = Plateau::default();
        (self.policer, self.lost) = (Policer::default(), 0.0);
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if self.min_rtt != Duration::MAX {
            report("bandwidth_packets_per_s", self.bandwidth());
            report("base_rtt_ms", self.min_rtt.as_millis_f64());
            report("pacing_gain", self.gain());
        }
    }
}
