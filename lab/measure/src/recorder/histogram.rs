//! A log-linear histogram of delays.

use fairshare_units::Duration;

use crate::recording::QueueDelay;

/// Each doubling of the delay is divided into two to the power of this many buckets, for three digits.
const PRECISION: u32 = 10;

/// It gives the values of an HdrHistogram several times faster than that library does, from a table
/// that is small enough to stay in the processor's cache.
#[derive(Default)]
pub struct DelayHistogram {
    buckets: Vec<u64>,
}

impl DelayHistogram {
    pub fn new() -> Self {
        Self::default()
    }

    #[inline]
    pub fn add(&mut self, delay: Duration, packets: u64) {
        let micros = delay.as_micros();
        let dropped_bits = (micros | 1 << PRECISION).ilog2() - PRECISION;
        let bucket = ((u64::from(dropped_bits) << PRECISION) + (micros >> dropped_bits)) as usize;
        match self.buckets.get_mut(bucket) {
            Some(count) => *count += packets,
            None => self.add_beyond(bucket, packets),
        }
    }

    #[cold]
    fn add_beyond(&mut self, bucket: usize, packets: u64) {
        self.buckets.resize(bucket, 0);
        self.buckets.push(packets);
    }

    /// Their mean and quantiles, to three digits.
    pub fn queue_delay(&self) -> QueueDelay {
        let all: u64 = self.buckets.iter().sum();
        if all == 0 {
            return QueueDelay::default();
        }
        let (mut mean, mut so_far) = (0.0, 0);
        // For each bucket in use, the packets up to its end, and its highest delay.
        let mut ranks = Vec::new();
        for (bucket, &packets) in (0_u64..).zip(&self.buckets).filter(|(_, packets)| **packets > 0)
        {
            let dropped_bits = (bucket >> PRECISION).saturating_sub(1);
            let lowest = (bucket - (dropped_bits << PRECISION)) << dropped_bits;
            let width = 1 << dropped_bits;
            mean += (lowest + width / 2) as f64 * packets as f64 / all as f64;
            so_far += packets;
            ranks.push((so_far, lowest + width - 1));
        }
        let quantile = |fraction: f64| {
            let wanted = ((fraction * all as f64).ceil() as u64).min(all);
            Some(ranks[ranks.partition_point(|(rank, _)| *rank < wanted)].1 as f64 / 1e3)
        };
        let [p50, p95, p99, max] = [0.5, 0.95, 0.99, 1.0].map(quantile);
        QueueDelay { mean: Some(mean / 1e3), p50, p95, p99, max }
    }
}

#[cfg(test)]
mod tests {
    use hdrhistogram::Histogram;
    use proptest::prelude::*;

    use super::*;

    fn check(delays: &[(u64, u64)]) {
        let (mut ours, mut theirs) = (DelayHistogram::new(), Histogram::<u64>::new(3).unwrap());
        for &(micros, packets) in delays {
            ours.add(Duration::from_micros(micros), packets);
            theirs.record_n(micros, packets).unwrap();
        }
        let [p50, p95, p99, max] = [0.5, 0.95, 0.99, 1.0]
            .map(|fraction| Some(theirs.value_at_quantile(fraction) as f64 / 1e3));
        let expected = QueueDelay { mean: Some(theirs.mean() / 1e3), p50, p95, p99, max };
        assert_eq!(ours.queue_delay(), expected, "{delays:?}");
    }

    #[test]
    fn a_delay_at_the_edge_of_a_bucket_comes_out_as_the_library_gives_it() {
        let edges = (1..36).flat_map(|bit| [(1 << bit) - 1, 1 << bit, (3 << bit) / 2 + 1]);
        edges.chain([0]).for_each(|micros| check(&[(micros, 2)]));
        assert_eq!(DelayHistogram::new().queue_delay().max, None);
    }

    proptest! {
        #[test]
        fn any_delays_come_out_as_the_library_gives_them(
            delays in prop::collection::vec((0..100_000u64, 1..50u64), 1..100),
        ) {
            check(&delays);
        }
    }
}
