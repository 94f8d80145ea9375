//! What a rule is told, and what it may change.

use fairshare_units::{Duration, Random, Time};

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
    /// The window at which its first slow start ends.
    pub threshold: f64,
    /// For a rule that draws random numbers. It differs from flow to flow.
    pub seed: u64,
}

impl FlowSetup {
    /// The setup of one of several flows that are alike: each `number` gets a seed of its own.
    pub fn for_flow(&self, number: u64) -> Self {
        Self { seed: Random::new(self.seed, &format!("flow {number}")).seed(), ..*self }
    }
}

impl Default for FlowSetup {
    /// A weight of 1, and slow start from the initial window of RFC 6928.
    fn default() -> Self {
        Self {
            weight: 1.0,
            initial_window: 10.0,
            slow_start: true,
            threshold: f64::INFINITY,
            seed: 0,
        }
    }
}

/// A flow's state. A rule sets `window`, `threshold`, `pace`, `burst` and `timer`; the sender keeps the rest.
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
    /// How many packets are under way. It needs [`Needs::every_packet`].
    pub in_flight: f64,
    /// Packets per second, in place of [`Rule::pacing_gain`]. It needs [`Needs::every_packet`].
    pub pace: Option<f64>,
    /// How many packets leave back to back at that pace, if the window has room for them.
    pub burst: u32,
    /// When to call [`Rule::on_timer`], once. It needs [`Needs::every_packet`].
    pub timer: Option<Time>,
}

impl Flow {
    /// Whether the window is still below the threshold.
    #[inline]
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

/// One packet's time under way: from when it left until now.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Flight {
    /// When it left.
    pub sent: Time,
    /// How many packets were under way then, with itself.
    pub in_flight: f64,
    /// How many packets have been acknowledged since.
    pub delivered: f64,
    /// How many have been found lost since.
    pub lost: f64,
    /// The delivery rate in packets per second, if the packet arrived and gives a sound sample.
    pub rate: Option<f64>,
    /// Whether the application had left the path short of packets, so that `rate` may be too low.
    pub app_limited: bool,
}

/// What a rule needs of its transport. One that cannot give it refuses the rule.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Needs {
    /// To follow every packet and to time each one. The rule then gets [`Rule::on_sent`],
    /// [`Rule::on_delivered`], [`Rule::on_lost`] and [`Rule::on_timer`], and may set [`Flow::pace`].
    /// Its window is rounded up and may be as small as 0.01, and is left alone after an idle spell.
    pub every_packet: bool,
    /// What its packets carry, if the flow uses ECN.
    pub ecn: Codepoint,
}

/// The ECN field of a flow's packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Codepoint {
    /// The rule has no answer to marks, so routers must drop.
    NotEct,
    /// Classic ECN (RFC 3168).
    #[default]
    Ect0,
    /// L4S (RFC 9331).
    Ect1,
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

    /// Hears that the last loss or timeout was none. The sender has put back the window and the
    /// threshold, and the rule puts back its own state.
    fn on_undo(&mut self, _flow: &mut Flow, _now: Time) {}

    /// What the rule needs of its transport. It is asked once, before the flow starts.
    fn needs(&self) -> Needs {
        Needs::default()
    }

    /// Hears that a packet has left. It needs [`Needs::every_packet`].
    fn on_sent(&mut self, _flow: &mut Flow, _flight: &Flight) {}

    /// Sees every acknowledgement, just after [`Rule::observe`], with the flight of the newest
    /// packet that it covers. It needs [`Needs::every_packet`].
    fn on_delivered(&mut self, _flow: &mut Flow, _ack: &Ack, _flight: &Flight) {}

    /// Hears of all losses but a timeout's, before [`Rule::on_signal`] does, with the flight of the
    /// newest of these `packets`. It needs [`Needs::every_packet`].
    fn on_lost(&mut self, _flow: &mut Flow, _now: Time, _packets: f64, _flight: &Flight) {}

    /// Hears that [`Flow::timer`] has come. It needs [`Needs::every_packet`].
    fn on_timer(&mut self, _flow: &mut Flow, _now: Time) {}

    /// The pace at which to send, as a multiple of one window per round trip.
    fn pacing_gain(&self, _flow: &Flow) -> Option<f64> {
        None
    }

    /// Whether the rule always sets a pace. A user who gives its flow `pacing` is then warned.
    fn always_paces(&self) -> bool {
        false
    }

    /// Whether slow start ends at ssthresh. If not, a user who gives its flow `threshold` is warned.
    fn uses_ssthresh(&self) -> bool {
        true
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
