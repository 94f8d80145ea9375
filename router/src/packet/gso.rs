//! GSO packets: up to 64 KB of one TCP or UDP flow, behind a single set of headers.
//!
//! Segmentation copies no payload. Any range of segments is a slice of the GSO packet, behind
//! headers that are rewritten as Linux's own segmentation would write them.

use std::ops::Range;

use etherparse::{IpNumber, TcpHeaderSlice, UdpHeader};

use super::ip_header::IpHeader;
use super::tunnel::Tunnel;
use super::{
    Headers, Offload, TCP_CHECKSUM, TCP_FLAGS, UDP_CHECKSUM, UDP_LENGTH, checksum, read_u16,
    write_u16,
};

const TCP_SEQUENCE: usize = 4;
const FIN_AND_PSH: u8 = 0x09;
const CWR: u8 = 0x80;

/// How a GSO packet divides into segments.
#[derive(Clone, Copy, Debug)]
pub struct GsoPacket {
    offload: Offload,
    tunnel: Option<Tunnel>,
    ip: IpHeader,
    payload_start: usize,
    payload_length: usize,
    pseudo_sum: u16,
}

impl GsoPacket {
    /// Returns `None` for a single packet, and for a frame that contradicts its `offload`.
    pub fn of(frame: &[u8], headers: &Headers, offload: Offload) -> Option<Self> {
        let transport_start = if offload.needs_checksum() {
            offload.checksum_start.into()
        } else {
            headers.transport_start
        };
        let (tunnel, ip, protocol) = if transport_start == headers.transport_start {
            (None, IpHeader::of(headers), IpNumber(headers.flow.protocol))
        } else {
            Tunnel::of(frame, headers, offload)
                .map(|(tunnel, ip, protocol)| (Some(tunnel), ip, protocol))?
        };
        let transport = frame.get(transport_start..headers.ip_start + headers.size as usize)?;
        let (header_length, checksum_offset) =
            match (offload.gso_type & !Offload::GSO_ECN, protocol) {
                (Offload::GSO_TCPV4 | Offload::GSO_TCPV6, IpNumber::TCP) => {
                    (TcpHeaderSlice::from_slice(transport).ok()?.slice().len(), TCP_CHECKSUM)
                }
                (Offload::GSO_UDP_L4, IpNumber::UDP) => (UdpHeader::LEN, UDP_CHECKSUM),
                _ => return None,
            };
        let payload_start = transport_start + header_length;
        let payload_length = transport.len().checked_sub(header_length)?;
        if !(1..payload_length).contains(&offload.gso_size.into()) || headers.fragment.is_some() {
            return None;
        }
        let pseudo_sum = if offload.needs_checksum() {
            // Reuse the sender's sum, which has the final destination if there is a routing header.
            let length = u16::try_from(transport.len()).ok()?;
            checksum::replace(read_u16(transport, checksum_offset.into()), length, 0)
        } else {
            ip.pseudo_sum(frame, protocol)
        };
        let offload = Offload {
            flags: Offload::NEEDS_CHECKSUM,
            header_length: payload_start.try_into().ok()?,
            checksum_start: transport_start as u16,
            checksum_offset,
            ..offload
        };
        Some(Self { offload, tunnel, ip, payload_start, payload_length, pseudo_sum })
    }

    /// If so, its segments must be sent one by one: a packet socket accepts no tunnelled GSO.
    #[inline]
    pub fn is_tunnelled(&self) -> bool {
        self.tunnel.is_some()
    }

    #[inline]
    pub fn packets(&self) -> u32 {
        self.payload_length.div_ceil(self.offload.gso_size.into()) as u32
    }

    /// The IP bytes of some of the segments, each with its own headers.
    #[inline]
    pub fn size(&self, packets: Range<u32>) -> u32 {
        let ip_start = self.tunnel.map_or(self.ip, |tunnel| tunnel.outer).start;
        (packets.len() * (self.payload_start - ip_start) + self.payload(packets).len()) as u32
    }

    /// Where the payload of some of the segments lies in the frame.
    #[inline]
    pub fn payload(&self, packets: Range<u32>) -> Range<usize> {
        let offset = |packet: u32| {
            let before = packet as usize * usize::from(self.offload.gso_size);
            self.payload_start + before.min(self.payload_length)
        };
        offset(packets.start)..offset(packets.end)
    }

    /// Appends to `out` the [`Offload`] and the headers that go in front of [`Self::payload`].
    pub fn write_headers(&self, frame: &[u8], packets: Range<u32>, out: &mut Vec<u8>) {
        let mut offload = self.offload;
        let is_cwr_cleared = packets.start > 0 && offload.gso_type & Offload::GSO_ECN != 0;
        if packets.len() == 1 {
            (offload.gso_type, offload.gso_size) = (0, 0);
        } else if is_cwr_cleared {
            offload.gso_type &= !Offload::GSO_ECN;
        }
        out.extend_from_slice(&offload.to_bytes());
        let start = out.len();
        out.extend_from_slice(&frame[..self.payload_start]);

        let (head, payload) = (&mut out[start..], self.payload(packets.clone()));
        self.ip.rewrite(head, payload.len(), packets.start);
        let transport = &mut head[offload.checksum_start.into()..];
        let length = (transport.len() + payload.len()) as u16;
        write_u16(
            transport,
            offload.checksum_offset.into(),
            checksum::add(self.pseudo_sum, length),
        );
        if offload.checksum_offset == UDP_CHECKSUM {
            write_u16(transport, UDP_LENGTH, length);
        } else {
            let sequence =
                transport[TCP_SEQUENCE..].first_chunk_mut().expect("the header is whole");
            let skipped = (payload.start - self.payload_start) as u32;
            *sequence = u32::from_be_bytes(*sequence).wrapping_add(skipped).to_be_bytes();
            transport[TCP_FLAGS] &= if packets.end < self.packets() { !FIN_AND_PSH } else { !0 };
            transport[TCP_FLAGS] &= if is_cwr_cleared { !CWR } else { !0 };
        }
        if let Some(tunnel) = &self.tunnel {
            tunnel.rewrite(head, payload.len(), packets.start, offload);
        }
    }
}
