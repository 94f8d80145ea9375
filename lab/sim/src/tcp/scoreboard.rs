//! What a sender believes of each segment that it has sent (RFC 6675, section 3).
//!
//! Each segment that is unacknowledged stands in just one of four lists, and only such segments
//! fill the window. So a full window always has something outstanding, for which a timer runs.

use std::collections::{BTreeSet, VecDeque};

use fairshare_units::Time;

use super::segments::SegmentSet;

/// `DupThresh` of RFC 6675.
pub(super) const ACKS_BEYOND_A_LOSS: u64 = 3;

#[derive(Clone, Copy)]
pub(super) struct Transmission {
    /// Twice the segment, and one more for a repeat.
    flagged_segment: u64,
    pub sent: Time,
}

impl Transmission {
    #[inline]
    pub fn segment(&self) -> u64 {
        self.flagged_segment >> 1
    }

    #[inline]
    pub fn is_repeat(&self) -> bool {
        self.flagged_segment & 1 != 0
    }

    /// Sorts as they were sent (`RACK_sent_after` of RFC 8985).
    #[inline]
    pub fn order(&self) -> (Time, u64) {
        (self.sent, self.segment())
    }
}

/// What a receipt meant to the sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delivery {
    /// A segment's only transmission arrived before any that was sent after it.
    Original,
    /// So did a segment's latest repeat.
    Repeat,
    /// It had been overtaken, but was still expected.
    Reordered,
    /// It had been taken for lost, or sent again.
    Unexpected,
    /// The segment had arrived before.
    Duplicate,
}

#[derive(Default)]
pub(super) struct Scoreboard {
    acknowledged: SegmentSet,
    next_new: u64,
    /// In the order of sending, which within one moment is that of the segments.
    in_flight: VecDeque<Transmission>,
    /// Sent before a packet that has arrived, each with the count of `receipts` before that one.
    overtaken: VecDeque<(Transmission, u64)>,
    /// Waiting to be sent again.
    lost: BTreeSet<u64>,
    /// Left for a timeout to find.
    stranded: Vec<u64>,
    receipts: u64,
}

impl Scoreboard {
    /// How many packets the sender believes to be in the network.
    #[inline]
    pub fn pipe(&self) -> u32 {
        (self.in_flight.len() + self.overtaken.len() + self.stranded.len()) as u32
    }

    #[inline]
    pub fn acknowledged(&self) -> &SegmentSet {
        &self.acknowledged
    }

    #[inline]
    pub fn first_unacknowledged(&self) -> u64 {
        self.acknowledged.first_missing()
    }

    #[inline]
    pub fn segments_sent(&self) -> u64 {
        self.next_new
    }

    #[inline]
    pub fn is_outstanding(&self) -> bool {
        self.first_unacknowledged() < self.next_new
    }

    /// Whether a lost segment waits to be sent again.
    #[inline]
    pub fn has_repeat(&self) -> bool {
        !self.lost.is_empty()
    }

    /// When the latest of the overtaken packets was sent.
    #[inline]
    pub fn latest_overtaken(&self) -> Option<Time> {
        self.overtaken.back().map(|(packet, _)| packet.sent)
    }

    /// Sends the lowest lost segment or, if there is none, a new one.
    #[inline(always)]
    pub fn send(&mut self, now: Time) -> Transmission {
        let repeat = if self.has_repeat() { self.lost.pop_first() } else { None };
        let flagged_segment = repeat.map_or(self.next_new << 1, |segment| segment << 1 | 1);
        let transmission = Transmission { flagged_segment, sent: now };
        self.next_new += u64::from(repeat.is_none());
        self.in_flight.push_back(transmission);
        transmission
    }

    /// Takes the news that the copy of `segment` which left at `sent` has arrived.
    #[inline(always)]
    pub fn acknowledge(&mut self, segment: u64, sent: Time) -> Delivery {
        let is_new = self.acknowledged.insert(segment);
        self.receipts += 1;
        self.take_oldest((sent, segment)).unwrap_or_else(|| self.out_of_turn(segment, sent, is_new))
    }

    #[inline(always)]
    fn take_oldest(&mut self, order: (Time, u64)) -> Option<Delivery> {
        let oldest = self.in_flight.pop_front_if(|oldest| oldest.order() == order)?;
        Some(if oldest.is_repeat() { Delivery::Repeat } else { Delivery::Original })
    }

