//! One flow's life on real packets, from its handshake to its end.

use std::cell::RefCell;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use fairshare_host::agent::constant::ConstantSender;
use fairshare_host::agent::quic::{self, QuicSender};
use fairshare_host::agent::tcp::TcpSender;
use fairshare_host::agent::{FlowEvent, Receipt, SenderState, udp_header_size};
use fairshare_measure::{Recorder, SenderSample};
use fairshare_router::net::Line;
use fairshare_router::queue::Ecn;
use fairshare_scenario::plan::{FlowRule, PlannedFlow, Source};
use fairshare_units::{Bytes, Code, Diagnostic, Duration, Time};
use nix::sys::socket::{setsockopt, sockopt};
use tracing::{debug, warn};

use super::mishaps::Mishaps;
use super::{ports, probe, tcp};

/// A constant flow that is this far behind gives up the packets that it owes.
const MOST_CONSTANT_LAG: Duration = Duration::from_millis(100);
/// The most bytes that either transport is sure to have room for in flight.
const MOST_IN_FLIGHT: f64 = (1 << 28) as f64;

/// What the flows of one run share.
pub struct RunContext {
    zero: Instant,
    packet: u16,
    sample_interval: Duration,
    tcp: Option<tcp::Stack>,
    /// Whether QUIC sends super-frames, which only a fast run needs.
    pub joins: bool,
    /// For the recorder, each with its time and flow.
    reports: RefCell<Vec<(Time, u32, Report)>>,
    mishaps: RefCell<Mishaps>,
}

pub enum Report {
    Received(FlowEvent),
    Sampled(SenderState),
    ProbeSent,
    /// With the time at which it was sent.
    ProbeAnswered(Time),
}

/// Shakes hands now, and sends from the flow's start. A flow that dies leaves the others running.
pub async fn run(context: Rc<RunContext>, number: u32, flow: PlannedFlow) -> Result<()> {
    let unopened = || format!("cannot open flow {}", number + 1);
    let outcome = if let Source::Ping(interval) = flow.source {
        let socket = plain_socket(number, &flow).with_context(unopened)?;
        probe::send(&context, (number, &flow), socket, interval).await
    } else {
        let sender = AnySender::open(&context, number, &flow).with_context(unopened)?;
        send(sender, &context, number, &flow).await
    };
    if let Err(why) = outcome {
        warn!("died: {why:#}");
        context.mishaps.borrow_mut().died(number, context.now(), why);
    }
    Ok(())
}

/// For UDP that ignores congestion.
fn plain_socket(number: u32, flow: &PlannedFlow) -> Result<UdpSocket> {
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, ports::port_of(number)))?;
    if flow.ect1 {
        setsockopt(&socket, sockopt::Ipv4Tos, &(Ecn::Ect1 as i32))?;
    }
    Ok(socket)
}

async fn send(
    mut sender: AnySender,
    context: &RunContext,
    number: u32,
    flow: &PlannedFlow,
) -> Result<()> {
    sender.pause(true);
    sender.run_until(context.instant(flow.start)).await?;
    let (stop, pause) = (flow.stop.unwrap_or(Time::NEVER), flow.pause.map(|(from, to)| from..to));
    let mut now = context.now().max(flow.start);
    debug!(is_connected = sender.is_connected(), "started at {:.3} s", now.as_secs_f64());
    while now < stop && !sender.is_complete() {
        sender.pause(pause.as_ref().is_some_and(|pause| pause.contains(&now)));
        let step = context.sample_interval.as_nanos().max(1);
        let next_sample = Time::from_nanos((now.as_nanos() / step + 1) * step);
        let changes = pause.iter().flat_map(|pause| [pause.start, pause.end]).chain([stop]);
        let until = changes.filter(|change| *change > now).fold(next_sample, Time::min);
        sender.run_until(context.instant(until)).await?;
        now = context.now();
        let mishaps = &mut context.mishaps.borrow_mut();
        if !sender.is_connected() && now - flow.start > flow.rtt {
            mishaps.unconnected(number, now - flow.start);
        }
        if matches!(sender, AnySender::Constant(_)) && now - until > MOST_CONSTANT_LAG {
            mishaps.warn(Code::HostsOverloaded.with(
                "the machine could not keep up, so a constant flow sent less than its rate; lower \
                 the rate, or free a core",
            ));
        }
        let sample = sender.sample(flow, mishaps);
        if sample
            .as_ref()
            .is_some_and(|it| it.flow.window * f64::from(context.packet) > MOST_IN_FLIGHT)
        {
            mishaps.warn(Code::SocketLimited.with(
                "a window passed 268 MB, where the hosts' buffers may cap it; use `--on sim`",
            ));
        }
        let sampled = sample.map(|sample| (now, number, Report::Sampled(sample)));
        context.reports.borrow_mut().extend(sampled);
    }
    debug!(is_complete = sender.is_complete(), "ended at {:.3} s", now.as_secs_f64());
    sender.close().await
}

impl RunContext {
    pub fn new(
        zero: Instant,
        packet: u16,
        sample_interval: Duration,
        tcp: Option<tcp::Stack>,
        joins: bool,
    ) -> Self {
        let (reports, mishaps) = Default::default();
        Self { zero, packet, sample_interval, tcp, joins, reports, mishaps }
    }

    pub fn now(&self) -> Time {
        self.time(Instant::now())
    }

    /// All that comes before the run counts as its start.
    pub fn time(&self, instant: Instant) -> Time {
        Time::after(instant.saturating_duration_since(self.zero).into())
    }

