//! Which host is due first.

use fairshare_units::Time;

/// A tournament tree with one leaf for each host: a node holds the earlier of its two children.
/// Unlike a heap it lets a host's time change in place, so it never holds stale entries.
pub(super) struct Agenda {
    /// The time above the host's number, so that ties are broken the same way in every run.
    nodes: Vec<u128>,
    leaves: usize,
}

fn entry(time: Time, host: u32) -> u128 {
    u128::from(time.as_nanos()) << 64 | u128::from(host)
}

impl Agenda {
    pub fn new(times: impl ExactSizeIterator<Item = Time>) -> Self {
        let leaves = times.len().next_power_of_two();
        let mut agenda = Self { nodes: vec![entry(Time::NEVER, 0); 2 * leaves], leaves };
        (0..).zip(times).for_each(|(host, time)| agenda.set(host, time));
        agenda
    }

    #[inline]
    pub fn first(&self) -> (Time, u32) {
        (Time::from_nanos((self.nodes[1] >> 64) as u64), self.nodes[1] as u32)
    }

    #[inline]
    pub fn set(&mut self, host: u32, time: Time) {
        let (mut node, mut winner) = (self.leaves + host as usize, entry(time, host));
        while node > 1 {
            self.nodes[node] = winner;
            let rival = self.nodes[node ^ 1];
            winner = std::hint::select_unpredictable(rival < winner, rival, winner);
            node /= 2;
        }
        self.nodes[1] = winner;
    }

    /// Makes `host` due at `time`, unless it is due sooner.
    #[inline]
    pub fn bring_forward(&mut self, host: u32, time: Time) {
        let (mut node, sooner) = (self.leaves + host as usize, entry(time, host));
        while node > 0 && sooner < self.nodes[node] {
            self.nodes[node] = sooner;
            node /= 2;
        }
    }
}
