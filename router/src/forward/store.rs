//! Stores frames while their packets are queued or in flight. Buffers are reused, so steady traffic
//! allocates nothing.

use std::ops::{Index, IndexMut, Range};

use super::classify::FlowClass;
use crate::packet::{ETHERNET_HEADER, GsoPacket, Headers, Offload};

/// Bounds memory under a flood on a link with a long delay and no rate limit.
const MAX_BYTES: usize = 1 << 30;
/// Buffers come in powers of two up to 128 KB.
const SIZE_CLASSES: usize = 18;
const MIN_BUFFER: usize = 128;
const MAC_ADDRESSES: usize = 12;

pub type FrameId = u32;

#[derive(Default)]
pub struct Frame {
    /// The offload header, then the frame.
    pub bytes: Vec<u8>,
    pub headers: Option<Headers>,
    pub gso: Option<GsoPacket>,
    pub class: FlowClass,
    pub is_back: bool,
    /// Whether one of its packets leaves more than once.
    pub is_duplicated: bool,
    /// How many of its packets are not yet sent or dropped.
    pub packets_left: u32,
}

impl Frame {
    #[inline]
    pub fn ethernet(&self) -> &[u8] {
        &self.bytes[Offload::LENGTH..]
    }

    #[inline]
    pub fn packets(&self) -> u32 {
        self.gso.as_ref().map_or(1, GsoPacket::packets)
    }

    /// Whether it is a GSO packet of a type that the router cannot segment.
    pub fn is_unknown_gso(&self) -> bool {
        let offload = self.bytes.first_chunk().map(Offload::from_bytes).unwrap_or_default();
        self.gso.is_none() && offload.gso_type != 0
    }

    /// Whether several of its packets may leave as one frame.
    #[inline]
    pub fn may_stay_coalesced(&self) -> bool {
        !self.gso.as_ref().is_some_and(GsoPacket::is_tunnelled)
    }

    /// The IP bytes of some of its packets. A non-IP frame counts without its Ethernet header.
    #[inline]
    pub fn size(&self, packets: Range<u32>) -> u32 {
        match (&self.gso, &self.headers) {
            (Some(gso), _) => gso.size(packets),
            (None, Some(headers)) => headers.size,
            (None, None) => self.ethernet().len().saturating_sub(ETHERNET_HEADER) as u32,
        }
    }
}

#[derive(Default)]
pub struct FrameStore {
    frames: Vec<Frame>,
    /// Free lists, indexed by the log2 of the buffer size. The frames in list 0 have no buffer.
    free: [Vec<FrameId>; SIZE_CLASSES],
    allocated: usize,
}

impl FrameStore {
    /// Copies a frame in, and reinserts its VLAN tag. Returns `None` if there is no room.
    #[inline]
    pub fn insert(&mut self, bytes: &[u8], vlan_tag: Option<[u8; 4]>) -> Option<FrameId> {
        let (offload, frame) = bytes.split_first_chunk()?;
        let id = self.take_free(bytes.len() + 4)?;
        let buffer = &mut self[id].bytes;
        buffer.clear();
        match vlan_tag.zip(frame.split_at_checked(MAC_ADDRESSES)) {
            None => buffer.extend_from_slice(bytes),
            Some((tag, (addresses, rest))) => {
                let offload = Offload::from_bytes(offload).shifted(tag.len() as u16).to_bytes();
                for part in [&offload, addresses, &tag, rest] {
                    buffer.extend_from_slice(part);
                }
            }
        }
        Some(id)
    }

    /// Records that some of a frame's packets were sent or dropped, and frees it after the last.
    #[inline]
    pub fn release(&mut self, id: FrameId, packets: u32) {
        let frame = &mut self.frames[id as usize];
        frame.packets_left -= packets;
        if frame.packets_left == 0 {
            self.free[frame.bytes.capacity().ilog2() as usize].push(id);
        }
    }

    #[inline]
    fn take_free(&mut self, length: usize) -> Option<FrameId> {
        let size = length.max(MIN_BUFFER).next_power_of_two();
        self.free.get_mut(size.ilog2() as usize)?.pop().or_else(|| self.allocate(size))
    }

    #[cold]
    fn allocate(&mut self, size: usize) -> Option<FrameId> {
        let cost = |buffer: usize| buffer + size_of::<Frame>();
        while self.allocated + cost(size) > MAX_BYTES {
            // Reclaim buffers of other sizes that earlier traffic left free.
            let id = self.free[1..].iter_mut().find_map(Vec::pop)?;
            self.allocated -= cost(std::mem::take(&mut self[id].bytes).capacity());
            self.free[0].push(id);
        }
        let id = self.free[0].pop().unwrap_or_else(|| {
            self.frames.push(Frame::default());
            self.frames.len() as FrameId - 1
        });
        self[id].bytes = Vec::with_capacity(size);
        self.allocated += cost(size);
        Some(id)
    }
}

impl Index<FrameId> for FrameStore {
    type Output = Frame;
    #[inline]
    fn index(&self, id: FrameId) -> &Frame {
        &self.frames[id as usize]
    }
}

impl IndexMut<FrameId> for FrameStore {
    #[inline]
    fn index_mut(&mut self, id: FrameId) -> &mut Frame {
        &mut self.frames[id as usize]
    }
}

#[cfg(test)]
impl FrameStore {
    pub fn frames_allocated(&self) -> usize {
        self.frames.len()
    }

    pub fn frames_in_use(&self) -> usize {
        self.frames.len() - self.free.iter().map(Vec::len).sum::<usize>()
    }
}
