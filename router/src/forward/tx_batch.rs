//! Turns the packets that are due into a batch of frames to send.

use std::ops::Range;

use fairshare_units::{Duration, Rate};

use super::delay_line::PacketRange;
use super::store::FrameStore;
use crate::packet::Offload;
use crate::port::BATCH;

/// Due segments of one GSO packet leave as one frame if the slowest link sends them within this
/// time. Below 120 Mbit/s, full-sized packets therefore always leave one by one.
const MAX_COALESCED_TIME: Duration = Duration::from_micros(200);

pub struct TxBatch {
    ranges: Vec<PacketRange>,
    /// The rewritten headers of the ranges that cannot be sent as their frame is stored.
    heads: Vec<u8>,
    max_coalesced_bytes: u64,
}

impl TxBatch {
    pub fn new(rate: Option<Rate>) -> Self {
        let max_coalesced_bytes =
            rate.map_or(u64::MAX, |rate| rate.bytes_in(MAX_COALESCED_TIME).get());
        Self { ranges: Vec::with_capacity(BATCH), heads: Vec::new(), max_coalesced_bytes }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.ranges.len() == BATCH
    }

    #[inline]
    pub fn add(&mut self, range: PacketRange, store: &FrameStore) {
        if let Some(last) = self.ranges.last_mut()
            && (last.frame, last.packets.end, last.is_marked)
                == (range.frame, range.packets.start, range.is_marked)
            && store[range.frame].may_stay_coalesced()
            && u64::from(store[range.frame].size(last.packets.start..range.packets.end))
                <= self.max_coalesced_bytes
        {
            last.packets.end = range.packets.end;
        } else {
            self.ranges.push(range);
        }
    }

    /// Calls `send` with the ranges and their frames, each as headers and body, then releases them.
    pub fn flush(
        &mut self,
        store: &mut FrameStore,
        send: impl FnOnce(&FrameStore, &[PacketRange], &[[&[u8]; 2]]),
    ) {
        let mut places: [[Range<usize>; 2]; BATCH] = Default::default();
        self.heads.clear();
        for (range, place) in self.ranges.iter().zip(&mut places) {
            *place = prepare(range, store, &mut self.heads);
        }
        let mut frames: [[&[u8]; 2]; BATCH] = Default::default();
        for ((range, [head, body]), frame) in self.ranges.iter().zip(places).zip(&mut frames) {
            *frame = [&self.heads[head], &store[range.frame].bytes[body]];
        }
        send(store, &self.ranges, &frames[..self.ranges.len()]);
        for range in self.ranges.drain(..) {
            store.release(range.frame, range.packets.len() as u32);
        }
    }
}

/// Marks and segments a range. Returns where its two parts are: in `heads`, and in its frame.
#[inline]
fn prepare(range: &PacketRange, store: &mut FrameStore, heads: &mut Vec<u8>) -> [Range<usize>; 2] {
    let frame = &mut store[range.frame];
    let start = heads.len();
    let (with_headers, body) = match &frame.gso {
        Some(gso) if range.packets != (0..gso.packets()) => {
            gso.write_headers(frame.ethernet(), range.packets.clone(), heads);
            let payload = gso.payload(range.packets.clone());
            (&mut heads[start..], Offload::LENGTH + payload.start..Offload::LENGTH + payload.end)
        }
        // Marking the stored frame would mark its duplicates too.
        _ if range.is_marked && frame.is_duplicated => {
            heads.extend_from_slice(&frame.bytes);
            (&mut heads[start..], 0..0)
        }
        _ => {
            let whole = 0..frame.bytes.len();
            (frame.bytes.as_mut_slice(), whole)
        }
    };
    if let Some(headers) = frame.headers.as_ref().filter(|_| range.is_marked) {
        headers.set_ce(&mut with_headers[Offload::LENGTH..]);
    }
    [start..heads.len(), body]
}
