//! The packets that have reached the receiver, and whose ACKs the sender has yet to process.
//!
//! An ACK is modelled as a count: it covers the first so many packets that arrived, with their
//! timestamps and marks. All of its information is thus cumulative. The next ACK makes up for one
//! that is lost, and one that is overtaken adds nothing.

use std::collections::VecDeque;

use fairshare_units::Time;

/// The arrival of one packet at the receiver.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub segment: u64,
    /// Its timestamp, which distinguishes a retransmission from the original (RFC 7323).
    pub sent: Time,
    pub marked: bool,
}

/// There is one for each packet in flight, so its flags share a word with its segment.
struct Entry {
    flagged_segment: u64,
    sent: Time,
    /// When the first ACK that covers it reaches the sender, once that ACK has passed all queues.
    ack_time: Time,
}

impl Entry {
    const MARKED: u64 = 1;
    const ENDS_ACK: u64 = 2;
    const FLAG_BITS: u32 = 2;

    #[inline(always)]
    fn new(Arrival { segment, sent, marked }: Arrival, ack_time: Time, flags: u64) -> Self {
        let flags = flags | if marked { Self::MARKED } else { 0 };
        Self { flagged_segment: segment << Self::FLAG_BITS | flags, sent, ack_time }
    }
}

pub(crate) struct AckQueue {
    entries: VecDeque<Entry>,
    /// How many entries the sender has processed.
    taken: u64,
    /// The highest count passed to [`AckQueue::acknowledge`].
    acknowledged: u64,
    next_ack: Time,
}

impl AckQueue {
    pub(super) fn new() -> Self {
        Self { entries: VecDeque::new(), taken: 0, acknowledged: 0, next_ack: Time::NEVER }
    }

    /// How many packets have arrived.
    pub fn count(&self) -> u64 {
        self.taken + self.entries.len() as u64
    }

    /// Adds a packet whose ACK has not been sent yet.
    #[inline]
    pub fn add(&mut self, arrival: Arrival) {
        self.entries.push_back(Entry::new(arrival, Time::NEVER, 0));
    }

    /// An ACK of the first `count` packets will reach the sender at `arrives`. Returns whether it
    /// is the next to arrive.
    pub fn acknowledge(&mut self, count: u64, arrives: Time) -> bool {
        let is_next = self.next_ack == Time::NEVER && count > self.acknowledged;
        if is_next {
            self.next_ack = arrives;
        }
        for number in self.acknowledged..count {
            let entry = &mut self.entries[(number - self.taken) as usize];
            entry.ack_time = arrives;
            entry.flagged_segment |= if number + 1 == count { Entry::ENDS_ACK } else { 0 };
        }
        self.acknowledged = self.acknowledged.max(count);
        is_next
    }

    /// Both of the above, for a flow with neither delayed ACKs nor reverse links.
    #[inline(always)]
    pub fn add_acknowledged(&mut self, arrival: Arrival, arrives: Time) -> bool {
        let is_next = self.entries.is_empty();
        if is_next {
            self.next_ack = arrives;
        }
        self.entries.push_back(Entry::new(arrival, arrives, Entry::ENDS_ACK));
        is_next
    }

    #[inline]
    pub(super) fn next_ack(&self) -> Time {
        self.next_ack
    }

    /// The first packet of the next ACK, and whether it is also the last.
    #[inline(always)]
    pub(super) fn take(&mut self) -> (Arrival, bool) {
        let Entry { flagged_segment: word, sent, .. } =
            self.entries.pop_front().expect("an ACK has arrived");
        self.taken += 1;
        self.next_ack = self.entries.front().map_or(Time::NEVER, |next| next.ack_time);
        let (segment, marked) = (word >> Entry::FLAG_BITS, word & Entry::MARKED != 0);
        (Arrival { segment, sent, marked }, word & Entry::ENDS_ACK != 0)
    }

    pub(super) fn trim(&mut self) {
        super::trim(&mut self.entries);
    }
}
