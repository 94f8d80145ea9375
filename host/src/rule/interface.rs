//! What a rule is told, and what it may change.

use fairshare_units::{Duration, Time};

/// What is known of a flow before it starts.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FlowSetup {
    /// The share that it should get, relative to other flows, from a rule that has weights.
    pub weight: f64,
    /// The window with which it starts, in packets.
    pub initial_window: f64,
    /// Whether it begins in slow start. If not, the initial window is also the threshold.
    pub slow_start: bool,
}

impl Default for FlowSetup {
    /// A weight of 1, and slow start from the initial window of RFC 6928.
    fn default() -> Self {
        Self { weight: 1.0, initial_window: 10.0, slow_start: true }
    }
}

/// A flow's state. A rule sets `window` and `threshold`; the sender keeps the rest.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Flow {
    /// How many packets may be in flight.
    pub window: f64,
    /// The window at which slow start ends.
    pub threshold: f64,
    /// The least round-trip time seen; zero before the first acknowledgement.
    pub min_rtt: Duration,
    /// The smoothed round-trip time (RFC 6298); zero before the first acknowledgement.
    pub srtt: Duration,
    /// Whether packets that were sent before the last cut are still being acknowledged.
    pub in_recovery: bool,
}

impl Flow {
    /// Whether the window is still below the threshold.
    pub fn in_slow_start(&self) -> bool {
        self.window < self.threshold
    }
}

/// An acknowledgement.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Ack {
    /// When it arrived.
    pub now: Time,
    /// When the newest packet that it covers was sent.
    pub sent: Time,
    /// That packet's round-trip time.
    pub rtt: Duration,
    /// How many packets it acknowledges for the first time.
    pub acked: f64,
    /// How many of those arrived marked.
    pub marked: f64,
    /// The window at the time `sent`.
    pub window_when_sent: f64,
    /// Whether the application, not the window, limited sending.
    pub app_limited: bool,
}

/// How the network told of congestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignalKind {
    /// A packet arrived with an ECN mark.
    Mark,
    /// A packet was lost.
    Loss,
}

/// News of congestion.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Signal {
    /// When it reached the sender.
    pub now: Time,
    /// A mark or a loss.
    pub kind: SignalKind,
}

/// What a rule did with a signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Response {
    /// It set a new window. Slow start ends, and no more signals pass for a round trip.
    Reacted,
    /// It ignored a mark. No recovery starts, so a loss in the same round trip still gets through.
    Ignored,
}

/// A congestion-control algorithm. Only [`Rule::grow`] and [`Rule::on_signal`] must be written.
pub trait Rule: Send + Sync {
    /// Sees every acknowledgement before the window grows, even in slow start and recovery.
    fn observe(&mut self, _flow: &mut Flow, _ack: &Ack) {}

    /// Grows the window in slow start. The default doubles it every round trip.
    fn slow_start(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window = (flow.window + ack.acked).min(flow.threshold);
    }

    /// Grows the window after slow start, outside recovery, while the window limits sending.
    fn grow(&mut self, flow: &mut Flow, ack: &Ack);

    /// Answers a mark or a loss, at most once per round trip.
    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response;

    /// Hears of a timeout. The sender has halved the threshold, and afterwards restarts slow start
    /// from the least window; `flow.window` is still the one before the timeout.
    fn on_timeout(&mut self, _flow: &mut Flow, _now: Time) {}

    /// The pace at which to send, as a multiple of one window per round trip.
    fn pacing_gain(&self, _flow: &Flow) -> Option<f64> {
        None
    }

    /// Whether the rule needs [`Ack::marked`] to be an exact count. A transport that only says
    /// "some were marked" then refuses it.
    fn counts_marks(&self) -> bool {
        false
    }

    /// Reports inner values, such as an estimate, for the report to plot. A name ends in its unit,
    /// if it has one: `fair_window_packets`, `alpha`.
    fn gauges(&self, _report: &mut dyn FnMut(&'static str, f64)) {}
}
