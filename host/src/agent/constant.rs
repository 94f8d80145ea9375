//! Unresponsive UDP at a constant bit rate.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fairshare_units::{Rate, SendTimes};
use tokio::net::UdpSocket;

use super::{FlowEvent, Receipt, ZEROS, udp_header_size};

pub struct ConstantSender {
    socket: UdpSocket,
    to: SocketAddr,
    payload: usize,
    /// Relative to `created`.
    times: SendTimes,
    created: Instant,
    is_paused: bool,
}

impl ConstantSender {
    /// A flow of IP packets of `packet` bytes, which starts paused.
    pub fn new(
        socket: std::net::UdpSocket,
        to: SocketAddr,
        rate: Rate,
        packet: u16,
        seed: u64,
    ) -> Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self {
            socket: UdpSocket::from_std(socket)?,
            to,
            payload: packet.saturating_sub(udp_header_size(to.ip())).into(),
            times: SendTimes::new(f64::from(packet) / rate.bytes_per_sec(), seed),
            created: Instant::now(),
            is_paused: true,
        })
    }

    /// A late timer delays packets, but never lowers the rate.
    pub async fn run_until(&mut self, deadline: Instant) -> Result<()> {
        while let Some(next) = self.next_due().filter(|next| *next < deadline) {
            let now = Instant::now();
            if next > now {
                tokio::time::sleep_until(next.into()).await;
            } else if now > deadline + Duration::from_millis(100) {
                // The machine cannot reach this rate. The flow must still stop on time.
                self.times.skip_to((now - self.created).into());
                break;
            }
            self.socket
                .send_to(&ZEROS[..self.payload], self.to)
                .await
                .context("cannot send UDP")?;
            self.times.advance();
        }
        tokio::time::sleep_until(deadline.into()).await;
        Ok(())
    }

    pub fn pause(&mut self, paused: bool) {
        if std::mem::replace(&mut self.is_paused, paused) {
            self.times.skip_to(self.created.elapsed().into());
        }
    }

    fn next_due(&self) -> Option<Instant> {
        (!self.is_paused).then(|| self.created + Duration::from(self.times.next_due()))
    }
}

/// Reports every datagram that arrives. Returns only on an error.
pub async fn serve(socket: std::net::UdpSocket, report: impl Fn(Receipt)) -> Result<Infallible> {
    socket2::SockRef::from(&socket).set_recv_buffer_size(super::SOCKET_BUFFER)?;
    socket.set_nonblocking(true)?;
    let socket = UdpSocket::from_std(socket)?;
    let mut buffer = vec![0; 1 << 16];
    loop {
        let (bytes, from) = socket.recv_from(&mut buffer).await.context("cannot receive UDP")?;
        report(Receipt { from, event: FlowEvent::Data(bytes as u64) });
    }
}
