//! Accepts flows, and counts what they bring.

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

/// A receiver's timers only repeat a lost handshake and end dead connections, so they can be coarse.
const TICK: Duration = Duration::from_millis(20);
const MOST_CONNECTIONS: usize = 20_000;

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
        // A flow is known by its address, so that must not change.
        config.transport_config(Arc::new(super::transport(idle_timeout))).migration(false);
        Ok(Self {
            socket: Socket::new(socket).context("cannot set up the receiver's socket")?,
            endpoint: super::endpoint(Some(config)),
            fingerprint,
            connections: HashMap::new(),
            buffer: Vec::new(),
        })
    }

    /// As [`QuicSender::joining`](super::QuicSender::joining), for the acknowledgements.
    #[must_use]
    pub fn joining(mut self, joins: bool) -> Self {
        self.socket.joins = joins;
        self
    }

    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    /// Serves for ever, unless the socket fails.
    pub async fn serve(mut self, mut tell: impl FnMut(Receipt)) -> Result<Infallible> {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
        loop {
            tokio::select! {
                datagram = self.socket.receive(false) => {
                    let mut next = datagram.context("cannot receive")?;
                    while let Some(datagram) = next {
                        next = self.socket.next_read();
                        let has_more = next.as_ref().is_some_and(|next| next.from == datagram.from);
                        if let Some(handle) = self.take(datagram) {
                            self.answer(handle, has_more, &mut tell);
                        }
                    }
                }
                _ = ticks.tick(), if !self.connections.is_empty() => {
                    for handle in self.expire_timers() {
                        self.answer(handle, false, &mut tell);
                    }
                }
            }
            // As in `reply`, a failure is not the receiver's trouble.
            let _ = self.socket.flush();
        }
    }

    /// Gives a datagram to its connection, and says which that is.
    fn take(&mut self, datagram: Datagram) -> Option<ConnectionHandle> {
        let refusal = match datagram.deliver(&mut self.endpoint, &mut self.buffer)? {
            DatagramEvent::ConnectionEvent(handle, event) => {
                self.connections.get_mut(&handle)?.connection.handle_event(event);
                return Some(handle);
            }
            DatagramEvent::NewConnection(incoming) => match self.accept(incoming) {
                Ok(handle) => return Some(handle),
                Err(refusal) => refusal?,
            },
            DatagramEvent::Response(transmit) => transmit,
        };
        reply(&mut self.socket, &refusal, &self.buffer);
        None
    }

    fn accept(&mut self, incoming: Incoming) -> Result<ConnectionHandle, Option<Transmit>> {
        if self.connections.len() >= MOST_CONNECTIONS {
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

    /// Asking quinn for a packet costs about as much when it has none. So if the connection
    /// `has_more` to be answered at once, what follows the acknowledgement waits for that.
    fn answer(&mut self, handle: ConnectionHandle, has_more: bool, tell: &mut impl FnMut(Receipt)) {
        let Some(peer) = self.connections.get_mut(&handle) else { return };
        let from = peer.connection.remote_address();
        peer.read(&mut |event| tell(Receipt { from, event }));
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

/// Tells the senders, which would otherwise wait for their timeout.
impl Drop for Receiver {
    fn drop(&mut self) {
        for handle in self.connections.keys().copied().collect::<Vec<_>>() {
            if let Some(peer) = self.connections.get_mut(&handle) {
                peer.connection.close(Instant::now(), 0u32.into(), Bytes::new());
            }
            self.answer(handle, false, &mut |_| {});
        }
        let _ = self.socket.flush();
    }
}

/// A sender that cannot be reached is that flow's trouble, and must not end the others. A full
/// socket loses the reply, as a full queue on the way back would.
fn reply(socket: &mut Socket, transmit: &Transmit, buffer: &[u8]) {
    let _ = socket.send(transmit, buffer);
}

impl Peer {
    fn read(&mut self, tell: &mut impl FnMut(FlowEvent)) {
        while let Some(event) = self.connection.poll() {
            match event {
                Event::Connected => {
                    self.connected = true;
                    tell(FlowEvent::Opened);
                }
                Event::Stream(StreamEvent::Opened { dir: Dir::Uni }) => {
                    self.stream = self.connection.streams().accept(Dir::Uni);
                }
                Event::ConnectionLost { .. } if self.connected => tell(FlowEvent::Closed),
                _ => {}
            }
        }
        let Some(id) = self.stream else { return };
        let mut stream = self.connection.recv_stream(id);
        // Read out of order, nothing waits in memory for a lost packet.
        let Ok(mut chunks) = stream.read(false) else { return };
        while let Ok(chunk) = chunks.next(usize::MAX) {
            let Some(chunk) = chunk else {
                self.stream = None;
                tell(FlowEvent::Complete);
                break;
            };
            tell(FlowEvent::Data(chunk.bytes.len() as u64));
        }
        // The caller sends whatever is due in any case.
        let _ = chunks.finalize();
    }
}
