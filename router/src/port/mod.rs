//! Ports: how the router reads and writes an interface's raw frames.

mod auto;
mod batch;
mod coalescing;
mod interface;
mod pnet;
mod socket;
#[cfg(test)]
mod tests;

use std::str::FromStr;

use anyhow::Result;
use fairshare_units::InputError;

pub use crate::sys::RecvMeta;
pub use interface::{are_peers, wait_until_running, why_down};
pub use socket::Socket;

/// The maximum number of frames per call, so that neither direction starves the other.
pub const BATCH: usize = 32;
/// The longest IP packet, with room for Ethernet, VLAN tags and the offload header.
const MAX_FRAME_LEN: usize = 65_535 + 128;

/// Takes a frame, or the reason why one was lost.
pub type Sink<'a> = dyn FnMut(Result<(&[u8], RecvMeta), ReadError>) + 'a;

/// Why a frame could not be read.
#[derive(Clone, Copy, Debug)]
pub enum ReadError {
    TooLong,
    /// A GSO type that the offload header cannot describe: SCTP, and UDP before Linux 6.2. Reading
    /// the frame fails with `EINVAL` (`virtio_net_hdr_from_skb`), and discards it.
    UnknownOffload,
}

/// One interface. In both directions a frame has its [`Offload`](crate::packet::Offload) in front.
/// No call blocks.
pub trait Port: Send {
    /// Passes up to [`BATCH`] frames to `sink`, and returns whether more may be waiting.
    fn receive(&mut self, sink: &mut Sink) -> bool;

    /// Sends up to [`BATCH`] frames, each in two parts. Returns how many were sent before one was
    /// refused.
    fn send(&mut self, frames: &[[&[u8]; 2]]) -> usize;
}

/// Which port to use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PortKind {
    /// pnet, and batches while there is a backlog.
    #[default]
    Auto,
    /// The pnet crate: one frame at a time.
    Pnet,
    /// `recvmmsg` and `sendmmsg`, for the highest packet rates.
    Batch,
}

impl PortKind {
    /// The value of `--port`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Pnet => "pnet",
            Self::Batch => "batch",
        }
    }

    pub(crate) fn open(self, socket: &Socket) -> Result<Box<dyn Port>> {
        let port: Box<dyn Port> = match self {
            Self::Auto => Box::new(auto::AutoPort::open(socket)?),
            Self::Pnet => Box::new(pnet::PnetPort::open(socket)?),
            Self::Batch => Box::new(batch::BatchPort::open(socket)?),
        };
        Ok(if socket.segments_immediately() {
            Box::new(coalescing::CoalescingPort::new(port, socket.completes_checksums()))
        } else {
            port
        })
    }
}

impl FromStr for PortKind {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let kinds = [Self::Auto, Self::Pnet, Self::Batch];
        let found = kinds.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(text.trim()));
        found.ok_or_else(|| InputError::unknown("port", text, kinds.map(Self::name)))
    }
}
