//! Coalescing, as in GRO: merges segments of one TCP flow into a GSO packet, but only if Linux
//! would segment that into exactly the same packets again.

use etherparse::{EtherType, IpNumber, Ipv4Header, Ipv6Header, TcpHeaderSlice};

use super::ip_header::IpHeader;
use super::{ETHERNET_HEADER, Offload, TCP_CHECKSUM, TCP_FLAGS, checksum, read_u16, write_u16};

/// Segmentation sets this flag only in the last segment.
const PSH: u8 = 0x08;
/// Segmentation copies these flags to every segment.
const ACK_AND_ECE: u8 = 0x50;

/// A single TCP segment with a payload, and with no VLAN tag, IP option or padding.
#[derive(Clone, Copy)]
pub struct Coalescible<'a> {
    offload: Offload,
    frame: &'a [u8],
    ip: IpHeader,
    tcp_start: usize,
    payload_start: usize,
    sequence: u32,
}

impl<'a> Coalescible<'a> {
    /// `bytes` have the offload header in front.
    #[inline]
    pub fn of(bytes: &'a [u8]) -> Option<Self> {
        let (offload, frame) = bytes.split_first_chunk()?;
        let offload = Offload::from_bytes(offload);
        let ip = frame.get(ETHERNET_HEADER..)?.first_chunk::<{ Ipv4Header::MIN_LEN }>()?;
        let (is_ipv4, ip_length, size, protocol) = match EtherType(read_u16(frame, 12)) {
            // With no options, and not a fragment.
            EtherType::IPV4 if ip[0] == 0x45 && read_u16(ip, 6) & 0x3fff == 0 => {
                (true, ip.len(), usize::from(read_u16(ip, 2)), ip[9])
            }
            EtherType::IPV6 if ip[0] >> 4 == 6 => {
                (false, Ipv6Header::LEN, Ipv6Header::LEN + usize::from(read_u16(ip, 4)), ip[6])
            }
            _ => return None,
        };
        let tcp_start = ETHERNET_HEADER + ip_length;
        let tcp = TcpHeaderSlice::from_slice(frame.get(tcp_start..)?).ok()?;
        let payload_start = tcp_start + tcp.slice().len();
        let is_eligible = IpNumber(protocol) == IpNumber::TCP
            && offload.gso_type == 0
            && frame.len() == ETHERNET_HEADER + size
            && frame.len() > payload_start
            && tcp.slice()[TCP_FLAGS] & !(ACK_AND_ECE | PSH) == 0;
        let (ip, sequence) = (IpHeader { start: ETHERNET_HEADER, is_ipv4 }, tcp.sequence_number());
        is_eligible.then_some(Self { offload, frame, ip, tcp_start, payload_start, sequence })
    }

    /// Appends to `out` a GSO packet of this segment and as many of the `next` as can follow it,
    /// and returns the number of segments. If none can follow, it appends nothing and returns 1.
    pub fn coalesce(self, next: impl Iterator<Item = Self>, out: &mut Vec<u8>) -> usize {
        let (start, mut last, mut count) = (out.len(), self, 1);
        let max_segments =
            usize::from(u16::MAX).saturating_sub(self.frame.len()) / self.payload().len();
        for packet in next.take(max_segments) {
            // Only the last may be shorter than the first.
            let can_follow = last.frame.len() == self.frame.len()
                && packet.follows(&last)
                && packet.has_valid_checksums()
                && (count > 1 || self.has_valid_checksums());
            if !can_follow {
                break;
            }
            if count == 1 {
                out.extend_from_slice(&self.gso_offload().to_bytes());
                out.extend_from_slice(self.frame);
            }
            out.extend_from_slice(packet.payload());
            (last, count) = (packet, count + 1);
        }
        if count > 1 {
            let frame = &mut out[start + Offload::LENGTH..];
            self.ip.rewrite(frame, 0, 0);
            let tcp = &mut frame[self.tcp_start..];
            write_u16(tcp, TCP_CHECKSUM.into(), self.pseudo_sum(tcp.len()));
            tcp[TCP_FLAGS] = last.tcp()[TCP_FLAGS];
        }
        count
    }

    pub fn has_partial_checksum(&self) -> bool {
        self.offload.needs_checksum()
    }

    fn tcp(&self) -> &'a [u8] {
        &self.frame[self.tcp_start..]
    }

    fn payload(&self) -> &'a [u8] {
        &self.frame[self.payload_start..]
    }

    /// Whether segmentation would write these headers after those of `last`, apart from checksums.
    #[inline]
    fn follows(&self, last: &Self) -> bool {
        let is_next = self.sequence == last.sequence.wrapping_add(last.payload().len() as u32)
            && self.payload_start == last.payload_start
            && self.frame.len() <= last.frame.len()
            && self.tcp()[TCP_FLAGS] & !PSH == last.tcp()[TCP_FLAGS];
        if !is_next {
            return false;
        }
        let same = |from: usize, to: usize| self.frame[from..to] == last.frame[from..to];
        let (ip, tcp) = (self.ip.start, self.tcp_start);
        // All but lengths, checksums, the sequence number, the flags and IPv4's identification.
        let ip_follows = if self.ip.is_ipv4 {
            read_u16(self.frame, ip + 4) == read_u16(last.frame, ip + 4).wrapping_add(1)
                && same(0, ip + 2)
                && same(ip + 6, ip + 10)
                && same(ip + 12, tcp + 4)
        } else {
            same(0, ip + 4) && same(ip + 6, tcp + 4)
        };
        ip_follows
            && same(tcp + 8, tcp + TCP_FLAGS)
            && same(tcp + 14, tcp + 16)
            && same(tcp + 18, self.payload_start)
    }

    /// Linux recomputes the checksums, which must not repair a corrupted packet. A checksum of zero
    /// has two encodings, and Linux might choose the other.
    fn has_valid_checksums(&self) -> bool {
        let is_zero = |field| matches!(field, 0 | 0xffff);
        let ip = &self.frame[self.ip.start..self.tcp_start];
        if self.ip.is_ipv4 && (checksum::of(ip) != 0 || is_zero(read_u16(ip, 10))) {
            return false;
        }
        let field = read_u16(self.tcp(), TCP_CHECKSUM.into());
        let pseudo_sum = self.pseudo_sum(self.tcp().len());
        if self.has_partial_checksum() {
            let place = (self.offload.checksum_start.into(), self.offload.checksum_offset);
            return place == (self.tcp_start, TCP_CHECKSUM) && field == pseudo_sum;
        }
        !is_zero(field) && checksum::of(self.tcp()) == pseudo_sum
    }

    fn pseudo_sum(&self, length: usize) -> u16 {
        checksum::add(self.ip.pseudo_sum(self.frame, IpNumber::TCP), length as u16)
    }

    fn gso_offload(&self) -> Offload {
        Offload {
            flags: Offload::NEEDS_CHECKSUM,
            gso_type: if self.ip.is_ipv4 { Offload::GSO_TCPV4 } else { Offload::GSO_TCPV6 },
            header_length: self.payload_start as u16,
            gso_size: self.payload().len() as u16,
            checksum_start: self.tcp_start as u16,
            checksum_offset: TCP_CHECKSUM,
        }
    }
}
