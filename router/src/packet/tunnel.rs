//! The outer headers of a tunnelled GSO packet: VXLAN, Geneve, plain GRE or IP in IP.

use etherparse::{IpNumber, Ipv4Header, Ipv6Header, UdpHeader};

use super::ip_header::IpHeader;
use super::{Headers, Offload, UDP_CHECKSUM, UDP_LENGTH, checksum, read_u16, write_u16};

#[derive(Clone, Copy, Debug)]
pub(super) struct Tunnel {
    pub outer: IpHeader,
    udp_start: Option<usize>,
}

impl Tunnel {
    /// Returns the tunnel, the inner IP header and its protocol. Linux reports only where the inner
    /// TCP or UDP header starts, so this looks for an IP header of the right length that ends
    /// there.
    pub fn of(
        frame: &[u8],
        outer: &Headers,
        offload: Offload,
    ) -> Option<(Self, IpHeader, IpNumber)> {
        let transport_start = usize::from(offload.checksum_start);
        let between = frame.get(outer.transport_start..transport_start)?;
        let (udp_start, own_header) = match IpNumber(outer.flow.protocol) {
            IpNumber::UDP => (Some(outer.transport_start), UdpHeader::LEN),
            // With its checksum bit set, GRE would need more than new lengths.
            IpNumber::GRE if between.first()? & 0x80 == 0 => (None, 4),
            IpNumber::IPV4 | IpNumber::IPV6 => (None, 0),
            _ => return None,
        };
        let between = between.get(own_header..)?;
        let carried = (outer.ip_start + outer.size as usize).checked_sub(transport_start)?;
        let v4 = between.last_chunk::<{ Ipv4Header::MIN_LEN }>().and_then(|ip| {
            let fits = ip[0] == 0x45 && usize::from(read_u16(ip, 2)) == ip.len() + carried;
            fits.then_some((ip.len(), true, ip[9]))
        });
        let v6 = between.last_chunk::<{ Ipv6Header::LEN }>().and_then(|ip| {
            (ip[0] >> 4 == 6 && usize::from(read_u16(ip, 4)) == carried).then_some((
                ip.len(),
                false,
                ip[6],
            ))
        });
        let (length, is_ipv4, protocol) = v4.or(v6)?;
        let inner = IpHeader { start: transport_start - length, is_ipv4 };
        Some((Self { outer: IpHeader::of(outer), udp_start }, inner, IpNumber(protocol)))
    }

    /// Rewrites the outer headers in `head` for segment `index`. The inner ones must be done first.
    pub fn rewrite(&self, head: &mut [u8], payload_length: usize, index: u32, inner: Offload) {
        self.outer.rewrite(head, payload_length, index);
        let Some(udp_start) = self.udp_start else { return };
        let length = (head.len() - udp_start + payload_length) as u16;
        write_u16(head, udp_start + UDP_LENGTH, length);
        let field = udp_start + usize::from(UDP_CHECKSUM);
        if read_u16(head, field) == 0 {
            return;
        }
        // Local checksum offload: once its own checksum is complete, the inner segment sums to the
        // complement of what that field holds now, so the payload need not be read.
        let inner_start = usize::from(inner.checksum_start);
        let inner_sum = !read_u16(head, inner_start + usize::from(inner.checksum_offset));
        let pseudo_sum = checksum::add(self.outer.pseudo_sum(head, IpNumber::UDP), length);
        write_u16(head, field, checksum::add(pseudo_sum, inner_sum));
        Offload { checksum_start: udp_start as u16, checksum_offset: UDP_CHECKSUM, ..inner }
            .finish_checksum(&mut head[..inner_start]);
    }
}
