//! Detects a forwarding loop, which forms when another path also connects the router's two sides.

use std::hash::{BuildHasher, RandomState};

use crate::packet::Offload;
use crate::port::Port;

/// More broadcasts and multicasts than a few hosts send as they come up.
const FIRST_PROBE_AT: u64 = 64;
/// The EtherType that IEEE 802 reserves for local experiments.
const PROBE_TYPE: [u8; 2] = [0x88, 0xb5];
const MIN_FRAME_LEN: usize = 60;

/// Watches one direction. A loop soon fills with broadcasts, but a healthy network may carry many
/// too. So each time their number has doubled, it broadcasts a probe, which only a loop brings
/// back.
pub struct LoopDetector {
    probe: Vec<u8>,
    multicast_frames: u64,
    next_probe_at: u64,
    pub has_found_loop: bool,
}

impl LoopDetector {
    pub fn new() -> Self {
        let [_, _, _, random_mac @ ..] = RandomState::new().hash_one(()).to_be_bytes();
        let mut probe =
            [&[0; Offload::LENGTH][..], &[0xff; 6], &[2], &random_mac, &PROBE_TYPE].concat();
        probe.resize(Offload::LENGTH + MIN_FRAME_LEN, 0);
        Self { probe, multicast_frames: 0, next_probe_at: FIRST_PROBE_AT, has_found_loop: false }
    }

    /// Inspects a received frame, with its offload header.
    #[inline]
    pub fn on_frame(&mut self, bytes: &[u8]) {
        if bytes.get(Offload::LENGTH).is_some_and(|destination| destination & 1 == 1) {
            self.multicast_frames += 1;
            self.has_found_loop |= bytes[Offload::LENGTH..] == self.probe[Offload::LENGTH..];
        }
    }

    /// `port` is the outgoing port of this direction.
    pub fn probe_if_due(&mut self, port: &mut dyn Port) {
        if self.multicast_frames >= self.next_probe_at {
            self.next_probe_at *= 2;
            port.send(&[[&[], &self.probe]]);
        }
    }
}
