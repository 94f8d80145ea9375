//! The next deadline of each host.

use fairshare_units::Time;

/// A tournament tree with one leaf per host, in which each node holds the earlier of its children.
/// Unlike a heap, it lets a deadline change in place, and yields the due hosts in index order.
pub(crate) struct TimerTree {
    /// The root is node 1, and the children of node `n` are `2n` and `2n + 1`.
    nodes: Vec<Time>,
    first_leaf: usize,
}

impl TimerTree {
    pub fn new(times: impl ExactSizeIterator<Item = Time>) -> Self {
        let first_leaf = times.len().next_power_of_two();
        let mut tree = Self { nodes: vec![Time::NEVER; 2 * first_leaf], first_leaf };
        (0..).zip(times).for_each(|(host, time)| tree.schedule(host, time));
        tree
    }

    /// Keeps the first `hosts`, and adds those that are due at `times`.
    pub fn extend(&mut self, hosts: usize, times: impl Iterator<Item = Time>) {
        let kept =
            self.nodes[self.first_leaf..].iter().copied().chain(std::iter::repeat(Time::NEVER));
        *self = Self::new(kept.take(hosts).chain(times).collect::<Vec<_>>().into_iter());
    }

    pub fn first(&self) -> Time {
        self.nodes[1]
    }

    pub fn due(&self, host: usize) -> Time {
        self.nodes[self.first_leaf + host]
    }

    /// Makes `host` due at `time`, unless it is due earlier.
    #[inline]
    pub fn schedule(&mut self, host: u32, time: Time) {
        let mut node = self.first_leaf + host as usize;
        while node > 0 && time < self.nodes[node] {
            self.nodes[node] = time;
            node /= 2;
        }
    }

    /// Calls `wake` with each host that is due before `horizon`, and with its deadline. `wake`
    /// returns that host's next deadline.
    pub fn wake_before(&mut self, horizon: Time, mut wake: impl FnMut(u32, Time) -> Time) {
        if self.first() < horizon {
            self.wake_below(1, horizon, &mut wake);
        }
    }

    fn wake_below(&mut self, node: usize, horizon: Time, wake: &mut impl FnMut(u32, Time) -> Time) {
        if let Some(host) = node.checked_sub(self.first_leaf) {
            self.nodes[node] = wake(host as u32, self.nodes[node]);
            return;
        }
        let (left, right) = (2 * node, 2 * node + 1);
        for child in [left, right] {
            if self.nodes[child] < horizon {
                self.wake_below(child, horizon, wake);
            }
        }
        self.nodes[node] = self.nodes[left].min(self.nodes[right]);
    }
}
