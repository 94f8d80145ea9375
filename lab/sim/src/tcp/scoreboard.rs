//! The SACK scoreboard (RFC 6675, section 3).
//!
//! Each unacknowledged segment is in exactly one of four lists, and only such segments count
//! against cwnd. So a full cwnd always has something outstanding, for which a timer runs.

use std::collections::{BTreeSet, VecDeque};

use fairshare_units::Time;

use super::segments::SegmentSet;

pub(super) const DUP_THRESH: u64 = 3;

#[derive(Clone, Copy)]
pub(crate) struct Transmission {
    /// Twice the segment number, plus one for a retransmission.
    flagged_segment: u64,
    pub sent: Time,
}

impl Transmission {
    #[inline]
    pub fn segment(&self) -> u64 {
        self.flagged_segment >> 1
    }

    #[inline]
    pub fn is_retransmission(&self) -> bool {
        self.flagged_segment & 1 != 0
    }

    /// The send order (`RACK_sent_after` in RFC 8985).
    #[inline]
    pub fn order(&self) -> (Time, u64) {
        (self.sent, self.segment())
    }
}

/// How the scoreboard classifies an acknowledged packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delivery {
    /// A segment's only transmission arrived before any that was sent after it.
    Original,
    /// So did a segment's latest retransmission.
    Retransmission,
    /// It had been overtaken, but not marked lost.
    Reordered,
    /// It had been marked lost or retransmitted.
    Unexpected,
    /// The segment had arrived before.
    Duplicate,
}

#[derive(Default)]
pub(super) struct Scoreboard {
    acknowledged: SegmentSet,
    next_new: u64,
    /// In send order, which at one instant is the order of the segments.
    in_flight: VecDeque<Transmission>,
    /// Sent before a packet that has arrived, each with the count of `arrivals` before that one.
    overtaken: VecDeque<(Transmission, u64)>,
    /// Waiting to be retransmitted.
    lost: BTreeSet<u64>,
    /// Lost retransmissions, which only an RTO detects.
    awaiting_rto: Vec<u64>,
    arrivals: u64,
}

impl Scoreboard {
    /// The sender's estimate of the packets in flight.
    #[inline]
    pub fn pipe(&self) -> u32 {
        (self.in_flight.len() + self.overtaken.len() + self.awaiting_rto.len()) as u32
    }

    #[inline]
    pub fn acknowledged(&self) -> &SegmentSet {
        &self.acknowledged
    }

    #[inline]
    pub fn snd_una(&self) -> u64 {
        self.acknowledged.first_missing()
    }

    #[inline]
    pub fn snd_nxt(&self) -> u64 {
        self.next_new
    }

    #[inline]
    pub fn is_outstanding(&self) -> bool {
        self.snd_una() < self.next_new
    }

    /// Whether a lost segment is waiting to be retransmitted.
    #[inline]
    pub fn has_retransmission(&self) -> bool {
        !self.lost.is_empty()
    }

    /// Whether any segment that was marked lost is still unacknowledged.
    pub fn has_unrepaired_loss(&self) -> bool {
        let mut sent = self.overtaken.iter().map(|(packet, _)| packet).chain(&self.in_flight);
        self.has_retransmission() || sent.any(Transmission::is_retransmission)
    }

    /// When the latest of the overtaken packets was sent.
    #[inline]
    pub fn latest_overtaken(&self) -> Option<Time> {
        self.overtaken.back().map(|(packet, _)| packet.sent)
    }

    /// Sends the lowest lost segment or, if there is none, a new one.
    #[inline(always)]
    pub fn send(&mut self, now: Time) -> Transmission {
        let retransmission = if self.has_retransmission() { self.lost.pop_first() } else { None };
        let flagged_segment = retransmission.map_or(self.next_new << 1, |segment| segment << 1 | 1);
        let transmission = Transmission { flagged_segment, sent: now };
        self.next_new += u64::from(retransmission.is_none());
        self.in_flight.push_back(transmission);
        transmission
    }

    /// Records that the copy of `segment` that was sent at `sent` has arrived.
    #[inline(always)]
    pub fn acknowledge(&mut self, segment: u64, sent: Time) -> Delivery {
        let is_new = self.acknowledged.insert(segment);
        self.arrivals += 1;
        self.take_oldest((sent, segment))
            .unwrap_or_else(|| self.acknowledge_out_of_order(segment, sent, is_new))
    }

