//! BBRv3's ProbeBW cycle: DOWN, CRUISE, REFILL, UP.

use fairshare_units::{Duration, Time};

use super::bounds::{BETA, in_flight_at_loss, is_inflight_too_high};
use super::{Bbr3, Phase};
use crate::rule::bbr::estimators::FullBwDetector;
use crate::rule::{Ack, Flight, Flow};

const MIN_PROBE_WAIT: Duration = Duration::from_secs(2);
const MAX_RENO_ROUNDS: f64 = 63.0;

#[derive(Default)]
pub(super) struct Cycle {
    /// The clock of the bandwidth filter.
    pub count: u64,
    /// The next probe comes at this time, or after as many rounds as Reno would take.
    next_probe: Time,
    wait_start_round: u64,
    /// `ACKS_PROBE_STOPPING`: the probe's samples still arrive in the round after it.
    pub is_stopping: bool,
    /// `is_bw_probe_sample`.
    is_probe_sample: bool,
    prev_probe_too_high: bool,
    /// The probe stopped on reaching `inflight_longterm`.
    prev_probe_precautionary: bool,
    /// `inflight_longterm` rises by one packet per `acks_per_step`, twice as fast each round.
    probe_up_rounds: i32,
    acks_per_step: f64,
    acked: f64,
}

impl Bbr3 {
    pub(super) fn start_down(&mut self, now: Time) {
        self.loss_round.start_with(0.0, 0.0);
        let Self { cycle, common, .. } = self;
        cycle.wait_start_round =
            common.rounds.count.saturating_sub(common.random.chance(0.5).into());
        cycle.next_probe = now + MIN_PROBE_WAIT + Duration::from_secs_f64(common.random.uniform());
        cycle.is_stopping = true;
        common.rounds.restart(now);
        self.phase = Phase::Down;
    }

    pub(super) fn start_refill(&mut self, now: Time) {
        self.bounds.reset_short_term();
        let cycle = &mut self.cycle;
        (cycle.probe_up_rounds, cycle.acked) = (0, 0.0);
        (cycle.prev_probe_precautionary, cycle.is_stopping) = (false, false);
        self.common.rounds.restart(now);
        self.phase = Phase::Refill;
    }

    fn start_up(&mut self, flow: &Flow, now: Time, rate: f64) {
        self.cycle.is_probe_sample = true;
        self.common.rounds.restart(now);
        self.common.full_bw = FullBwDetector::from(rate);
        self.phase = Phase::Up;
        self.raise_inflight_slope(flow);
    }

    /// `UpdateProbeBWCyclePhase`.
    pub(super) fn update_cycle_phase(&mut self, flow: &Flow, ack: &Ack, flight: &Flight) {
        if !self.common.full_bw_reached || self.finish_probe(ack.now, flight) {
            return;
        }
        if !is_inflight_too_high(flight) && self.bounds.inflight_longterm.is_finite() {
            self.raise_inflight_longterm(flow, ack, flight);
        }
        let rate = flight.rate.unwrap_or(0.0);
        match self.phase {
            Phase::Down | Phase::Cruise if self.is_time_to_probe(flow, ack.now) => {
                self.start_refill(ack.now);
            }
            Phase::Down if self.is_time_to_cruise(flow) => self.phase = Phase::Cruise,
            Phase::Refill if self.common.rounds.is_round_start => {
                self.start_up(flow, ack.now, rate)
            }
            Phase::Up => self.check_time_to_go_down(flow, ack, rate),
            _ => {}
        }
    }

    /// The first half of `AdaptLongTermModel`. Returns whether a new probe starts at once.
    fn finish_probe(&mut self, now: Time, flight: &Flight) -> bool {
        let cycle = &mut self.cycle;
        if !cycle.is_stopping || !self.common.rounds.is_round_start {
            return false;
        }
        (cycle.is_stopping, cycle.is_probe_sample) = (false, false);
        cycle.count += u64::from(self.phase.is_probe_bw() && !flight.app_limited);
        let probes_again = self.phase.is_probe_bw()
            && cycle.prev_probe_precautionary
            && !cycle.prev_probe_too_high;
        if probes_again {
            self.start_refill(now);
        }
        probes_again
    }

    /// Its second half, with `ProbeInflightLongtermUpward`.
    fn raise_inflight_longterm(&mut self, flow: &Flow, ack: &Ack, flight: &Flight) {
        self.bounds.inflight_longterm = self.bounds.inflight_longterm.max(flight.in_flight.floor());
        if self.phase != Phase::Up || !self.is_limited_by_bound(flow, ack) {
            return;
        }
        let cycle = &mut self.cycle;
        cycle.acked += ack.acked;
        let steps = (cycle.acked / cycle.acks_per_step).floor();
        cycle.acked -= steps * cycle.acks_per_step;
        self.bounds.inflight_longterm += steps;
        if self.common.rounds.is_round_start {
            self.raise_inflight_slope(flow);
        }
    }

    fn raise_inflight_slope(&mut self, flow: &Flow) {
        let cycle = &mut self.cycle;
        cycle.acks_per_step = (flow.window / libm::ldexp(1.0, cycle.probe_up_rounds)).max(1.0);
        cycle.probe_up_rounds = (cycle.probe_up_rounds + 1).min(30);
    }

    fn is_limited_by_bound(&self, flow: &Flow, ack: &Ack) -> bool {
        self.last_cwnd_limited >= ack.sent && flow.window >= self.bounds.inflight_longterm
    }

    fn check_time_to_go_down(&mut self, flow: &Flow, ack: &Ack, rate: f64) {
        let in_flight = flow.in_flight + ack.acked;
        self.cycle.prev_probe_precautionary =
            self.cycle.prev_probe_too_high && in_flight >= self.bounds.inflight_longterm;
        if !self.cycle.prev_probe_precautionary && self.is_limited_by_bound(flow, ack) {
            self.common.full_bw = FullBwDetector::from(rate);
        } else if self.cycle.prev_probe_precautionary || self.common.full_bw.is_reached() {
            self.cycle.prev_probe_too_high = false;
            self.start_down(ack.now);
        }
    }

    fn is_time_to_probe(&self, flow: &Flow, now: Time) -> bool {
        let rounds = (self.common.rounds.count - self.cycle.wait_start_round) as f64;
        now > self.cycle.next_probe || rounds >= self.target_inflight(flow).min(MAX_RENO_ROUNDS)
    }

    fn is_time_to_cruise(&self, flow: &Flow) -> bool {
        let bdp = self.quantization_budget(flow, self.bdp(self.max_bw.get()));
        flow.in_flight <= self.bounds.inflight_with_headroom().min(bdp)
    }

    fn target_inflight(&self, flow: &Flow) -> f64 {
        self.bdp(self.bandwidth()).min(flow.window)
    }

    /// Includes `HandleInflightTooHigh`, which reacts once per probe.
    pub(super) fn handle_lost_packet(
        &mut self,
        flow: &Flow,
        now: Time,
        packets: f64,
        flight: &Flight,
    ) {
        if !self.cycle.is_probe_sample || !is_inflight_too_high(flight) {
            return;
        }
        (self.cycle.prev_probe_too_high, self.cycle.is_probe_sample) = (true, false);
        if !flight.app_limited {
            let safe = in_flight_at_loss(flight, packets).max(BETA * self.target_inflight(flow));
            self.bounds.inflight_longterm = safe.floor();
        }
        if self.phase == Phase::Up {
            self.undo_phase = Some(Phase::Up);
            self.start_down(now);
        }
    }
}