    #[cold]
    fn out_of_turn(&mut self, segment: u64, sent: Time, is_new: bool) -> Delivery {
        while let Some(older) = self.in_flight.pop_front_if(|it| it.order() < (sent, segment)) {
            self.overtaken.push_back((older, self.receipts - 1));
        }
        if !is_new {
            return Delivery::Duplicate;
        }
        if let Some(delivery) = self.take_oldest((sent, segment)) {
            return delivery;
        }
        let place = self.overtaken.binary_search_by_key(&(sent, segment), |it| it.0.order());
        if let Ok(place) = place {
            self.overtaken.remove(place);
            return Delivery::Reordered;
        }
        // Whatever becomes of its repeat, that no longer counts (`SetPipe` of RFC 6675).
        if !self.lost.remove(&segment) {
            self.withdraw(segment);
            self.stranded.retain(|other| *other != segment);
        }
        Delivery::Unexpected
    }

    fn withdraw(&mut self, segment: u64) -> Option<Transmission> {
        if let Some(place) = self.overtaken.iter().position(|it| it.0.segment() == segment) {
            return self.overtaken.remove(place).map(|(packet, _)| packet);
        }
        let place = self.in_flight.iter().rposition(|packet| packet.segment() == segment)?;
        self.in_flight.remove(place)
    }

    /// Takes the oldest overtaken packet for lost, if `is_lost` says so of it and of the number of
    /// receipts since it was overtaken.
    #[inline]
    pub fn next_loss(
        &mut self,
        is_lost: impl FnOnce(&Transmission, u64) -> bool,
    ) -> Option<Transmission> {
        let (loss, _) = self
            .overtaken
            .pop_front_if(|(packet, before)| is_lost(packet, self.receipts - *before))?;
        self.lost.insert(loss.segment());
        Some(loss)
    }

    /// Keeps a lost segment in the window, unsent, until a timeout.
    pub fn strand(&mut self, segment: u64) {
        self.lost.remove(&segment);
        self.stranded.push(segment);
    }

    /// Takes `segment` for lost, if it is in the network.
    pub fn give_up(&mut self, segment: u64) -> Option<Transmission> {
        self.withdraw(segment).inspect(|_| _ = self.lost.insert(segment))
    }

    /// Takes for lost all that was sent up to `latest`, and calls `each` with those packets.
    pub fn give_up_until(&mut self, latest: Time, mut each: impl FnMut(Transmission)) {
        while let Some(loss) = self.next_loss(|packet, _| packet.sent <= latest) {
            each(loss);
        }
        while let Some(loss) = self.in_flight.pop_front_if(|packet| packet.sent <= latest) {
            self.lost.insert(loss.segment());
            each(loss);
        }
        self.lost.extend(self.stranded.drain(..));
    }

    /// Expects again those of `packets`, in their order of sending, that still wait for a repeat.
    pub fn take_back(&mut self, packets: impl DoubleEndedIterator<Item = Transmission>) {
        self.in_flight.extend(packets.rev().filter(|packet| self.lost.remove(&packet.segment())));
        self.in_flight.extend(self.overtaken.drain(..).map(|(packet, _)| packet));
        self.in_flight.make_contiguous().sort_unstable_by_key(Transmission::order);
    }

    pub fn trim(&mut self) {
        super::trim(&mut self.in_flight);
        super::trim(&mut self.overtaken);
    }

    /// Whether each unacknowledged segment stands in one list, no other does, and the packets in
    /// the network are in order.
    #[cfg(test)]
    pub fn is_sound(&self) -> bool {
        let sent = || self.overtaken.iter().map(|(packet, _)| packet).chain(&self.in_flight);
        let mut listed: Vec<u64> = sent().map(|packet| packet.segment()).collect();
        listed.extend(self.stranded.iter().chain(&self.lost));
        listed.sort_unstable();
        let outstanding = self.first_unacknowledged()..self.next_new;
        let acknowledged = outstanding.end - outstanding.start - listed.len() as u64;
        listed.into_iter().eq(outstanding.filter(|segment| !self.acknowledged.contains(*segment)))
            && acknowledged == self.acknowledged.beyond_gap()
            && sent().is_sorted_by_key(Transmission::order)
    }
}
