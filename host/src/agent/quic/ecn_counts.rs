//! Reads the ECN counts of each ACK frame, between decryption and quinn.
//!
//! A QUIC receiver reports running totals of ECT(0), ECT(1) and CE packets (RFC 9000, section
//! 19.3.2), so a lost ACK loses no mark. But quinn does not expose the totals, and treats any
//! ECT(1) as a fault of the path. The sender therefore wraps the connection's keys. It records the
//! CE count, and for a flow that sends ECT(1) swaps the other two, which keeps quinn's ECN
//! validation in force. What goes over the wire is plain QUIC.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::BytesMut;
use quinn_proto::coding::Codec;
use quinn_proto::crypto::{
    ClientConfig, CryptoError, ExportKeyingMaterialError, HeaderKey, KeyPair, Keys, PacketKey,
    Session,
};
use quinn_proto::transport_parameters::TransportParameters;
use quinn_proto::{ConnectError, ConnectionId, Side, TransportError, VarInt};

const ACK_WITH_ECN: u64 = 0x03;
/// PADDING, PING, HANDSHAKE_DONE and IMMEDIATE_ACK: all that quinn puts before an ACK frame.
const EMPTY_FRAMES: [u64; 4] = [0x00, 0x01, 0x1e, 0x1f];
/// Set in handshake packets, which have separate totals.
const LONG_HEADER: u8 = 0x80;

#[derive(Clone)]
pub(super) struct EcnCounts {
    /// The receiver's CE count for data packets.
    pub marks: Arc<AtomicU64>,
    pub sends_ect1: bool,
}

/// A TLS configuration, session or key whose incoming packets are inspected.
struct Intercepted<T>(T, EcnCounts);

impl EcnCounts {
    pub fn intercept(self, tls: Arc<dyn ClientConfig>) -> Arc<dyn ClientConfig> {
        Arc::new(Intercepted(tls, self))
    }

    fn intercept_key(&self, keys: KeyPair<Box<dyn PacketKey>>) -> KeyPair<Box<dyn PacketKey>> {
        KeyPair { remote: Box::new(Intercepted(keys.remote, self.clone())), ..keys }
    }

    fn intercept_keys(&self, keys: Keys) -> Keys {
        Keys { packet: self.intercept_key(keys.packet), ..keys }
    }

    fn read(&self, header: &[u8], frames: &mut [u8]) {
        let Some((ect0, ect1, marks)) = find_counts(frames) else { return };
        if header.first().is_some_and(|first| first & LONG_HEADER == 0) {
            self.marks.fetch_max(marks, Ordering::Relaxed);
        }
        if self.sends_ect1 {
            frames[ect0.start..ect1.end].rotate_left(ect0.len());
        }
    }
}

/// The byte ranges of the ECT(0) and ECT(1) counts in a packet, and the CE count.
fn find_counts(frames: &[u8]) -> Option<(Range<usize>, Range<usize>, u64)> {
    let mut rest = frames;
    let mut numbers = std::iter::from_fn(|| {
        let start = frames.len() - rest.len();
        let number = VarInt::decode(&mut rest).ok()?.into_inner();
        Some((number, start..frames.len() - rest.len()))
    });
    numbers
        .find(|(kind, _)| !EMPTY_FRAMES.contains(kind))
        .filter(|(kind, _)| *kind == ACK_WITH_ECN)?;
    // Largest Acknowledged, ACK Delay and ACK Range Count; then the first range and the others.
    let (ranges, _) = numbers.nth(2)?;
    numbers.nth(usize::try_from(2 * ranges).ok()?)?;
    Some((numbers.next()?.1, numbers.next()?.1, numbers.next()?.0))
}

impl PacketKey for Intercepted<Box<dyn PacketKey>> {
    fn decrypt(
        &self,
        packet: u64,
        header: &[u8],
        frames: &mut BytesMut,
    ) -> Result<(), CryptoError> {
        self.0.decrypt(packet, header, frames).map(|()| self.1.read(header, frames))
    }

