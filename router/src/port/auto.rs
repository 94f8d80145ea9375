//! The default port: pnet at low packet rates, and batched system calls to clear a backlog.

use anyhow::Result;

use super::batch::BatchPort;
use super::pnet::PnetPort;
use super::{Port, Sink, Socket};

/// This many packets at once mean that the router has fallen behind, or that the link is fast.
const BACKLOG: usize = 8;
const FULL_PACKET: usize = 1500;

/// Both use the same socket, so frames stay in order.
pub struct AutoPort {
    pnet: PnetPort,
    batch: BatchPort,
    last_received: usize,
}

impl AutoPort {
    pub fn open(socket: &Socket) -> Result<Self> {
        Ok(Self {
            pnet: PnetPort::open(socket)?,
            batch: BatchPort::open(socket)?,
            last_received: 0,
        })
    }

    fn suited_to(&mut self, packets: usize) -> &mut dyn Port {
        if packets < BACKLOG { &mut self.pnet } else { &mut self.batch }
    }
}

impl Port for AutoPort {
    fn receive(&mut self, sink: &mut Sink) -> bool {
        let mut count = 0;
        let has_more = self.suited_to(self.last_received).receive(&mut |frame| {
            count += frame.map_or(1, |(bytes, _)| packets_in(bytes));
            sink(frame);
        });
        self.last_received = count;
        has_more
    }

    fn send(&mut self, frames: &[[&[u8]; 2]]) -> usize {
        self.suited_to(frames.iter().map(|[_, body]| packets_in(body)).sum()).send(frames)
    }
}

/// An estimate. A GSO packet counts as many, because pnet needs an extra copy to send part of one.
fn packets_in(frame: &[u8]) -> usize {
    (frame.len() / FULL_PACKET).max(1)
}
