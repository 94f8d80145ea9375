//! What every rule shares: slow start, one signal per round trip, and the window's limits.

use fairshare_units::{Duration, InputError, Time};

use super::history::WindowHistory;
use super::ledger::Ledger;
use super::{
    Ack, Flow, FlowSetup, MIN_CWND, Needs, Response, Rule, RuleChoice, Signal, SignalKind,
};

const MOST_WINDOW: f64 = 1e8;
/// For a rule that follows every packet, and so can be slower than its window by its pace.
const LEAST_PACED_WINDOW: f64 = 0.01;
/// In packets per second. A pace of zero would silence a flow for ever.
const LEAST_PACE: f64 = 0.01;
/// A timer is at least this far off, so that no rule can stop the clock.
const LEAST_TIMER: Duration = Duration::from_micros(1);
/// Linux's pacing gains, for a flow that is paced although its rule does not ask.
const SLOW_START_PACING_GAIN: f64 = 2.0;
const PACING_GAIN: f64 = 1.2;

/// What a transport knows about an acknowledgement.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Feedback {
    /// When it arrived.
    pub now: Time,
    /// When the newest packet that it covers was sent.
    pub sent: Time,
    /// How many packets it acknowledges for the first time.
    pub acked: f64,
    /// How many of those arrived marked. The transport also calls [`Sender::on_signal`].
    pub marked: f64,
    /// Whether the application, not the window, limited sending.
    pub app_limited: bool,
    /// Whether an earlier packet is still missing. The rule then sees it, but the window does not
    /// grow (RFC 5681).
    pub in_gap: bool,
    /// How many packets are still under way, for a rule that needs [`Needs::every_packet`].
    pub in_flight: f64,
}

impl Feedback {
    /// The acknowledgement at `now` of one unmarked packet, which left at `sent`.
    #[inline]
    pub const fn new(now: Time, sent: Time) -> Self {
        Self {
            now,
            sent,
            acked: 1.0,
            marked: 0.0,
            app_limited: false,
            in_gap: false,
            in_flight: 0.0,
        }
    }
}

/// One flow's congestion control, as a transport drives it. Finding and resending lost packets is
/// the transport's job.
///
/// A transport first looks at [`Sender::needs`]. For a rule that needs every packet it must also
/// call [`Sender::on_sent`], [`Sender::on_lost`] and [`Sender::on_timer`], fill in
/// [`Feedback::in_flight`], and keep to [`Sender::in_flight_limit`] and [`Sender::pacing_rate`].
/// A packet is known by the time at which it left.
pub struct Sender {
    rule: Box<dyn Rule>,
    flow: Flow,
    history: WindowHistory,
    needs: Needs,
    /// Only for a rule that needs every packet.
    ledger: Option<Box<Ledger>>,
    /// How many packets the latest burst has had, and how many more it may have.
    burst: (u32, u32),
    initial_window: f64,
    before_loss: Option<BeforeLoss>,
    /// Signals about packets sent before this belong to congestion that was already answered.
    last_cut: Option<Time>,
    last_ignored_mark: Option<Time>,
    epochs: u64,
    /// The window as the rule left it, before the limits hid what was wrong with it.
    #[cfg(test)]
    pub(super) unlimited_window: f64,
}

/// What to put back if the last loss or timeout proves to be none.
#[derive(Clone, Copy)]
struct BeforeLoss {
    window: f64,
    threshold: f64,
    last_cut: Option<Time>,
    is_timeout: bool,
}

impl Sender {
    /// A sender that runs the chosen rule.
    pub fn new(rule: &RuleChoice, setup: &FlowSetup) -> Result<Self, InputError> {
        let window = setup.initial_window.max(MIN_CWND);
        let rule = rule.build(setup)?;
        let needs = rule.needs();
        Ok(Self {
            rule,
            flow: Flow {
                window,
                threshold: if setup.slow_start { setup.threshold.max(MIN_CWND) } else { window },
                min_rtt: Duration::ZERO,
                srtt: Duration::ZERO,
                in_recovery: false,
                in_flight: 0.0,
                pace: None,
                burst: 1,
                timer: None,
            },
            history: WindowHistory::new(window),
            needs,
            ledger: needs.every_packet.then(|| Box::new(Ledger::new())),
            burst: (1, 0),
            initial_window: window,
            before_loss: None,
            last_cut: None,
            last_ignored_mark: None,
            epochs: 0,
            #[cfg(test)]
            unlimited_window: window,
        })
    }

    /// Takes the news that a packet has left, with which `in_flight` are under way.
    #[inline(always)]
    pub fn on_sent(&mut self, now: Time, in_flight: f64) {
        if self.ledger.is_some() {
            self.follow_sent(now, in_flight);
        }
    }

