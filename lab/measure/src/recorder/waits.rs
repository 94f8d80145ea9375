//! How long packets waited in the queue.

use fairshare_units::Duration;
use hdrhistogram::Histogram;

use crate::recording::QueueDelay;

/// Each doubling of the wait is divided into two to the power of this many buckets, as
/// [`Histogram`] divides it for three digits.
const PRECISION: u32 = 10;

/// It counts by itself, which is several times faster than [`Histogram`] does, and in a table that
/// is small enough to stay in the processor's cache.
#[derive(Default)]
pub struct WaitHistogram {
    buckets: Vec<u64>,
}

impl WaitHistogram {
    pub fn new() -> Self {
        Self::default()
    }

    #[inline]
    pub fn add(&mut self, waited: Duration, packets: u64) {
        let micros = waited.as_micros();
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
        let day = Duration::from_secs(86_400).as_micros();
        let mut all = Histogram::<u64>::new_with_bounds(1, day, 3).expect("the bounds are valid");
        for (bucket, &packets) in (0_u64..).zip(&self.buckets).filter(|(_, it)| **it > 0) {
            let dropped_bits = (bucket >> PRECISION).saturating_sub(1);
            all.saturating_record_n(
                (bucket - (dropped_bits << PRECISION)) << dropped_bits,
                packets,
            );
        }
        let millis = |micros: f64| (!all.is_empty()).then_some(micros / 1e3);
        let quantile = |part| millis(all.value_at_quantile(part) as f64);
        QueueDelay {
            mean: millis(all.mean()),
            p50: quantile(0.5),
            p95: quantile(0.95),
            p99: quantile(0.99),
            max: quantile(1.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_wait_comes_out_as_the_librarys_histogram_gives_it() {
        let edges = (1..36).flat_map(|bit| [(1 << bit) - 1, 1 << bit, (3 << bit) / 2 + 1]);
        for micros in edges.chain([0]) {
            let (mut ours, theirs) = (WaitHistogram::new(), Histogram::<u64>::new(3).unwrap());
            ours.add(Duration::from_micros(micros), 2);
            let expected = theirs.highest_equivalent(micros) as f64 / 1e3;
            assert_eq!(ours.queue_delay().p50, Some(expected), "{micros}");
        }
    }
}
