//! The set of segments that have been delivered.

use std::collections::VecDeque;

/// A set of segment numbers that fills up from zero.
#[derive(Default)]
pub(crate) struct SegmentSet {
    /// All below this are in the set.
    first_missing: u64,
    /// Whether each segment from `first_missing` on is in it.
    above: VecDeque<bool>,
    sacked: u64,
}

impl SegmentSet {
    #[inline]
    pub fn first_missing(&self) -> u64 {
        self.first_missing
    }

    /// Whether a segment is missing below one that is in the set.
    #[inline]
    pub fn has_gap(&self) -> bool {
        !self.above.is_empty()
    }

    /// How many segments are in the set above the first missing one.
    pub fn sacked(&self) -> u64 {
        self.sacked
    }

    pub fn contains(&self, segment: u64) -> bool {
        segment
            .checked_sub(self.first_missing)
            .is_none_or(|offset| self.above.get(offset as usize) == Some(&true))
    }

    /// Adds `segment`, and returns whether it is new.
    #[inline]
    pub fn insert(&mut self, segment: u64) -> bool {
        if segment == self.first_missing && self.above.is_empty() {
            self.first_missing += 1;
            return true;
        }
        self.insert_out_of_order(segment)
    }

    #[cold]
    fn insert_out_of_order(&mut self, segment: u64) -> bool {
        if self.contains(segment) {
            return false;
        }
        let offset = (segment - self.first_missing) as usize;
        self.above.resize(self.above.len().max(offset + 1), false);
        self.above[offset] = true;
        self.sacked += 1;
        while self.above.pop_front_if(|present| *present).is_some() {
            self.first_missing += 1;
            self.sacked -= 1;
        }
        true
    }
}
