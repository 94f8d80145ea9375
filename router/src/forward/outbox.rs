//! Turns the packets that are due into frames to send.

use std::ops::Range;

use fairshare_units::{Duration, Rate};

use super::store::Store;
use super::wire::Run;
use crate::packet::Offload;
use crate::port::BATCH;

/// Packets of one super-frame that are all due leave as one frame, if the link sends them within
/// this time. So below 120 Mbit/s, full-sized packets always leave one by one.
const LONGEST_JOINED: Duration = Duration::from_micros(200);

/// One batch of frames.
pub struct Outbox {
    runs: Vec<Run>,
    /// The rewritten headers of the runs that are part of a super-frame.
    heads: Vec<u8>,
    most_joined_bytes: u64,
}

impl Outbox {
    pub fn new(rate: Option<Rate>) -> Self {
        let most_joined_bytes = rate.map_or(u64::MAX, |rate| rate.bytes_in(LONGEST_JOINED).get());
        Self { runs: Vec::with_capacity(BATCH), heads: Vec::new(), most_joined_bytes }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.runs.len() == BATCH
    }

    #[inline]
    pub fn add(&mut self, run: Run, store: &Store) {
        if let Some(last) = self.runs.last_mut()
            && (last.frame, last.packets.end, last.is_marked)
                == (run.frame, run.packets.start, run.is_marked)
            && store[run.frame].may_stay_joined()
            && u64::from(store[run.frame].size(last.packets.start..run.packets.end))
                <= self.most_joined_bytes
        {
            last.packets.end = run.packets.end;
        } else {
            self.runs.push(run);
        }
    }

    /// Gives `send` the runs and their frames, each in two parts, then lets go of them.
    pub fn flush(&mut self, store: &mut Store, send: impl FnOnce(&Store, &[Run], &[[&[u8]; 2]])) {
        let mut places: [[Range<usize>; 2]; BATCH] = Default::default();
        self.heads.clear();
        for (run, place) in self.runs.iter().zip(&mut places) {
            *place = prepare(run, store, &mut self.heads);
        }
        let mut frames: [[&[u8]; 2]; BATCH] = Default::default();
        for ((run, [head, body]), frame) in self.runs.iter().zip(places).zip(&mut frames) {
            *frame = [&self.heads[head], &store[run.frame].bytes[body]];
        }
        send(store, &self.runs, &frames[..self.runs.len()]);
        for run in self.runs.drain(..) {
            store.release(run.frame, run.packets.len() as u32);
        }
    }
}

/// Marks and splits. It says where the run's parts are: in `heads`, and in its frame's bytes.
#[inline]
fn prepare(run: &Run, store: &mut Store, heads: &mut Vec<u8>) -> [Range<usize>; 2] {
    let frame = &mut store[run.frame];
    let start = heads.len();
    let (with_headers, body) = match &frame.split {
        Some(split) if run.packets != (0..split.packets()) => {
            split.write_head(frame.ethernet(), run.packets.clone(), heads);
            let payload = split.payload(run.packets.clone());
            (&mut heads[start..], Offload::LENGTH + payload.start..Offload::LENGTH + payload.end)
        }
        _ => {
            let whole = 0..frame.bytes.len();
            (frame.bytes.as_mut_slice(), whole)
        }
    };
    if let Some(headers) = frame.headers.as_ref().filter(|_| run.is_marked) {
        headers.set_ce(&mut with_headers[Offload::LENGTH..]);
    }
    [start..heads.len(), body]
}
