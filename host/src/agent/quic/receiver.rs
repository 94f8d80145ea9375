//! Accepts QUIC flows, and reports the data that they deliver.

use std::collections::HashMap;
use std::convert::Infallible;
use std::net::UdpSocket;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bytes::Bytes;
use quinn_proto::{
    Connection, ConnectionHandle, DatagramEvent, Dir, Endpoint, Event, Incoming, StreamEvent,
    StreamId, Transmit,
};

use super::socket::{Datagram, Socket};
use super::{Fingerprint, identity};
use crate::agent::{FlowEvent, Receipt};

/// A receiver's timers only retransmit handshakes and end dead connections, so they can be coarse.
const TICK: Duration = Duration::from_millis(20);
const MAX_CONNECTIONS: usize = 20_000;

pub struct Receiver {
    socket: Socket,
    endpoint: Endpoint,
    fingerprint: Fingerprint,
    connections: HashMap<ConnectionHandle, Peer>,
    buffer: Vec<u8>,
}

struct Peer {
    connection: Connection,
    connected: bool,
    /// The sender's stream, until all of it has arrived.
    stream: Option<StreamId>,
}

impl Receiver {
    /// A receiver on `socket`, which forgets a flow that is silent for `idle_timeout`.
    pub fn new(socket: UdpSocket, idle_timeout: Option<Duration>) -> Result<Self> {
        let (mut config, fingerprint) = identity::server().context("cannot make a certificate")?;
        // A flow is identified by its address, so it must not migrate.
        config.transport_config(Arc::new(super::transport(idle_timeout))).migration(false);
        Ok(Self {
            socket: Socket::new(socket).context("cannot set up the receiver's socket")?,
            endpoint: super::endpoint(Some(config)),
            fingerprint,
            connections: HashMap::new(),
            buffer: Vec::new(),
        })
    }

    /// As [`QuicSender::joining`](super::QuicSender::joining), for the ACKs.
    #[must_use]
    pub fn joining(mut self, gso: bool) -> Self {
        self.socket.gso = gso;
        self
    }

    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    /// Serves flows until the socket fails.
    pub async fn serve(mut self, mut report: impl FnMut(Receipt)) -> Result<Infallible> {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
        loop {
            tokio::select! {
                datagram = self.socket.receive(false) => {
                    let mut next = datagram.context("cannot receive")?;
                    while let Some(datagram) = next {
                        next = self.socket.next_buffered();
                        let has_more = next.as_ref().is_some_and(|next| next.from == datagram.from);
                        if let Some(handle) = self.on_datagram(datagram) {
                            self.respond(handle, has_more, &mut report);
                        }
                    }
                }
                _ = ticks.tick(), if !self.connections.is_empty() => {
                    for handle in self.expire_timers() {
                        self.respond(handle, false, &mut report);
                    }
                }
            }
            // As in `reply`, a failure to send must not end the receiver.
            let _ = self.socket.flush();
        }
    }

    /// Passes a datagram to its connection, and returns that connection.
    fn on_datagram(&mut self, datagram: Datagram) -> Option<ConnectionHandle> {
        let response = match datagram.deliver(&mut self.endpoint, &mut self.buffer)? {
            DatagramEvent::ConnectionEvent(handle, event) => {
                self.connections.get_mut(&handle)?.connection.handle_event(event);
                return Some(handle);
            }
            DatagramEvent::NewConnection(incoming) => match self.accept(incoming) {
                Ok(handle) => return Some(handle),
                Err(response) => response?,
            },
            DatagramEvent::Response(transmit) => transmit,
        };
        reply(&mut self.socket, &response, &self.buffer);
        None
    }

    fn accept(&mut self, incoming: Incoming) -> Result<ConnectionHandle, Option<Transmit>> {
        if self.connections.len() >= MAX_CONNECTIONS {
            return Err(Some(self.endpoint.refuse(incoming, &mut self.buffer)));
        }
        let accepted = self.endpoint.accept(incoming, Instant::now(), &mut self.buffer, None);
        let (handle, connection) = accepted.map_err(|error| error.response)?;
        self.connections.insert(handle, Peer { connection, connected: false, stream: None });
        Ok(handle)
    }

    fn expire_timers(&mut self) -> Vec<ConnectionHandle> {
        let now = Instant::now();
        let mut expired = Vec::new();
        for (handle, Peer { connection, .. }) in &mut self.connections {
            if connection.poll_timeout().is_some_and(|due| due <= now) {
                connection.handle_timeout(now);
                expired.push(*handle);
            }
        }
        expired
    }

    /// Polling quinn for a packet costs about as much when it has none. So if the connection
    /// `has_more` datagrams waiting, only the ACK is sent now.
    fn respond(
        &mut self,
        handle: ConnectionHandle,
        has_more: bool,
        report: &mut impl FnMut(Receipt),
    ) {
        let Some(peer) = self.connections.get_mut(&handle) else { return };
        let from = peer.connection.remote_address();
        peer.read(&mut |event| report(Receipt { from, event }));
        super::exchange_events(&mut self.endpoint, handle, &mut peer.connection);
        loop {
            self.buffer.clear();
            match peer.connection.poll_transmit(Instant::now(), 1, &mut self.buffer) {
                Some(transmit) => reply(&mut self.socket, &transmit, &self.buffer),
                None => break,
            }
            if has_more && peer.connected {
                break;
            }
        }
        if peer.connection.is_drained() {
            self.connections.remove(&handle);
        }
    }
}

/// Closes the connections, so that the senders need not wait for their idle timeout.
impl Drop for Receiver {
    fn drop(&mut self) {
        for handle in self.connections.keys().copied().collect::<Vec<_>>() {
            if let Some(peer) = self.connections.get_mut(&handle) {
                peer.connection.close(Instant::now(), 0u32.into(), Bytes::new());
            }
            self.respond(handle, false, &mut |_| {});
        }
        let _ = self.socket.flush();
    }
}

/// Errors are ignored: one unreachable sender must not end the other flows. A full socket drops the
/// reply, as a full queue on the reverse path would.
fn reply(socket: &mut Socket, transmit: &Transmit, buffer: &[u8]) {
    let _ = socket.send(transmit, buffer);
}

impl Peer {
    fn read(&mut self, report: &mut impl FnMut(FlowEvent)) {
        while let Some(event) = self.connection.poll() {
            match event {
                Event::Connected => {
                    self.connected = true;
                    report(FlowEvent::Opened);
                }
                Event::Stream(StreamEvent::Opened { dir: Dir::Uni }) => {
                    self.stream = self.connection.streams().accept(Dir::Uni);
                }
                Event::ConnectionLost { .. } if self.connected => report(FlowEvent::Closed),
                _ => {}
            }
        }
        let Some(id) = self.stream else { return };
        let mut stream = self.connection.recv_stream(id);
        // Unordered reads keep no data in memory behind a lost packet.
        let Ok(mut chunks) = stream.read(false) else { return };
        while let Ok(chunk) = chunks.next(usize::MAX) {
            let Some(chunk) = chunk else {
                self.stream = None;
                report(FlowEvent::Complete);
                break;
            };
            report(FlowEvent::Data(chunk.bytes.len() as u64));
        }
        // The caller sends whatever is due in any case.
        let _ = chunks.finalize();
    }
}
