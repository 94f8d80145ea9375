//! The offload header: the segmentation and checksumming that a sender left to the NIC.

use super::{UDP_CHECKSUM, checksum, write_u16};

/// Linux's `virtio_net_hdr`, which a packet socket puts in front of each frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offload {
    pub flags: u8,
    /// Zero for a single packet.
    pub gso_type: u8,
    pub header_length: u16,
    /// The payload length of each segment but the last.
    pub gso_size: u16,
    pub checksum_start: u16,
    /// The offset of the checksum field from `checksum_start`.
    pub checksum_offset: u16,
}

impl Offload {
    pub const LENGTH: usize = 10;
    /// The checksum is partial: it covers only the pseudo-header so far.
    pub const NEEDS_CHECKSUM: u8 = 1;
    pub const GSO_TCPV4: u8 = 1;
    pub const GSO_TCPV6: u8 = 4;
    pub const GSO_UDP_L4: u8 = 5;
    /// A flag in `gso_type`: TCP's CWR belongs only to the first segment.
    pub const GSO_ECN: u8 = 0x80;

    #[inline]
    pub fn from_bytes(bytes: &[u8; Self::LENGTH]) -> Self {
        let word = |at: usize| u16::from_ne_bytes([bytes[at], bytes[at + 1]]);
        Self {
            flags: bytes[0],
            gso_type: bytes[1],
            header_length: word(2),
            gso_size: word(4),
            checksum_start: word(6),
            checksum_offset: word(8),
        }
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; Self::LENGTH] {
        let [[a, b], [c, d], [e, f], [g, h]] =
            [self.header_length, self.gso_size, self.checksum_start, self.checksum_offset]
                .map(u16::to_ne_bytes);
        [self.flags, self.gso_type, a, b, c, d, e, f, g, h]
    }

    pub fn needs_checksum(self) -> bool {
        self.flags & Self::NEEDS_CHECKSUM != 0
    }

    /// The header for the same packet with `bytes` more of headers in front.
    #[must_use]
    pub fn shifted(mut self, bytes: u16) -> Self {
        if self.needs_checksum() {
            self.checksum_start = self.checksum_start.saturating_add(bytes);
        }
        if self.header_length > 0 {
            self.header_length = self.header_length.saturating_add(bytes);
        }
        self
    }

    /// Completes the partial checksum of `frame`, as a NIC would.
    pub fn finish_checksum(self, frame: &mut [u8]) {
        let start = usize::from(self.checksum_start);
        let field = start + usize::from(self.checksum_offset);
        if self.needs_checksum() && field + 2 <= frame.len() {
            // In UDP, zero means that there is no checksum.
            let sum = checksum::of(&frame[start..]);
            write_u16(
                frame,
                field,
                if sum == 0 && self.checksum_offset == UDP_CHECKSUM { 0xffff } else { sum },
            );
        }
    }
}