    pub fn instant(&self, time: Time) -> Instant {
        self.zero + std::time::Duration::from(time - Time::ZERO)
    }

    pub fn receive(&self, at: Instant, Receipt { from, event }: Receipt) {
        if let Some(flow) = ports::flow_at(from.port()) {
            self.report(self.time(at), flow, Report::Received(event));
        }
    }

    pub fn report(&self, at: Time, flow: u32, report: Report) {
        self.reports.borrow_mut().push((at, flow, report));
    }

    pub fn hand_over(&self, recorder: &mut Recorder) {
        for (at, flow, report) in self.reports.borrow_mut().drain(..) {
            match report {
                Report::Received(FlowEvent::Data(bytes)) => recorder.delivered(at, flow, bytes),
                Report::Received(FlowEvent::Complete) => recorder.completed(at, flow),
                Report::Received(FlowEvent::Opened | FlowEvent::Closed) => {}
                Report::ProbeSent => recorder.probe_sent(at, flow),
                Report::ProbeAnswered(sent) => recorder.probe_answered(at, flow, sent),
                Report::Sampled(SenderState { flow: state, epochs, gauges, retransmits }) => {
                    let (window, in_slow_start) = (state.window, state.in_slow_start());
                    recorder.sample(
                        at,
                        flow,
                        SenderSample { window, rtt: state.srtt, in_slow_start, epochs },
                    );
                    recorder.set_retransmits(flow, retransmits);
                    for (name, value) in gauges {
                        recorder.gauge(at, Some(flow), name, value);
                    }
                }
            }
        }
    }

    pub fn warnings(&self) -> Result<Vec<Diagnostic>> {
        let of_tcp = self.tcp.as_ref().map_or(Ok(Vec::new()), tcp::Stack::warnings)?;
        Ok(self.mishaps.take().warnings().chain(of_tcp).collect())
    }
}

enum AnySender {
    Quic(Box<QuicSender>),
    Tcp(Box<TcpSender>),
    Constant(ConstantSender),
}

impl AnySender {
    fn open(context: &RunContext, number: u32, flow: &PlannedFlow) -> Result<Self> {
        let from = SocketAddr::from((Ipv4Addr::UNSPECIFIED, ports::port_of(number)));
        let to = ports::at_receiver;
        Ok(match (&flow.source, &context.tcp) {
            (Source::Constant(rate), _) => Self::Constant(ConstantSender::new(
                plain_socket(number, flow)?,
                to(ports::CONSTANT),
                *rate,
                context.packet,
                flow.seed,
            )?),
            (Source::Rule(rule), Some(tcp)) => Self::Tcp(
                tcp.connect((flow, rule), (from, to(tcp::port_for(rule))), context.packet)?.into(),
            ),
            (Source::Rule(FlowRule::Ours(rule)), None) => {
                let transfer = quic::Transfer {
                    to: to(ports::RULED),
                    pin: None,
                    rule: rule.clone(),
                    setup: flow.setup(),
                    payload: context.packet - udp_header_size(Line::RECEIVER_V4.into()),
                    ecn: flow.ecn,
                    always_paced: flow.pacing,
                    ack_every: flow.tcp.ack_every.unwrap_or(1),
                    size: flow.size.map(Bytes::get),
                    idle_timeout: None,
                };
                let sender = QuicSender::new(UdpSocket::bind(from)?, transfer)?;
                Self::Quic(sender.joining(context.joins).into())
            }
            (Source::Rule(FlowRule::Linux(name)), None) => bail!("`{name}` needs kernel TCP"),
            (Source::Ping(_) | Source::Program(_), _) => bail!("it has no such sender"),
        })
    }

    fn pause(&mut self, paused: bool) {
        match self {
            Self::Quic(sender) => sender.pause(paused),
            Self::Tcp(sender) => sender.pause(paused),
            Self::Constant(sender) => sender.pause(paused),
        }
    }

    async fn run_until(&mut self, deadline: Instant) -> Result<()> {
        match self {
            Self::Quic(sender) => sender.run_until(deadline).await,
            Self::Tcp(sender) => sender.run_until(deadline).await,
            Self::Constant(sender) => sender.run_until(deadline).await,
        }
    }

    fn is_connected(&self) -> bool {
        match self {
            Self::Quic(sender) => sender.is_connected(),
            Self::Tcp(sender) => sender.is_connected(),
            Self::Constant(_) => true,
        }
    }

    fn is_complete(&self) -> bool {
        match self {
            Self::Quic(sender) => sender.is_complete(),
            Self::Tcp(sender) => sender.is_complete(),
            Self::Constant(_) => false,
        }
    }

    /// Also notes where the transport did not do as the `flow` asks.
    fn sample(&self, flow: &PlannedFlow, mishaps: &mut Mishaps) -> Option<SenderState> {
        match self {
            Self::Quic(sender) => {
                sender.totals().warnings().for_each(|warning| mishaps.warn(warning));
                Some(sender.sample())
            }
            Self::Tcp(sender) if sender.is_connected() => {
                tcp::faults(sender, flow).for_each(|warning| mishaps.warn(warning));
                Some(sender.sample())
            }
            Self::Tcp(_) | Self::Constant(_) => None,
        }
    }

    async fn close(self) -> Result<()> {
        match self {
            Self::Quic(mut sender) => sender.close().await,
            Self::Tcp(_) | Self::Constant(_) => Ok(()),
        }
    }
}
