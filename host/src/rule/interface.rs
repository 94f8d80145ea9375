//! The interface between a congestion control algorithm and its [`Sender`](super::Sender).

use fairshare_units::{Duration, Random, Time};

/// A flow's configuration.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FlowSetup {
    /// Its share relative to other flows, for algorithms that support weights.
    pub weight: f64,
    /// The initial cwnd, in packets.
    pub initial_window: f64,
    /// Whether it begins in slow start. If not, ssthresh is the initial cwnd.
    pub slow_start: bool,
    /// The initial ssthresh, in packets.
    pub threshold: f64,
    /// The seed for a randomised algorithm. It differs from flow to flow.
    pub seed: u64,
    /// Whether the transport paces the flow even if the algorithm does not ask for it.
    #[doc(hidden)]
    pub paced: bool,
    /// Whether `reno` is the textbook's, with a fractional cwnd, rather than Linux's.
    #[doc(hidden)]
    pub classic: bool,
}

impl FlowSetup {
    /// This setup with a separate seed for flow `number`.
    pub fn for_flow(&self, number: u64) -> Self {
        Self { seed: Random::new(self.seed, &format!("flow {number}")).seed(), ..*self }
    }
}

impl Default for FlowSetup {
    /// A weight of 1, and slow start from an initial cwnd of 10 packets (RFC 6928).
    fn default() -> Self {
        Self {
            weight: 1.0,
            initial_window: 10.0,
            slow_start: true,
            threshold: f64::INFINITY,
            seed: 0,
            paced: false,
            classic: false,
        }
    }
}

/// A flow's congestion state. The algorithm sets `window`, `threshold`, `pace`, `burst` and
/// `timer`; the sender maintains the rest.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Flow {
    /// The congestion window (cwnd), in packets. If an algorithm lowers it and leaves `threshold`
    /// alone, ssthresh follows it down, so that slow start does not undo the reduction.
    pub window: f64,
    /// The slow-start threshold (ssthresh), in packets.
    pub threshold: f64,
    /// The minimum RTT; zero before the first ACK.
    pub min_rtt: Duration,
    /// The smoothed RTT (RFC 6298); zero before the first ACK.
    pub srtt: Duration,
    /// Whether any data that was sent before the last cwnd reduction is still unacknowledged.
    pub in_recovery: bool,
    /// The number of packets in flight. Requires [`Needs::every_packet`].
    pub in_flight: f64,
    /// The pacing rate in packets per second, which overrides [`Rule::pacing_gain`]. Requires
    /// [`Needs::every_packet`].
    pub pace: Option<f64>,
    /// The send quantum: how many packets leave back to back at that rate, if cwnd allows.
    pub burst: u32,
    /// When to call [`Rule::on_timer`], once. Requires [`Needs::every_packet`].
    pub timer: Option<Time>,
}

impl Flow {
    /// Whether cwnd is below ssthresh.
    #[inline]
    pub fn in_slow_start(&self) -> bool {
        self.window < self.threshold
    }
}

/// An ACK.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Ack {
    /// When it arrived.
    pub now: Time,
    /// When the newest packet that it acknowledges was sent.
    pub sent: Time,
    /// That packet's RTT.
    pub rtt: Duration,
    /// The number of newly acknowledged packets.
    pub acked: f64,
    /// How many of those were CE-marked.
    pub marked: f64,
    /// cwnd at the time `sent`.
    pub window_when_sent: f64,
    /// Whether the application, rather than cwnd, limited sending.
    pub app_limited: bool,
}

/// A rate sample: what has happened since one packet was sent.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Flight {
    /// When the packet was sent.
    pub sent: Time,
    /// The number of packets in flight then, including this one.
    pub in_flight: f64,
    /// The number of packets acknowledged since.
    pub delivered: f64,
    /// The number of packets declared lost since.
    pub lost: f64,
    /// The delivery rate in packets per second, if the packet arrived and the sample is valid.
    pub rate: Option<f64>,
    /// Whether the sample is application-limited, so that `rate` may be too low.
    pub app_limited: bool,
}

