//! The slope of window against round-trip time, by least squares in bounded memory.

/// The sums from which a straight line follows.
#[derive(Clone, Copy, Debug, Default)]
struct Sums {
    count: f64,
    window: f64,
    rtt: f64,
    window_squared: f64,
    rtt_squared: f64,
    product: f64,
}

impl Sums {
    fn of(window: f64, rtt: f64) -> Self {
        let (window_squared, rtt_squared, product) = (window * window, rtt * rtt, window * rtt);
        Self { count: 1.0, window, rtt, window_squared, rtt_squared, product }
    }

    fn plus(self, other: &Self) -> Self {
        Self {
            count: self.count + other.count,
            window: self.window + other.window,
            rtt: self.rtt + other.rtt,
            window_squared: self.window_squared + other.window_squared,
            rtt_squared: self.rtt_squared + other.rtt_squared,
            product: self.product + other.product,
        }
    }
}

/// An epoch's samples, in blocks of equal size that merge in pairs when they run out.
#[derive(Debug, Default)]
pub(super) struct Fit {
    blocks: Vec<Sums>,
    merges: u32,
}

impl Fit {
    const MOST_BLOCKS: usize = 16;

    pub fn push(&mut self, window: f64, rtt: f64) {
        let sample = Sums::of(window, rtt);
        match self.blocks.last_mut() {
            Some(block) if block.count < (1u64 << self.merges) as f64 => {
                *block = block.plus(&sample)
            }
            _ => {
                if self.blocks.len() == Self::MOST_BLOCKS {
                    self.blocks =
                        self.blocks.chunks(2).map(|pair| pair[0].plus(&pair[1])).collect();
                    self.merges += 1;
                }
                self.blocks.push(sample);
            }
        }
    }

    /// Packets per second, over the last three quarters of the samples, if they lie near a line.
    pub fn slope(&self) -> Option<f64> {
        let sums = self.blocks[self.blocks.len() / 4..].iter().fold(Sums::default(), Sums::plus);
        let window_spread = sums.window_squared - sums.window * sums.window / sums.count;
        let rtt_spread = sums.rtt_squared - sums.rtt * sums.rtt / sums.count;
        let shared = sums.product - sums.window * sums.rtt / sums.count;
        (sums.count >= 4.0 && shared > 0.0 && shared * shared > 0.5 * window_spread * rtt_spread)
            .then(|| window_spread / shared)
    }
}
