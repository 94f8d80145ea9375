//! How late the router sends packets.

use fairshare_units::Duration;

/// Each power of two has `2^FINE_BITS` buckets, so a quantile is accurate to within 1/16.
const FINE_BITS: u32 = 4;
const BUCKETS: usize = (u64::BITS as usize - FINE_BITS as usize + 1) << FINE_BITS;

/// A fixed-size histogram, which the forwarding thread can update and copy without allocating.
#[derive(Clone, Debug)]
pub struct Lateness {
    counts: [u64; BUCKETS],
    max: Duration,
}

impl Default for Lateness {
    fn default() -> Self {
        Self { counts: [0; BUCKETS], max: Duration::ZERO }
    }
}

impl Lateness {
    #[inline]
    pub(super) fn record(&mut self, late: Duration, packets: u32) {
        let shift = (late.as_nanos() | 1).ilog2().saturating_sub(FINE_BITS);
        let bucket = (u64::from(shift) << FINE_BITS) + (late.as_nanos() >> shift);
        self.counts[bucket as usize] += u64::from(packets);
        self.max = self.max.max(late);
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.counts.iter_mut().zip(other.counts).for_each(|(count, more)| *count += more);
        self.max = self.max.max(other.max);
    }

    /// The lateness that a `fraction` of the packets did not exceed.
    pub fn quantile(&self, fraction: f64) -> Duration {
        let wanted = (self.counts.iter().sum::<u64>() as f64 * fraction).ceil() as u64;
        let mut cumulative = 0;
        let bucket = self.counts.iter().position(|count| {
            cumulative += count;
            cumulative >= wanted
        });
        let bucket = bucket.unwrap_or(BUCKETS - 1) as u64;
        let shift = (bucket >> FINE_BITS).saturating_sub(1);
        let lowest = (bucket - (shift << FINE_BITS)) << shift;
        Duration::from_nanos(lowest | ((1 << shift) - 1)).min(self.max)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_quantile_is_within_a_sixteenth_above_the_true_one(
            mut nanos in prop::collection::vec((any::<u64>(), 0..64).prop_map(|(n, s)| n >> s), 100),
        ) {
            let mut lateness = Lateness::default();
            nanos.iter().for_each(|&late| lateness.record(Duration::from_nanos(late), 3));
            nanos.sort_unstable();
            for (fraction, exact) in [(0.5, nanos[49]), (0.99, nanos[98]), (1.0, nanos[99])] {
                let found = lateness.quantile(fraction).as_nanos();
                prop_assert!(found >= exact && found - exact <= exact / 16, "{found} for {exact}");
            }
        }
    }
}