    #[inline(never)]
    fn follow_sent(&mut self, now: Time, in_flight: f64) {
        let Some(ledger) = &mut self.ledger else { return };
        self.flow.in_flight = in_flight;
        self.rule.on_sent(&mut self.flow, &ledger.sent(now, in_flight));
        self.settle_all(now);
        let room = (self.in_flight_limit() - in_flight) as u32;
        let (size, to_leave) = &mut self.burst;
        if *to_leave == 0 {
            (*size, *to_leave) = (0, self.flow.burst.max(1));
        }
        (*size, *to_leave) = (*size + 1, (*to_leave - 1).min(room));
    }

    /// Takes an acknowledgement.
    #[inline(always)]
    pub fn on_ack(&mut self, feedback: Feedback) {
        let Feedback { now, sent, acked, marked, app_limited, in_gap, .. } = feedback;
        let rtt = (now - sent).max(Duration::from_nanos(1));
        let flow = &mut self.flow;
        if flow.srtt == Duration::ZERO {
            (flow.min_rtt, flow.srtt) = (rtt, rtt);
        }
        flow.min_rtt = flow.min_rtt.min(rtt);
        flow.srtt = (flow.srtt * 7 + rtt) / 8;
        flow.in_recovery &= self.last_cut.is_some_and(|cut| sent < cut);

        let ack = Ack {
            now,
            sent,
            rtt,
            acked,
            marked,
            window_when_sent: self.history.take_at(sent),
            app_limited,
        };
        self.rule.observe(flow, &ack);
        if self.ledger.is_some() {
            return self.follow_ack(&ack, in_gap, feedback.in_flight);
        }
        self.grow(&ack, in_gap);
        self.settle(now);
    }

    #[inline(never)]
    fn follow_ack(&mut self, ack: &Ack, in_gap: bool, in_flight: f64) {
        let Some(ledger) = &mut self.ledger else { return };
        self.flow.in_flight = in_flight;
        let flight = ledger.delivered(ack, &self.flow);
        self.rule.on_delivered(&mut self.flow, ack, &flight);
        self.grow(ack, in_gap);
        self.settle_all(ack.now);
    }

    #[inline(always)]
    fn grow(&mut self, ack: &Ack, in_gap: bool) {
        let flow = &mut self.flow;
        if !flow.in_recovery && !ack.app_limited && !in_gap {
            if flow.in_slow_start() {
                self.rule.slow_start(flow, ack);
            } else {
                self.rule.grow(flow, ack);
            }
        }
    }

    /// Takes the news that `packets` were lost, the newest of which left at `sent`, and that
    /// `in_flight` remain. The transport then calls [`Sender::on_signal`] too.
    #[inline]
    pub fn on_lost(&mut self, now: Time, sent: Time, packets: f64, in_flight: f64) {
        let Some(ledger) = &mut self.ledger else { return };
        self.flow.in_flight = in_flight;
        self.rule.on_lost(&mut self.flow, now, packets, &ledger.lost(sent, packets));
        self.settle_all(now);
    }

    /// Takes the news that a packet which left at `sent` was marked or lost.
    pub fn on_signal(&mut self, now: Time, sent: Time, kind: SignalKind) {
        let answered = |since: Option<Time>| since.is_some_and(|since| sent < since);
        if answered(self.last_cut) || (kind == SignalKind::Mark && answered(self.last_ignored_mark))
        {
            return;
        }
        let before = self.before(false);
        let response = self.rule.on_signal(&mut self.flow, &Signal { now, kind });
        self.settle_all(now);
        if response == Response::Ignored && kind == SignalKind::Mark {
            self.last_ignored_mark = Some(now);
            return;
        }
        self.before_loss = (kind == SignalKind::Loss).then_some(before);
        self.flow.threshold = self.flow.window;
        self.flow.in_recovery = true;
        self.last_cut = Some(now);
        self.epochs += 1;
    }

    /// Takes a retransmission timeout.
    pub fn on_timeout(&mut self, now: Time) {
        let follows_another = self.flow.window <= MIN_CWND
            && self.before_loss.is_some_and(|before| before.is_timeout);
        if !follows_another {
            self.before_loss = Some(self.before(true));
        }
        if let Some(ledger) = &mut self.ledger {
            ledger.timed_out(std::mem::take(&mut self.flow.in_flight));
        }
        // RFC 5681, section 3.1: a timeout that follows another leaves the threshold as it is.
        if self.flow.window > MIN_CWND {
            self.flow.threshold = (self.flow.window / 2.0).max(MIN_CWND);
        }
        self.rule.on_timeout(&mut self.flow, now);
        let is_below = self.needs.every_packet && self.flow.window < MIN_CWND;
        if !is_below {
            self.flow.window = MIN_CWND;
        }
        self.flow.in_recovery = false;
        self.last_cut = Some(now);
        self.epochs += 1;
        self.settle_all(now);
    }

    /// Takes back the answer to the last loss, or to the last run of timeouts, since nothing was
    /// lost after all. It does nothing if a mark has been answered since.
    pub fn undo(&mut self, now: Time) {
        let Some(before) = self.before_loss.take() else { return };
        self.flow.window = self.flow.window.max(before.window);
        self.flow.threshold = self.flow.threshold.max(before.threshold);
        self.flow.in_recovery = false;
        self.last_cut = before.last_cut;
        self.rule.on_undo(&mut self.flow, now);
        self.settle_all(now);
    }

