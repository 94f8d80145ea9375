//! Coalesces a flow's packets into one GSO packet for sending. Segmenting that again costs Linux
//! less than taking each packet by itself.

use std::ops::Range;

use super::{BATCH, Port, Sink};
use crate::packet::Coalescible;

/// Wraps the port of an interface that segments in software.
pub struct CoalescingPort {
    port: Box<dyn Port>,
    /// If not, segments come out with partial checksums, so only such packets may go in.
    completes_checksums: bool,
    /// The longest packet that the interface has accepted. Linux does not check GSO packets against
    /// the MTU.
    max_accepted: usize,
    /// For each frame to send: the index of its first packet, and its range in `coalesced` if it
    /// has several.
    runs: Vec<(usize, Range<usize>)>,
    coalesced: Vec<u8>,
}

impl CoalescingPort {
    pub fn new(port: Box<dyn Port>, completes_checksums: bool) -> Self {
        Self { port, completes_checksums, max_accepted: 0, runs: Vec::new(), coalesced: Vec::new() }
    }

    fn find_runs(&mut self, frames: &[[&[u8]; 2]]) {
        self.runs.clear();
        self.coalesced.clear();
        let mut next = 0;
        while next < frames.len() {
            let mut packets = frames[next..].iter().map_while(|frame| {
                coalescible(frame).filter(|packet| {
                    frame[1].len() <= self.max_accepted
                        && (self.completes_checksums || packet.has_partial_checksum())
                })
            });
            let start = self.coalesced.len();
            let count =
                packets.next().map_or(1, |first| first.coalesce(packets, &mut self.coalesced));
            self.runs.push((next, start..self.coalesced.len()));
            next += count;
        }
    }
}

fn coalescible<'a>(&[head, body]: &[&'a [u8]; 2]) -> Option<Coalescible<'a>> {
    Coalescible::of(body).filter(|_| head.is_empty())
}

impl Port for CoalescingPort {
    fn receive(&mut self, sink: &mut Sink) -> bool {
        self.port.receive(sink)
    }

    fn send(&mut self, frames: &[[&[u8]; 2]]) -> usize {
        self.find_runs(frames);
        let mut batch = [[&[][..]; 2]; BATCH];
        for ((first, range), frame) in self.runs.iter().zip(&mut batch) {
            *frame = if range.is_empty() {
                frames[*first]
            } else {
                [&[], &self.coalesced[range.clone()]]
            };
        }
        let batch = &batch[..self.runs.len()];
        if let Some((refused, _)) = self.runs.get(self.port.send(batch)) {
            self.max_accepted = 0;
            return *refused;
        }
        for frame in batch {
            if frame[1].len() > self.max_accepted && coalescible(frame).is_some() {
                self.max_accepted = frame[1].len();
            }
        }
        frames.len()
    }
}
