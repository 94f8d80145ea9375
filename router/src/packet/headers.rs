//! Parses the IP packet in a frame, and sets CE in it.

use etherparse::{
    EtherType, Ethernet2HeaderSlice, IpNumber, Ipv6ExtensionSlice, LaxIpSlice,
    SingleVlanHeaderSlice,
};

use super::{ETHERNET_HEADER, FlowKey, checksum, read_u16, write_u16};
use crate::queue::Ecn;

/// The fields of an IPv4 or IPv6 packet that the router uses. Offsets are from the frame's start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Headers {
    pub ip_start: usize,
    /// Where the IP header ends, with its options and extensions.
    pub transport_start: usize,
    /// The IP bytes that the frame holds, without Ethernet's padding.
    pub size: u32,
    pub ecn: Ecn,
    pub dscp: u8,
    pub flow: FlowKey,
    pub fragment: Option<Fragment>,
}

/// An IP fragment. Only the first fragment of a datagram carries the ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    pub datagram: u32,
    pub is_first: bool,
}

/// Parses the IP packet in an Ethernet frame, behind any number of VLAN tags. The frame may be
/// truncated anywhere after the IP header.
#[inline]
pub fn parse(frame: &[u8]) -> Option<Headers> {
    let (ether_type, ip_start) = skip_tags(frame)?;
    let (ip, _) = LaxIpSlice::from_slice(&frame[ip_start..]).ok()?;
    let (class, fragment) = match (&ip, ether_type) {
        (LaxIpSlice::Ipv4(v4), EtherType::IPV4) => {
            let header = v4.header();
            let fragment = header.is_fragmenting_payload().then(|| Fragment {
                datagram: header.identification().into(),
                is_first: header.fragments_offset().value() == 0,
            });
            (header.dcp().value() << 2 | header.ecn().value(), fragment)
        }
        (LaxIpSlice::Ipv6(v6), EtherType::IPV6) => {
            let fragment =
                v6.extensions().clone().into_iter().find_map(|extension| match extension {
                    Ipv6ExtensionSlice::Fragment(header) if header.is_fragmenting_payload() => {
                        let is_first = header.fragment_offset().value() == 0;
                        Some(Fragment { datagram: header.identification(), is_first })
                    }
                    _ => None,
                });
            (v6.header().traffic_class(), fragment)
        }
        _ => return None,
    };
    let (protocol, payload) = (ip.payload().ip_number, ip.payload().payload);
    let carries_ports = has_ports(protocol)
        && payload.len() >= 4
        && fragment.is_none_or(|fragment| fragment.is_first);
    let transport_start = payload.as_ptr().addr() - frame.as_ptr().addr();
    Some(Headers {
        ip_start,
        transport_start,
        size: (transport_start - ip_start + payload.len()) as u32,
        ecn: Ecn::from_bits(class),
        dscp: class >> 2,
        flow: FlowKey {
            source: ip.source_addr(),
            destination: ip.destination_addr(),
            protocol: protocol.0,
            ports: carries_ports.then(|| (read_u16(payload, 0), read_u16(payload, 2))),
        },
        fragment,
    })
}

/// Sets CE if the packet is ECN-capable (RFC 3168, section 5), and returns whether it is. Any other
/// frame is left unchanged.
pub fn mark(frame: &mut [u8]) -> bool {
    let markable = parse(frame).filter(|headers| headers.ecn.is_capable());
    markable.inspect(|headers| headers.set_ce(frame)).is_some()
}

/// The EtherType behind any VLAN tags, and the offset of the payload.
#[inline]
fn skip_tags(frame: &[u8]) -> Option<(EtherType, usize)> {
    let (mut ether_type, mut start) =
        (Ethernet2HeaderSlice::from_slice(frame).ok()?.ether_type(), ETHERNET_HEADER);
    while let EtherType::VLAN_TAGGED_FRAME
    | EtherType::PROVIDER_BRIDGING
    | EtherType::VLAN_DOUBLE_TAGGED_FRAME = ether_type
    {
        let tag = SingleVlanHeaderSlice::from_slice(&frame[start..]).ok()?;
        (ether_type, start) = (tag.ether_type(), start + tag.slice().len());
    }
    Some((ether_type, start))
}

fn has_ports(protocol: IpNumber) -> bool {
    matches!(
        protocol,
        IpNumber::TCP | IpNumber::UDP | IpNumber::DCCP | IpNumber::SCTP | IpNumber::UDP_LITE
    )
}

impl Headers {
    /// Sets CE in the frame that these headers came from.
    #[inline]
    pub(crate) fn set_ce(&self, frame: &mut [u8]) {
        let ip = &mut frame[self.ip_start..];
        if self.flow.source.is_ipv4() {
            set_ipv4_word(ip, 0, read_u16(ip, 0) | 0x0003);
        } else {
            ip[1] |= 0x30;
        }
    }
}

/// Changes a 16-bit word of an IPv4 header and updates the checksum incrementally, so that a bad
/// checksum stays bad.
#[inline]
pub(super) fn set_ipv4_word(ip: &mut [u8], at: usize, word: u16) {
    const CHECKSUM: usize = 10;
    write_u16(ip, CHECKSUM, !checksum::replace(!read_u16(ip, CHECKSUM), read_u16(ip, at), word));
    write_u16(ip, at, word);
}

/// Whether a frame is ARP, or a neighbour solicitation or advertisement (RFC 4861).
#[inline]
pub fn is_address_resolution(frame: &[u8], headers: Option<&Headers>) -> bool {
    match headers {
        None => skip_tags(frame).is_some_and(|(ether_type, _)| ether_type == EtherType::ARP),
        Some(headers) => {
            headers.flow.protocol == IpNumber::IPV6_ICMP.0
                && headers.fragment.is_none()
                && matches!(frame.get(headers.transport_start), Some(135 | 136))
        }
    }
}