/// What an algorithm requires of its transport. A transport that lacks it rejects the algorithm.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Needs {
    /// Per-packet events and pacing. The algorithm then receives [`Rule::on_sent`],
    /// [`Rule::on_delivered`], [`Rule::on_lost`] and [`Rule::on_timer`], and may set
    /// [`Flow::pace`]. Its cwnd may be as small as 0.01, is rounded up, and is not reduced after an
    /// idle period.
    pub every_packet: bool,
    /// The codepoint of its packets, if the flow uses ECN.
    pub ecn: Codepoint,
}

/// The ECN field of a flow's packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Codepoint {
    /// The algorithm does not react to marks, so routers must drop.
    NotEct,
    /// Classic ECN (RFC 3168).
    #[default]
    Ect0,
    /// L4S (RFC 9331).
    Ect1,
}

/// The kind of a congestion signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignalKind {
    /// A packet arrived CE-marked.
    Mark,
    /// A packet was lost.
    Loss,
}

/// A congestion signal.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Signal {
    /// When it reached the sender.
    pub now: Time,
    /// A mark or a loss.
    pub kind: SignalKind,
}

/// How an algorithm responded to a congestion signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Response {
    /// It set a new cwnd. Slow start ends, and further signals are suppressed for one RTT.
    Reacted,
    /// It ignored a mark. Recovery does not start, so a loss in the same RTT is still signalled.
    Ignored,
}

/// A congestion control algorithm. Only [`Rule::grow`] and [`Rule::on_signal`] are required.
pub trait Rule: Send + Sync {
    /// Called for every ACK before cwnd grows, even in slow start and recovery.
    fn observe(&mut self, _flow: &mut Flow, _ack: &Ack) {}

    /// Increases cwnd in slow start. The default doubles it every RTT.
    fn slow_start(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window = (flow.window + ack.acked).min(flow.threshold);
    }

    /// Increases cwnd in congestion avoidance. Not called in recovery or while application-limited.
    fn grow(&mut self, flow: &mut Flow, ack: &Ack);

    /// Responds to a mark or a loss. Called at most once per RTT.
    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response;

    /// Called on an RTO, after ssthresh has been set to half of cwnd. `flow.window` still has its
    /// old value; the sender then restarts slow start from the minimum cwnd.
    fn on_timeout(&mut self, _flow: &mut Flow, _now: Time) {}

    /// Called when the last loss or RTO proves spurious. The sender has restored cwnd and ssthresh,
    /// and the algorithm should restore its own state.
    fn on_undo(&mut self, _flow: &mut Flow, _now: Time) {}

    /// What the algorithm requires of its transport. Called once, before the flow starts.
    fn needs(&self) -> Needs {
        Needs::default()
    }

    /// Called when a packet has been sent. Requires [`Needs::every_packet`].
    fn on_sent(&mut self, _flow: &mut Flow, _flight: &Flight) {}

    /// Called for every ACK, just after [`Rule::observe`], with the rate sample of the newest
    /// packet that it acknowledges. Requires [`Needs::every_packet`].
    fn on_delivered(&mut self, _flow: &mut Flow, _ack: &Ack, _flight: &Flight) {}

    /// Called for every loss other than by an RTO, before [`Rule::on_signal`], with the sample of
    /// the newest of the lost `packets`. Requires [`Needs::every_packet`].
    fn on_lost(&mut self, _flow: &mut Flow, _now: Time, _packets: f64, _flight: &Flight) {}

    /// Called when [`Flow::timer`] expires. Requires [`Needs::every_packet`].
    fn on_timer(&mut self, _flow: &mut Flow, _now: Time) {}

    /// The pacing rate, as a multiple of cwnd / RTT.
    fn pacing_gain(&self, _flow: &Flow) -> Option<f64> {
        None
    }

    /// Whether the algorithm always paces. If so, the flow key `pacing` draws a warning.
    fn always_paces(&self) -> bool {
        false
    }

    /// Whether slow start ends at ssthresh. If not, the flow key `threshold` draws a warning.
    fn uses_ssthresh(&self) -> bool {
        true
    }

    /// Whether [`Ack::marked`] must be an exact count. If so, a transport that only reports that
    /// some packets were marked rejects the algorithm.
    fn counts_marks(&self) -> bool {
        false
    }

    /// Reports internal values, such as an estimate, to be plotted. A name ends in its unit, if it
    /// has one: `fair_window_packets`, `alpha`.
    fn gauges(&self, _report: &mut dyn FnMut(&'static str, f64)) {}
}
