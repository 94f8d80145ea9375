//! Super-frames: up to 64 KB of one TCP or UDP flow, behind a single set of headers.
//!
//! Splitting copies no payload. Any run of a super-frame's packets is a slice of it, behind headers
//! that are rewritten as Linux's own segmentation would write them.

use std::ops::Range;

use etherparse::{IpNumber, Ipv6Header, TcpHeaderSlice, UdpHeader};

use super::headers::set_ipv4_word;
use super::{Headers, Offload, checksum, put_word, word_at};

const TCP_SEQUENCE: usize = 4;
const TCP_FLAGS: usize = 13;
const TCP_CHECKSUM: u16 = 16;
const FIN_AND_PSH: u8 = 0x09;
const CWR: u8 = 0x80;
const UDP_LENGTH: usize = 4;
const UDP_CHECKSUM: u16 = 6;

/// How a super-frame divides into packets.
#[derive(Clone, Copy, Debug)]
pub struct SuperFrame {
    offload: Offload,
    ip_start: usize,
    payload_start: usize,
    payload_length: usize,
    is_ipv4: bool,
    /// The sum of the pseudo-header, without its length.
    pseudo_sum: u16,
}

impl SuperFrame {
    /// None for a single packet, and for what only the kernel can split, such as a tunnel's frame.
    pub fn of(frame: &[u8], headers: &Headers, offload: Offload) -> Option<Self> {
        let end = headers.ip_start + headers.size as usize;
        let transport = frame.get(headers.transport_start..end)?;
        let (header_length, checksum_offset) =
            match (offload.split_kind & !Offload::SPLIT_CWR, IpNumber(headers.flow.protocol)) {
                (Offload::SPLIT_TCP_V4 | Offload::SPLIT_TCP_V6, IpNumber::TCP) => {
                    (TcpHeaderSlice::from_slice(transport).ok()?.slice().len(), TCP_CHECKSUM)
                }
                (Offload::SPLIT_UDP, IpNumber::UDP) => (UdpHeader::LEN, UDP_CHECKSUM),
                _ => return None,
            };
        let payload_start = headers.transport_start + header_length;
        let payload_length = end.checked_sub(payload_start)?;
        let ours = Offload {
            flags: Offload::NEEDS_CHECKSUM,
            header_length: payload_start.try_into().ok()?,
            checksum_start: headers.transport_start as u16,
            checksum_offset,
            ..offload
        };
        if !(1..payload_length).contains(&offload.segment_size.into())
            || headers.fragment.is_some()
            || offload.needs_checksum() && offload.checksum_start != ours.checksum_start
        {
            return None;
        }
        let is_ipv4 = headers.flow.source.is_ipv4();
        let pseudo_sum = if offload.needs_checksum() {
            // The sender's sum knows the final address behind a routing header.
            let length = u16::try_from(transport.len()).ok()?;
            checksum::replace(word_at(transport, checksum_offset.into()), length, 0)
        } else {
            let addresses = &frame[headers.ip_start..][if is_ipv4 { 12..20 } else { 8..40 }];
            checksum::add(!checksum::of(addresses), headers.flow.protocol.into())
        };
        let ip_start = headers.ip_start;
        Some(Self { offload: ours, ip_start, payload_start, payload_length, is_ipv4, pseudo_sum })
    }

    #[inline]
    pub fn packets(&self) -> u32 {
        self.payload_length.div_ceil(self.offload.segment_size.into()) as u32
    }

    /// The IP bytes of some of the packets, each with its own headers.
    #[inline]
    pub fn size(&self, packets: Range<u32>) -> u32 {
        (packets.len() * (self.payload_start - self.ip_start) + self.payload(packets).len()) as u32
    }

    /// Where the payload of some of the packets lies in the frame.
    #[inline]
    pub fn payload(&self, packets: Range<u32>) -> Range<usize> {
        let offset = |packet: u32| {
            let before = packet as usize * usize::from(self.offload.segment_size);
            self.payload_start + before.min(self.payload_length)
        };
        offset(packets.start)..offset(packets.end)
    }

    /// Appends to `out` the [`Offload`] and the headers that go in front of [`Self::payload`].
    pub fn write_head(&self, frame: &[u8], packets: Range<u32>, out: &mut Vec<u8>) {
        let mut offload = self.offload;
        let is_cwr_cleared = packets.start > 0 && offload.split_kind & Offload::SPLIT_CWR != 0;
        if packets.len() == 1 {
            (offload.split_kind, offload.segment_size) = (0, 0);
        } else if is_cwr_cleared {
            offload.split_kind &= !Offload::SPLIT_CWR;
        }
        out.extend_from_slice(&offload.to_bytes());
        let start = out.len();
        out.extend_from_slice(&frame[..self.payload_start]);

        let payload = self.payload(packets.clone());
        let ip = &mut out[start + self.ip_start..];
        let ip_length = ip.len() + payload.len();
        if self.is_ipv4 {
            set_ipv4_word(ip, 2, ip_length as u16);
            set_ipv4_word(ip, 4, word_at(ip, 4).wrapping_add(packets.start as u16));
        } else {
            put_word(ip, 4, (ip_length - Ipv6Header::LEN) as u16);
        }

        let transport = &mut out[start + usize::from(offload.checksum_start)..];
        let length = (transport.len() + payload.len()) as u16;
        put_word(transport, offload.checksum_offset.into(), checksum::add(self.pseudo_sum, length));
        if offload.checksum_offset == UDP_CHECKSUM {
            return put_word(transport, UDP_LENGTH, length);
        }
        let sequence = transport[TCP_SEQUENCE..].first_chunk_mut().expect("TCP's header is whole");
        let skipped = (payload.start - self.payload_start) as u32;
        *sequence = u32::from_be_bytes(*sequence).wrapping_add(skipped).to_be_bytes();
        if packets.end < self.packets() {
            transport[TCP_FLAGS] &= !FIN_AND_PSH;
        }
        if is_cwr_cleared {
            transport[TCP_FLAGS] &= !CWR;
        }
    }
}