    #[inline(always)]
    fn take_oldest(&mut self, order: (Time, u64)) -> Option<Delivery> {
        let oldest = self.in_flight.pop_front_if(|oldest| oldest.order() == order)?;
        Some(if oldest.is_retransmission() { Delivery::Retransmission } else { Delivery::Original })
    }

    #[cold]
    fn acknowledge_out_of_order(&mut self, segment: u64, sent: Time, is_new: bool) -> Delivery {
        while let Some(older) =
            self.in_flight.pop_front_if(|packet| packet.order() < (sent, segment))
        {
            self.overtaken.push_back((older, self.arrivals - 1));
        }
        if !is_new {
            return Delivery::Duplicate;
        }
        if let Some(delivery) = self.take_oldest((sent, segment)) {
            return delivery;
        }
        let index =
            self.overtaken.binary_search_by_key(&(sent, segment), |(packet, _)| packet.order());
        if let Ok(index) = index {
            self.overtaken.remove(index);
            return Delivery::Reordered;
        }
        // Its retransmission no longer counts as in flight (`SetPipe` in RFC 6675).
        if !self.lost.remove(&segment) {
            self.withdraw(segment);
            self.awaiting_rto.retain(|other| *other != segment);
        }
        Delivery::Unexpected
    }

    fn withdraw(&mut self, segment: u64) -> Option<Transmission> {
        if let Some(index) =
            self.overtaken.iter().position(|(packet, _)| packet.segment() == segment)
        {
            return self.overtaken.remove(index).map(|(packet, _)| packet);
        }
        let index = self.in_flight.iter().rposition(|packet| packet.segment() == segment)?;
        self.in_flight.remove(index)
    }

    /// Marks the oldest overtaken packet lost if `is_lost` holds for it and for the number of
    /// arrivals since it was overtaken.
    #[inline]
    pub fn next_loss(
        &mut self,
        is_lost: impl FnOnce(&Transmission, u64) -> bool,
    ) -> Option<Transmission> {
        let (loss, _) = self
            .overtaken
            .pop_front_if(|(packet, before)| is_lost(packet, self.arrivals - *before))?;
        self.lost.insert(loss.segment());
        Some(loss)
    }

    /// Keeps a lost segment counted in flight, without retransmitting it, until an RTO.
    pub fn defer_to_rto(&mut self, segment: u64) {
        self.lost.remove(&segment);
        self.awaiting_rto.push(segment);
    }

    /// Marks `segment` lost, if it is in flight.
    pub fn mark_lost(&mut self, segment: u64) -> Option<Transmission> {
        self.withdraw(segment).inspect(|_| _ = self.lost.insert(segment))
    }

    /// Marks everything sent up to `latest` lost, and calls `each` with those packets.
    pub fn mark_lost_until(&mut self, latest: Time, mut each: impl FnMut(Transmission)) {
        while let Some(loss) = self.next_loss(|packet, _| packet.sent <= latest) {
            each(loss);
        }
        while let Some(loss) = self.in_flight.pop_front_if(|packet| packet.sent <= latest) {
            self.lost.insert(loss.segment());
            each(loss);
        }
        self.lost.extend(self.awaiting_rto.drain(..));
    }

    /// Puts those of `packets` that have not been retransmitted yet back in flight.
    pub fn unmark_lost(&mut self, packets: impl DoubleEndedIterator<Item = Transmission>) {
        self.in_flight.extend(packets.rev().filter(|packet| self.lost.remove(&packet.segment())));
        self.in_flight.extend(self.overtaken.drain(..).map(|(packet, _)| packet));
        self.in_flight.make_contiguous().sort_unstable_by_key(Transmission::order);
    }

    pub fn trim(&mut self) {
        super::trim(&mut self.in_flight);
        super::trim(&mut self.overtaken);
    }

    /// Whether each unacknowledged segment is in exactly one list, no other segment is in any, and
    /// the packets in flight are in order.
    #[cfg(test)]
    pub fn is_consistent(&self) -> bool {
        let sent = || self.overtaken.iter().map(|(packet, _)| packet).chain(&self.in_flight);
        let mut listed: Vec<u64> = sent().map(|packet| packet.segment()).collect();
        listed.extend(self.awaiting_rto.iter().chain(&self.lost));
        listed.sort_unstable();
        let outstanding = self.snd_una()..self.next_new;
        let acknowledged = outstanding.end - outstanding.start - listed.len() as u64;
        listed.into_iter().eq(outstanding.filter(|segment| !self.acknowledged.contains(*segment)))
            && acknowledged == self.acknowledged.sacked()
            && sent().is_sorted_by_key(Transmission::order)
    }
}
