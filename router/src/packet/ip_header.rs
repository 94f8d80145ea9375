//! The IP header fields that segmentation rewrites, in an inner or an outer header.

use etherparse::{IpNumber, Ipv6Header};

use super::headers::set_ipv4_word;
use super::{Headers, checksum, read_u16, write_u16};

/// Where an IP header is in a frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct IpHeader {
    pub start: usize,
    pub is_ipv4: bool,
}

impl IpHeader {
    pub fn of(headers: &Headers) -> Self {
        Self { start: headers.ip_start, is_ipv4: headers.flow.source.is_ipv4() }
    }

    /// The sum of the pseudo-header, without its length.
    pub fn pseudo_sum(self, frame: &[u8], protocol: IpNumber) -> u16 {
        let addresses = &frame[self.start..][if self.is_ipv4 { 12..20 } else { 8..40 }];
        checksum::add(!checksum::of(addresses), protocol.0.into())
    }

    /// Rewrites the length and identification in `head`, for the segments from `index` on.
    pub fn rewrite(self, head: &mut [u8], payload_length: usize, index: u32) {
        let ip = &mut head[self.start..];
        let length = ip.len() + payload_length;
        if self.is_ipv4 {
            set_ipv4_word(ip, 2, length as u16);
            set_ipv4_word(ip, 4, read_u16(ip, 4).wrapping_add(index as u16));
        } else {
            write_u16(ip, 4, (length - Ipv6Header::LEN) as u16);
        }
    }
}
