//! The state and logic that both versions of BBR share.

use std::ops::Range;

use fairshare_units::{Duration, Random, Time};

use super::estimators::{AckAggregation, FullBwDetector, RoundCounter};
use crate::rule::{Ack, Flight, Flow, FlowSetup};

/// Enough to keep the pipe full with delayed ACKs.
pub const MIN_PIPE_CWND: f64 = 4.0;
/// Pacing 1% below the estimate lets a queue drain.
const PACING_MARGIN: f64 = 0.99;
pub const MIN_RTT_FILTER_LEN: Duration = Duration::from_secs(10);
const PROBE_RTT_DURATION: Duration = Duration::from_millis(200);
/// 64 kB, in packets of the default size.
pub const MAX_SEND_QUANTUM: u32 = 52;

pub struct Common {
    pub random: Random,
    initial_window: f64,
    delivered: f64,
    pub rounds: RoundCounter,
    pub full_bw: FullBwDetector,
    /// Whether the bandwidth has ever stopped growing.
    pub full_bw_reached: bool,
    pub aggregation: AckAggregation,
    /// The cwnd to restore after loss recovery or ProbeRTT.
    prior_cwnd: f64,
    pub in_recovery: bool,
    /// Sending has resumed after an idle period, which drained the queue as ProbeRTT would.
    pub idle_restart: bool,
    probe_rtt: Option<ProbeRtt>,
    /// Packets sent in this interval were limited by ProbeRTT, and understate the bandwidth.
    probe_rtt_limited: Range<Time>,
}

/// A period with few packets in flight, which drains the queue to measure the minimum RTT.
#[derive(Default)]
struct ProbeRtt {
    /// Set once few enough packets are in flight.
    done_time: Option<Time>,
    round_done: bool,
}

impl Common {
    pub fn new(setup: &FlowSetup) -> Self {
        Self {
            random: Random::new(setup.seed, "bbr"),
            initial_window: setup.initial_window,
            delivered: 0.0,
            rounds: RoundCounter::default(),
            full_bw: FullBwDetector::default(),
            full_bw_reached: false,
            aggregation: AckAggregation::default(),
            prior_cwnd: 0.0,
            in_recovery: false,
            idle_restart: false,
            probe_rtt: None,
            probe_rtt_limited: Time::ZERO..Time::ZERO,
        }
    }

    /// Counts an ACK, and returns its rate sample as BBR should use it.
    pub fn on_ack(&mut self, flow: &mut Flow, ack: &Ack, flight: &Flight) -> Flight {
        self.delivered += ack.acked;
        self.rounds.update(ack);
        if self.in_recovery && !flow.in_recovery {
            self.in_recovery = false;
            self.restore_cwnd(flow);
        }
        self.mark_app_limited(flight)
    }

    pub fn mark_app_limited(&self, flight: &Flight) -> Flight {
        let app_limited = flight.app_limited || self.probe_rtt_limited.contains(&flight.sent);
        Flight { app_limited, ..*flight }
    }

    pub fn restarts_from_idle(&mut self, flight: &Flight) -> bool {
        let restarts_from_idle = flight.app_limited && flight.in_flight <= 1.0;
        if restarts_from_idle {
            self.idle_restart = true;
            self.aggregation.restart(flight.sent);
        }
        restarts_from_idle
    }

    pub fn save_cwnd(&mut self, flow: &Flow) {
        let is_reduced =
            self.in_recovery || self.probe_rtt.is_some() || flow.window < MIN_PIPE_CWND;
        self.prior_cwnd = if is_reduced { self.prior_cwnd.max(flow.window) } else { flow.window };
    }

    pub fn restore_cwnd(&self, flow: &mut Flow) {
        flow.window = flow.window.max(self.prior_cwnd);
    }

    /// Until the pipe is full, the pacing rate only rises.
    pub fn set_pacing_rate(&self, flow: &mut Flow, gain: f64, bandwidth: f64) {
        let pacing_rate = gain * bandwidth * PACING_MARGIN;
        if flow.srtt == Duration::ZERO {
            return;
        }
        let so_far = flow.pace.unwrap_or(gain * self.initial_window / flow.srtt.as_secs_f64());
        flow.pace = Some(if self.full_bw_reached && pacing_rate > 0.0 {
            pacing_rate
        } else {
            pacing_rate.max(so_far)
        });
    }

    /// Increases cwnd by at most the number of packets acknowledged.
    pub fn grow_cwnd_toward(&self, flow: &mut Flow, ack: &Ack, target: f64) {
        if self.full_bw_reached {
            flow.window = (flow.window + ack.acked).min(target);
        } else if flow.window < target || self.delivered < self.initial_window {
            flow.window += ack.acked;
        }
        flow.window = flow.window.max(MIN_PIPE_CWND);
    }

    /// BBR does not use ssthresh, but the recorder detects slow start by it.
    pub fn expose_startup(&self, flow: &mut Flow) {
        flow.threshold = if self.full_bw_reached { flow.window.min(1.0) } else { f64::INFINITY };
    }

    pub fn enter_probe_rtt(&mut self, flow: &Flow, now: Time) {
        self.save_cwnd(flow);
        self.probe_rtt = Some(ProbeRtt::default());
        self.probe_rtt_limited = now..Time::NEVER;
    }

    /// Handles an ACK in ProbeRTT, whose target is `cwnd`. Returns whether ProbeRTT has ended.
    pub fn handle_probe_rtt(&mut self, flow: &mut Flow, now: Time, cwnd: f64) -> bool {
        let Some(probe) = &mut self.probe_rtt else { return false };
        if probe.done_time.is_some() {
            probe.round_done |= self.rounds.is_round_start;
            return probe.round_done && self.check_probe_rtt_done(flow, now);
        }
        if flow.in_flight <= cwnd.ceil() {
            probe.done_time = Some(now + PROBE_RTT_DURATION);
            self.rounds.restart(now);
        }
        false
    }

    pub fn check_probe_rtt_done(&mut self, flow: &mut Flow, now: Time) -> bool {
        let is_due =
            |probe: &mut ProbeRtt| probe.done_time.is_some_and(|done_time| now > done_time);
        let ended = self.probe_rtt.take_if(is_due).is_some();
        if ended {
            self.probe_rtt_limited.end = now + flow.srtt;
            self.restore_cwnd(flow);
        }
        ended
    }
}
