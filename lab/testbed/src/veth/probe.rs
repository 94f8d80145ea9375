//! RTT probes. Both ends use the kernel's receive timestamps, and the echo reports how long it held
//! each probe, so the RTT is the network's alone, however busy the hosts are.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Instant;

use anyhow::{Context, Result};
use fairshare_host::agent::{FlowEvent, Receipt};
use fairshare_scenario::plan::{PROBE_SIZE, PlannedFlow};
use fairshare_units::{Duration, SendTimes, Time};
use nix::sys::socket::{setsockopt, sockopt};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::time::sleep_until;

use super::context::{Report, RunContext};
use crate::{ports, timestamp};

const PAYLOAD: usize = PROBE_SIZE as usize - 28;
/// Ordinary timer lateness.
const TIMER_SLACK: Duration = Duration::from_millis(5);

struct Probe {
    sent: Time,
    held: Duration,
}

/// Sends one probe per `interval` while the flow is active, and receives echoes until aborted.
pub async fn send(
    context: &RunContext,
    (number, flow): (u32, &PlannedFlow),
    socket: std::net::UdpSocket,
    interval: Duration,
) -> Result<()> {
    let socket = with_timestamps(socket)?;
    let mut times = SendTimes::new(interval.as_secs_f64(), flow.seed);
    loop {
        tokio::select! {
            () = sleep_until(context.instant(flow.start + times.next_due()).into()) => {
                let sent = context.now();
                // After a stall, a burst of overdue probes would all measure the same moment.
                times.advance();
                times.skip_to(sent - flow.start - interval.max(TIMER_SLACK));
                let is_paused = flow.pause.is_some_and(|(from, to)| (from..to).contains(&sent));
                if !is_paused && flow.stop.is_none_or(|stop| sent < stop) {
                    let probe = Probe { sent, held: Duration::ZERO };
                    probe.send(&socket, ports::at_receiver(ports::ECHO)).await?;
                    context.report(sent, number, Report::ProbeSent);
                }
            }
            received = Probe::receive(&socket) => {
                let (Probe { sent, held }, _, arrived) = received?;
                context.report(context.time(arrived) - held, number, Report::ProbeAnswered(sent));
            }
        }
    }
}

/// Echoes probes until aborted.
pub async fn echo(socket: std::net::UdpSocket, on_receipt: impl Fn(Receipt)) -> Result<Infallible> {
    let socket = with_timestamps(socket)?;
    loop {
        let (probe, from, arrived) = Probe::receive(&socket).await?;
        Probe { held: arrived.elapsed().into(), ..probe }.send(&socket, from).await?;
        on_receipt(Receipt { from, event: FlowEvent::Data(PAYLOAD as u64) });
    }
}

fn with_timestamps(socket: std::net::UdpSocket) -> Result<UdpSocket> {
    setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
    socket.set_nonblocking(true)?;
    Ok(UdpSocket::from_std(socket)?)
}

impl Probe {
    async fn send(&self, socket: &UdpSocket, to: SocketAddr) -> Result<()> {
        let mut payload = [0; PAYLOAD];
        payload[..8].copy_from_slice(&self.sent.as_nanos().to_be_bytes());
        payload[8..16].copy_from_slice(&self.held.as_nanos().to_be_bytes());
        socket.send_to(&payload, to).await.map(drop).context("cannot send a probe")
    }

    /// The next probe, its source, and its kernel receive time.
    async fn receive(socket: &UdpSocket) -> Result<(Self, SocketAddr, Instant)> {
        let read = || {
            let mut words = [[0; 8]; 2];
            let (from, stamp) = timestamp::receive(socket, words.as_flattened_mut())?;
            let arrived = Instant::now() - stamp.elapsed().unwrap_or_default();
            let [sent, held] = words.map(u64::from_be_bytes);
            let probe = Self { sent: Time::from_nanos(sent), held: Duration::from_nanos(held) };
            Ok((probe, from, arrived))
        };
        socket.async_io(Interest::READABLE, read).await.context("cannot receive a probe")
    }
}