    /// Restarts a flow that has sent nothing for `idle`. As in RFC 2861, the window halves for each
    /// retransmission `timeout` that has passed, down to the initial one.
    pub fn on_idle(&mut self, now: Time, idle: Duration, timeout: Duration) {
        let halvings = idle.as_nanos() / timeout.as_nanos().max(1);
        let flow = &mut self.flow;
        if halvings == 0 || self.needs.every_packet || flow.window <= self.initial_window {
            return;
        }
        flow.threshold = flow.threshold.max(0.75 * flow.window);
        flow.window = (flow.window / libm::exp2(halvings as f64)).max(self.initial_window);
        self.before_loss = None;
        self.settle(now);
    }

    /// When to call [`Sender::on_timer`]; [`Time::NEVER`] if the rule has set no timer.
    #[inline]
    pub fn timer(&self) -> Time {
        if self.ledger.is_some() { self.flow.timer.unwrap_or(Time::NEVER) } else { Time::NEVER }
    }

    /// Wakes the rule, if its timer has come.
    pub fn on_timer(&mut self, now: Time) {
        if self.timer() <= now && self.flow.timer.take().is_some() {
            self.rule.on_timer(&mut self.flow, now);
            self.flow.timer = self.flow.timer.map(|timer| timer.max(now + LEAST_TIMER));
            self.settle_all(now);
        }
    }

    /// What the rule needs of the transport.
    #[inline]
    pub fn needs(&self) -> Needs {
        self.needs
    }

    /// How many packets may be under way.
    #[inline]
    pub fn in_flight_limit(&self) -> f64 {
        if self.ledger.is_some() { self.flow.window.ceil() } else { self.flow.window }
    }

    /// The window, round-trip times and phase.
    #[inline]
    pub fn flow(&self) -> &Flow {
        &self.flow
    }

    /// The rule, for its gauges and its needs.
    pub fn rule(&self) -> &dyn Rule {
        self.rule.as_ref()
    }

    /// How many signals and timeouts the rule has answered.
    pub fn epochs(&self) -> u64 {
        self.epochs
    }

    /// Packets per second, once a round trip has been measured, if the rule asks for pacing or the
    /// flow is `always_paced`. A window below one packet is always paced. The rate sets the gap after
    /// the packet that has just left, so with [`Flow::burst`] it differs from packet to packet.
    #[inline]
    pub fn pacing_rate(&self, always_paced: bool) -> Option<f64> {
        let flow = &self.flow;
        if self.ledger.is_some() {
            let below_one = flow.window < 1.0 && flow.srtt > Duration::ZERO;
            let by_window = || below_one.then(|| flow.window / flow.srtt.as_secs_f64());
            if let Some(pace) = flow.pace.or_else(by_window) {
                let (size, to_leave) = self.burst;
                return Some(if to_leave > 0 { f64::MAX } else { pace / f64::from(size) });
            }
        }
        let usual = || if flow.in_slow_start() { SLOW_START_PACING_GAIN } else { PACING_GAIN };
        let gain = self.rule.pacing_gain(flow).or_else(|| always_paced.then(usual))?;
        (flow.srtt > Duration::ZERO).then(|| gain * flow.window / flow.srtt.as_secs_f64())
    }

    fn before(&self, is_timeout: bool) -> BeforeLoss {
        let Flow { window, threshold, .. } = self.flow;
        BeforeLoss { window, threshold, last_cut: self.last_cut, is_timeout }
    }

    /// Keeps within their limits the window and, if the rule may set them, the pace and the timer.
    fn settle_all(&mut self, now: Time) {
        if self.ledger.is_none() {
            return self.settle(now);
        }
        let flow = &mut self.flow;
        flow.pace = flow.pace.filter(|pace| pace.is_finite()).map(|pace| pace.max(LEAST_PACE));
        flow.timer = flow.timer.map(|timer| timer.max(now));
        self.settle_above(LEAST_PACED_WINDOW, now);
    }

    #[inline(always)]
    fn settle(&mut self, now: Time) {
        debug_assert!(
            self.flow.pace.is_none() && self.flow.timer.is_none(),
            "a rule that sets a pace or a timer must ask for `Needs::every_packet`"
        );
        self.settle_above(MIN_CWND, now);
    }

    #[inline(always)]
    fn settle_above(&mut self, least: f64, now: Time) {
        #[cfg(test)]
        {
            self.unlimited_window = self.flow.window;
        }
        if !(least..=MOST_WINDOW).contains(&self.flow.window) {
            std::hint::cold_path();
            // What is not a number becomes the least window.
            self.flow.window = if self.flow.window > MOST_WINDOW { MOST_WINDOW } else { least };
        }
        self.history.record(now, self.flow.window);
    }
}
