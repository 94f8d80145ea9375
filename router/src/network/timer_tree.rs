//! Finds the link with the earliest next event.

use fairshare_units::Time;

/// A tournament tree with a leaf for each link. A node holds the earlier of its two children. The
/// root is node 1, and the children of node `n` are `2n` and `2n + 1`.
pub(super) struct TimerTree(Vec<(Time, usize)>);

impl TimerTree {
    pub fn new(links: usize) -> Self {
        Self(vec![(Time::NEVER, 0); 2 * links.next_power_of_two()])
    }

    /// The earliest time, and its link.
    #[inline]
    pub fn first(&self) -> (Time, usize) {
        self.0[1]
    }

    #[inline]
    pub fn set(&mut self, link: usize, time: Time) {
        let (mut node, mut earliest) = (self.0.len() / 2 + link, (time, link));
        while node > 0 && self.0[node] != earliest {
            self.0[node] = earliest;
            earliest = earliest.min(self.0[node ^ 1]);
            node /= 2;
        }
    }
}
