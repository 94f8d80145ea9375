//! What a link reports.

use fairshare_units::{Duration, Time};

use crate::queue::{DropCause, Packet};

/// Something that happened to a packet. A link reports events in order of time.
#[derive(Clone, Copy, Debug, PartialEq)]
// With the packet at one offset in all variants, the hot path need not copy it in pieces.
#[repr(u8)]
pub enum Event {
    /// Its last bit left at `at`, after the given sojourn time in the queue. A `lost` packet used
    /// the link's capacity, but was then dropped by the loss model.
    Departed { at: Time, packet: Packet, waited: Duration, lost: bool },
    /// The queue discipline marked it. It departs later, with its ECN field set.
    Marked { at: Time, packet: Packet },
    /// The queue or the policer dropped it.
    Dropped { at: Time, packet: Packet, cause: DropCause },
    /// This copy of a packet is about to be enqueued. It has its own events from here on.
    Duplicated { at: Time, packet: Packet },
    /// It departed earlier, and was held back by aggregation, a delay trace or reordering.
    Delivered { at: Time, packet: Packet },
}

impl Event {
    #[inline]
    pub fn at(&self) -> Time {
        self.parts().0
    }

    #[inline]
    pub fn packet(&self) -> Packet {
        self.parts().1
    }

    /// The time and the packet, if this event passes a packet to the next hop.
    #[inline(always)]
    pub fn delivery(&self) -> Option<(Time, Packet)> {
        match *self {
            Self::Departed { at, packet, lost: false, .. } if !packet.is_delivered_later => {
                Some((at, packet))
            }
            Self::Delivered { at, packet } => Some((at, packet)),
            _ => None,
        }
    }

    #[inline(always)]
    fn parts(&self) -> (Time, Packet) {
        let (Self::Departed { at, packet, .. }
        | Self::Marked { at, packet }
        | Self::Dropped { at, packet, .. }
        | Self::Duplicated { at, packet }
        | Self::Delivered { at, packet }) = *self;
        (at, packet)
    }
}
