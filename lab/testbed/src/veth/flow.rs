//! One live flow, from its handshake to its end.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use fairshare_host::agent::constant::ConstantSender;
use fairshare_host::agent::quic::{self, QuicSender};
use fairshare_host::agent::tcp::TcpSender;
use fairshare_host::agent::{SenderState, udp_header_size};
use fairshare_router::net::VethTopology;
use fairshare_router::queue::Ecn;
use fairshare_scenario::plan::{FlowRule, PlannedFlow, Source};
use fairshare_units::{Bytes, Code, Duration, Time};
use nix::sys::socket::{setsockopt, sockopt};
use tracing::{debug, warn};

use super::context::{Report, RunContext};
use super::flow_diagnostics::FlowDiagnostics;
use super::hosts::handshake_time;
use super::{probe, tcp};
use crate::ports;

/// A constant-rate flow that falls this far behind skips the overdue packets.
const MAX_CONSTANT_LAG: Duration = Duration::from_millis(100);
/// The bytes in flight for which both transports are sure to have buffer space.
const MAX_IN_FLIGHT: f64 = (1 << 28) as f64;

/// Connects now, and sends from the flow's start. If it fails, the other flows continue.
pub async fn run(context: Rc<RunContext>, number: u32, flow: PlannedFlow) -> Result<()> {
    let cannot_open = || format!("cannot open flow {}", number + 1);
    let outcome = if let Source::Ping(interval) = flow.source {
        let socket = plain_socket(number, &flow).with_context(cannot_open)?;
        probe::send(&context, (number, &flow), socket, interval).await
    } else {
        if connects_through_queue(&flow) {
            let connects = context.instant(flow.start) - std::time::Duration::from(flow.rtt);
            tokio::time::sleep_until(connects.into()).await;
        }
        let sender = AnySender::open(&context, number, &flow).with_context(cannot_open)?;
        send(sender, &context, number, &flow).await
    };
    if let Err(why) = outcome {
        warn!("died: {why:#}");
        context.diagnostics.borrow_mut().died(number, context.now(), why);
    }
    Ok(())
}

/// Linux's BBR takes its minimum RTT from the handshake, which must therefore meet the queue.
fn connects_through_queue(flow: &PlannedFlow) -> bool {
    matches!(flow.source, Source::Rule(FlowRule::Linux(_))) && flow.runs_bbr()
}

/// For unresponsive UDP.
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
    let max_wait = if connects_through_queue(flow) { handshake_time(flow) } else { flow.rtt };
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
        let diagnostics = &mut context.diagnostics.borrow_mut();
        if !sender.is_connected() && now - flow.start > max_wait {
            diagnostics.unconnected(number, now - flow.start);
        }
        if matches!(sender, AnySender::Constant(_)) && now - until > MAX_CONSTANT_LAG {
            diagnostics.warn(Code::HostsOverloaded.with(
                "the machine could not keep up, so a constant flow sent less than its rate; lower \
                 the rate, or free a core",
            ));
        }
        let Some(sample) = sender.sample(flow, diagnostics) else { continue };
        if sample.flow.window * f64::from(context.packet) > MAX_IN_FLIGHT {
            diagnostics.warn(
                Code::SocketLimited.with(
                    "a cwnd exceeded 268 MB, where socket buffers may limit it; use `--on sim`",
                ),
            );
        }
        context.report(now, number, Report::Sampled(sample));
    }
    debug!(is_complete = sender.is_complete(), "ended at {:.3} s", now.as_secs_f64());
    sender.close().await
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
                    to: to(ports::TRANSFER),
                    pin: None,
                    rule: rule.clone(),
                    setup: flow.setup(),
                    payload: context.packet - udp_header_size(VethTopology::RECEIVER_V4.into()),
                    ecn: flow.ecn,
                    always_paced: flow.pacing,
                    ack_every: flow.tcp.ack_every.unwrap_or(1),
                    size: flow.size.map(Bytes::get),
                    idle_timeout: None,
                };
                let sender = QuicSender::new(UdpSocket::bind(from)?, transfer)?;
                Self::Quic(sender.joining(context.uses_gso).into())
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

    /// Also warns where the transport did not follow the `flow`'s settings.
    fn sample(&self, flow: &PlannedFlow, diagnostics: &mut FlowDiagnostics) -> Option<SenderState> {
        match self {
            Self::Quic(sender) => {
                sender.totals().warnings().for_each(|warning| diagnostics.warn(warning));
                Some(sender.sample())
            }
            Self::Tcp(sender) if sender.is_connected() => {
                tcp::mismatches(sender, flow).for_each(|warning| diagnostics.warn(warning));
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
