//! The slope of cwnd against RTT, by least squares in bounded memory.

/// The sums of consecutive samples. Averaging them smooths out jitter and bursts.
#[derive(Clone, Copy, Debug, Default)]
struct SampleBlock {
    count: f64,
    cwnd: f64,
    rtt: f64,
}

impl SampleBlock {
    fn plus(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            cwnd: self.cwnd + other.cwnd,
            rtt: self.rtt + other.rtt,
        }
    }

    fn mean(self) -> (f64, f64) {
        (self.cwnd / self.count, self.rtt / self.count)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Slope {
    /// Packets per second.
    pub rate: f64,
    /// The standard error, relative to the rate.
    pub error: f64,
}

impl Slope {
    /// Whether the current rate is off by more than 15% and by five standard errors. A new flow,
    /// which has few samples and is far off, thus needs less precision than the others.
    pub fn differs_from(self, current_rate: f64) -> bool {
        let deviation = (self.rate / current_rate).max(current_rate / self.rate) - 1.0;
        deviation > 0.15 && self.error < deviation.min(0.5) / 5.0
    }

    /// The rate, clamped to within a factor of four of the current one.
    pub fn rate_near(self, current_rate: f64) -> f64 {
        self.rate.clamp(current_rate / 4.0, current_rate * 4.0)
    }
}

/// An epoch's samples, in blocks of equal size that are merged in pairs when all are full.
#[derive(Debug, Default)]
pub(super) struct LinearFit {
    blocks: [SampleBlock; Self::BLOCKS],
    /// The index of the block that is filling.
    open: usize,
    merges: u32,
}

impl LinearFit {
    const BLOCKS: usize = 16;

    #[inline]
    pub fn push(&mut self, cwnd: f64, rtt: f64) {
        if self.blocks[self.open].count >= (1u64 << self.merges) as f64 {
            self.open += 1;
        }
        if self.open == Self::BLOCKS {
            self.merge();
        }
        self.blocks[self.open] = self.blocks[self.open].plus(SampleBlock { count: 1.0, cwnd, rtt });
    }

    fn merge(&mut self) {
        let old = std::mem::take(&mut self.blocks);
        for (block, pair) in self.blocks.iter_mut().zip(old.chunks(2)) {
            *block = pair[0].plus(pair[1]);
        }
        self.open = Self::BLOCKS / 2;
        self.merges += 1;
    }

    #[inline]
    pub fn clear(&mut self) {
        if self.blocks[0].count > 0.0 {
            *self = Self::default();
        }
    }

    /// The slope through the last three quarters of the blocks, if it is positive.
    pub fn slope(&self) -> Option<Slope> {
        // With one sample per block, noise can look like a line.
        if self.merges == 0 {
            return None;
        }
        let blocks = &self.blocks[self.open / 4..=self.open];
        let (mean_cwnd, mean_rtt) = blocks.iter().copied().reduce(SampleBlock::plus)?.mean();
        let (mut cwnd_variance, mut rtt_variance, mut covariance) = (0.0, 0.0, 0.0);
        for block in blocks {
            let (cwnd, rtt) = block.mean();
            let (cwnd, rtt) = (cwnd - mean_cwnd, rtt - mean_rtt);
            cwnd_variance += block.count * cwnd * cwnd;
            rtt_variance += block.count * rtt * rtt;
            covariance += block.count * cwnd * rtt;
        }
        // (1 − r²) / r²
        let scatter = (cwnd_variance * rtt_variance / (covariance * covariance) - 1.0).max(0.0);
        (covariance > 0.0).then(|| Slope {
            rate: cwnd_variance / covariance,
            error: (scatter / (blocks.len() - 2) as f64).sqrt(),
        })
    }
}
