//! Which host is due first.

use fairshare_units::Time;

const CHILDREN: usize = 4;

/// A tournament tree with one leaf for each host: a node holds the earliest of its children. Unlike
/// a heap it lets a host's time change in place, so it never holds stale entries.
///
/// An entry is one word, with the time above the host's number, so that ties are broken the same
/// way in every run. In a run of hours with over 65,536 hosts the two do not quite fit, and times
/// are rounded up by a few nanoseconds.
pub(super) struct Agenda {
    /// Node `n` is `families[n / CHILDREN][n % CHILDREN]`, and its children are `families[n]`. Node
    /// 1 is the root.
    families: Vec<[u64; CHILDREN]>,
    first_leaf: usize,
    host_mask: u64,
    time_shift: u32,
    end: Time,
}

impl Agenda {
    /// Any time from `end` on counts as `end`.
    pub fn new(times: impl ExactSizeIterator<Item = Time>, end: Time) -> Self {
        let mut first_leaf = 1;
        while first_leaf < times.len() {
            first_leaf *= CHILDREN;
        }
        let mut agenda = Self {
            families: Vec::new(),
            first_leaf,
            host_mask: times.len().next_power_of_two() as u64 - 1,
            // One bit is left for rounding up.
            time_shift: (2 * end.as_nanos() + 1).leading_zeros(),
            end,
        };
        let families = (first_leaf + times.len()) / CHILDREN + 1;
        agenda.families = vec![[agenda.entry(end, 0); CHILDREN]; families];
        (0..).zip(times).for_each(|(host, time)| agenda.set(host, time));
        agenda
    }

    #[inline]
    pub fn first(&self) -> (Time, u32) {
        let root = self.families[0][1];
        (
            Time::from_nanos((root & !self.host_mask) >> self.time_shift),
            (root & self.host_mask) as u32,
        )
    }

    #[inline]
    pub fn set(&mut self, host: u32, time: Time) {
        let (mut node, mut winner) = (self.first_leaf + host as usize, self.entry(time, host));
        while node > 1 {
            let family = &mut self.families[node / CHILDREN];
            family[node % CHILDREN] = winner;
            winner = family[0].min(family[1]).min(family[2].min(family[3]));
            node /= CHILDREN;
        }
        self.families[0][1] = winner;
    }

    /// Makes `host` due at `time`, unless it is due sooner.
    #[inline]
    pub fn bring_forward(&mut self, host: u32, time: Time) {
        let leaf = self.first_leaf + host as usize;
        if self.entry(time, host) < self.families.as_flattened()[leaf] {
            self.set(host, time);
        }
    }

    #[inline]
    fn entry(&self, time: Time, host: u32) -> u64 {
        let shifted = time.min(self.end).as_nanos() << self.time_shift;
        (shifted + self.host_mask) & !self.host_mask | u64::from(host)
    }
}

#[cfg(test)]
mod tests {
    use fairshare_units::Time;
    use proptest::prelude::*;

    use super::Agenda;
    use crate::scenario::limits;

    proptest! {
        #[test]
        fn the_first_is_the_earliest_and_of_those_the_lowest_host(
            hosts in 1..70_u32,
            changes in prop::collection::vec((any::<u32>(), 0..60_u64, any::<bool>()), 1..200),
        ) {
            let end = Time::from_nanos(50);
            let mut times = vec![Time::from_nanos(40); hosts as usize];
            let mut agenda = Agenda::new(times.iter().copied(), end);
            for (host, time, only_if_sooner) in changes {
                let (host, time) = (host % hosts, Time::from_nanos(time));
                if only_if_sooner {
                    agenda.bring_forward(host, time);
                    times[host as usize] = times[host as usize].min(time);
                } else {
                    agenda.set(host, time);
                    times[host as usize] = time;
                }
                match times.iter().copied().zip(0..).min().unwrap() {
                    first if first.0 < end => prop_assert_eq!(agenda.first(), first),
                    _ => prop_assert_eq!(agenda.first().0, end),
                }
            }
        }
    }

    #[test]
    fn at_the_limits_a_host_is_a_few_nanoseconds_late_and_never_early() {
        let end = Time::after(*limits::DURATION.end());
        let mut agenda = Agenda::new((0..limits::FLOWS).map(|_| Time::NEVER), end);
        assert_eq!(agenda.first().0, end);
        agenda.set(limits::FLOWS - 1, Time::from_nanos(end.as_nanos() - 15));
        assert_eq!(agenda.first(), (Time::from_nanos(end.as_nanos() - 8), limits::FLOWS - 1));
    }
}
