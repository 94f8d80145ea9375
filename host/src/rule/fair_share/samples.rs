//! The two samples that an epoch's estimate needs, in bounded memory.

/// cwnd when a packet was sent, and that packet's RTT in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sample {
    pub cwnd: f64,
    pub rtt: f64,
}

/// An epoch's samples. A long epoch is decimated, so its middle is known to within 1%.
#[derive(Debug, Default)]
pub(super) struct Samples {
    /// Every sample whose number is a multiple of `1 << thinnings`.
    retained: Vec<Sample>,
    thinnings: u32,
    count: u64,
    last_two: [Sample; 2],
}

impl Samples {
    const MAX_SAMPLES: usize = 256;

    #[inline]
    pub fn push(&mut self, sample: Sample) {
        if self.count.trailing_zeros() >= self.thinnings {
            if self.retained.len() == Self::MAX_SAMPLES {
                self.thin();
            }
            self.retained.push(sample);
        }
        self.count += 1;
        self.last_two = [self.last_two[1], sample];
    }

    fn thin(&mut self) {
        let mut keep = false;
        self.retained.retain(|_| {
            keep = !keep;
            keep
        });
        self.thinnings += 1;
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// The earlier of two middles, so that with four samples it differs from the last but one.
    /// Panics if there is no sample.
    pub fn middle(&self) -> Sample {
        self.retained[(self.retained.len() - 1) / 2]
    }

    pub fn last_but_one(&self) -> Sample {
        self.last_two[0]
    }

    pub fn clear(&mut self) {
        self.retained.clear();
        (self.thinnings, self.count) = (0, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_epoch_keeps_its_middle_in_bounded_memory() {
        let mut samples = Samples::default();
        for count in 1..=300_000 {
            samples.push(Sample { cwnd: f64::from(count), rtt: 0.0 });
            let (count, middle) = (f64::from(count), samples.middle().cwnd);
            assert!((middle - count / 2.0).abs() <= 0.5 + count / 100.0, "{middle} of {count}");
            assert_eq!(samples.last_but_one().cwnd, count - 1.0);
        }
        assert!(samples.retained.capacity() <= 256);
    }
}