    fn encrypt(&self, packet: u64, buffer: &mut [u8], header_len: usize) {
        self.0.encrypt(packet, buffer, header_len);
    }

    fn tag_len(&self) -> usize {
        self.0.tag_len()
    }

    fn confidentiality_limit(&self) -> u64 {
        self.0.confidentiality_limit()
    }

    fn integrity_limit(&self) -> u64 {
        self.0.integrity_limit()
    }
}

impl ClientConfig for Intercepted<Arc<dyn ClientConfig>> {
    fn start_session(
        self: Arc<Self>,
        version: u32,
        server_name: &str,
        parameters: &TransportParameters,
    ) -> Result<Box<dyn Session>, ConnectError> {
        let session = self.0.clone().start_session(version, server_name, parameters)?;
        Ok(Box::new(Intercepted(session, self.1.clone())))
    }
}

/// The first three methods return keys. The rest only delegate.
impl Session for Intercepted<Box<dyn Session>> {
    fn initial_keys(&self, id: &ConnectionId, side: Side) -> Keys {
        self.1.intercept_keys(self.0.initial_keys(id, side))
    }

    fn write_handshake(&mut self, buffer: &mut Vec<u8>) -> Option<Keys> {
        self.0.write_handshake(buffer).map(|keys| self.1.intercept_keys(keys))
    }

    fn next_1rtt_keys(&mut self) -> Option<KeyPair<Box<dyn PacketKey>>> {
        self.0.next_1rtt_keys().map(|keys| self.1.intercept_key(keys))
    }

    fn handshake_data(&self) -> Option<Box<dyn Any>> {
        self.0.handshake_data()
    }

    fn peer_identity(&self) -> Option<Box<dyn Any>> {
        self.0.peer_identity()
    }

    fn early_crypto(&self) -> Option<(Box<dyn HeaderKey>, Box<dyn PacketKey>)> {
        self.0.early_crypto()
    }

    fn early_data_accepted(&self) -> Option<bool> {
        self.0.early_data_accepted()
    }

    fn is_handshaking(&self) -> bool {
        self.0.is_handshaking()
    }

    fn read_handshake(&mut self, buffer: &[u8]) -> Result<bool, TransportError> {
        self.0.read_handshake(buffer)
    }

    fn transport_parameters(&self) -> Result<Option<TransportParameters>, TransportError> {
        self.0.transport_parameters()
    }

    fn is_valid_retry(&self, id: &ConnectionId, header: &[u8], payload: &[u8]) -> bool {
        self.0.is_valid_retry(id, header, payload)
    }

    fn export_keying_material(
        &self,
        output: &mut [u8],
        label: &[u8],
        context: &[u8],
    ) -> Result<(), ExportKeyingMaterialError> {
        self.0.export_keying_material(output, label, context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A PING, and an ACK of two ranges with the counts ECT(0) = 0, ECT(1) = 300 and CE = 7.
    const PACKET: [u8; 13] = [0x01, 0x03, 0x41, 0x40, 9, 1, 5, 0, 3, 0, 0x41, 0x2c, 7];

    #[test]
    fn the_ce_count_is_read_the_ect_counts_are_swapped_and_a_truncated_frame_is_ignored() {
        let counts = EcnCounts { marks: Arc::default(), sends_ect1: true };
        for length in 0..PACKET.len() {
            assert_eq!(find_counts(&PACKET[..length]), None);
        }
        counts.read(&[LONG_HEADER], &mut PACKET.clone());
        assert_eq!(counts.marks.load(Ordering::Relaxed), 0);
        let mut packet = PACKET;
        counts.read(&[0x40], &mut packet);
        assert_eq!(packet[9..], [0x41, 0x2c, 0, 7]);
        assert_eq!(counts.marks.load(Ordering::Relaxed), 7);
    }
}
