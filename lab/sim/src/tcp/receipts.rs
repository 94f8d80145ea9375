//! What the receiver has seen, and the sender has yet to hear of.
//!
//! An acknowledgement is a count: it tells of the first so many packets that arrived, with their
//! timestamps and marks. So it is cumulative in all that it says. One that is lost is made up for
//! by the next, and one that is overtaken says nothing new.

use std::collections::VecDeque;

use fairshare_units::Time;

/// The arrival of one packet.
#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    pub segment: u64,
    /// Its timestamp, which tells a repeat from the original (RFC 7323).
    pub sent: Time,
    pub marked: bool,
}

/// There is one for each packet in flight, so its flags share a word with its segment.
struct Entry {
    flagged_segment: u64,
    sent: Time,
    /// When the first acknowledgement that tells of it arrives, if one is past all queues.
    heard: Time,
}

impl Entry {
    const MARKED: u64 = 1;
    const ENDS_ACK: u64 = 2;
    const FLAG_BITS: u32 = 2;

    #[inline(always)]
    fn new(Receipt { segment, sent, marked }: Receipt, heard: Time, flags: u64) -> Self {
        let flags = flags | if marked { Self::MARKED } else { 0 };
        Self { flagged_segment: segment << Self::FLAG_BITS | flags, sent, heard }
    }
}

pub(crate) struct Receipts {
    entries: VecDeque<Entry>,
    /// How many the sender has taken.
    taken: u64,
    /// The highest count given to [`Receipts::acknowledge`].
    acknowledged: u64,
    next_ack: Time,
}

impl Receipts {
    pub(super) fn new() -> Self {
        Self { entries: VecDeque::new(), taken: 0, acknowledged: 0, next_ack: Time::NEVER }
    }

    /// How many packets have arrived.
    pub fn count(&self) -> u64 {
        self.taken + self.entries.len() as u64
    }

    /// Adds a packet whose acknowledgement is still to be sent.
    #[inline]
    pub fn add(&mut self, receipt: Receipt) {
        self.entries.push_back(Entry::new(receipt, Time::NEVER, 0));
    }

    /// An acknowledgement of the first `count` packets will reach the sender at `arrives`. Says
    /// whether it is the next to arrive.
    pub fn acknowledge(&mut self, count: u64, arrives: Time) -> bool {
        let is_next = self.next_ack == Time::NEVER && count > self.acknowledged;
        if is_next {
            self.next_ack = arrives;
        }
        for number in self.acknowledged..count {
            let entry = &mut self.entries[(number - self.taken) as usize];
            entry.heard = arrives;
            entry.flagged_segment |= if number + 1 == count { Entry::ENDS_ACK } else { 0 };
        }
        self.acknowledged = self.acknowledged.max(count);
        is_next
    }

    /// Both of the above, for a flow whose every packet is answered at once, past no queue.
    #[inline(always)]
    pub fn add_acknowledged(&mut self, receipt: Receipt, arrives: Time) -> bool {
        let is_next = self.entries.is_empty();
        if is_next {
            self.next_ack = arrives;
        }
        self.entries.push_back(Entry::new(receipt, arrives, Entry::ENDS_ACK));
        is_next
    }

    #[inline]
    pub(super) fn next_ack(&self) -> Time {
        self.next_ack
    }

    /// The first receipt of the next acknowledgement, and whether it is also the last.
    #[inline(always)]
    pub(super) fn take(&mut self) -> (Receipt, bool) {
        let Entry { flagged_segment: word, sent, .. } =
            self.entries.pop_front().expect("an acknowledgement has arrived");
        self.taken += 1;
        self.next_ack = self.entries.front().map_or(Time::NEVER, |next| next.heard);
        let (segment, marked) = (word >> Entry::FLAG_BITS, word & Entry::MARKED != 0);
        (Receipt { segment, sent, marked }, word & Entry::ENDS_ACK != 0)
    }

    pub(super) fn trim(&mut self) {
        super::trim(&mut self.entries);
    }
}
