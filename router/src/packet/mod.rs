//! Ethernet frames: parsing, ECN marking, and the segmentation and coalescing of GSO packets.
//!
//! Everything works on plain bytes, and no input makes it panic.

mod checksum;
mod coalesce;
mod flow;
mod gso;
mod headers;
mod ip_header;
mod offload;
mod tunnel;

pub use coalesce::Coalescible;
pub use flow::FlowKey;
pub use gso::GsoPacket;
pub use headers::{Fragment, Headers, is_address_resolution, mark, parse};
pub use offload::Offload;

/// The length of an Ethernet header with no VLAN tag.
pub const ETHERNET_HEADER: usize = 14;
/// Offsets in a UDP header.
const UDP_LENGTH: usize = 4;
const UDP_CHECKSUM: u16 = 6;
/// Offsets in a TCP header.
const TCP_FLAGS: usize = 13;
const TCP_CHECKSUM: u16 = 16;

fn read_u16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

fn write_u16(bytes: &mut [u8], at: usize, word: u16) {
    bytes[at..at + 2].copy_from_slice(&word.to_be_bytes());
}

#[cfg(test)]
pub(crate) mod samples;
#[cfg(test)]
mod tests;
