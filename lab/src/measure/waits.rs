//! How long packets waited in the queue.

use fairshare_units::Duration;
use hdrhistogram::Histogram;

/// Waits up to this many microseconds are counted one by one, which is several times faster than
/// the histogram is, and takes a megabyte at most.
const SHORT: u64 = 1 << 17;

pub(super) struct Waits {
    short: Vec<u64>,
    long: Histogram<u64>,
}

impl Waits {
    pub fn new() -> Self {
        let day = Duration::from_secs(86_400).as_micros();
        let long = Histogram::new_with_bounds(1, day, 3).expect("the bounds are valid");
        Self { short: Vec::new(), long }
    }

    #[inline]
    pub fn add(&mut self, waited: Duration, packets: u64) {
        let micros = waited.as_micros();
        match usize::try_from(micros).ok().and_then(|micros| self.short.get_mut(micros)) {
            Some(count) => *count += packets,
            None => self.add_beyond(micros, packets),
        }
    }

    #[cold]
    fn add_beyond(&mut self, micros: u64, packets: u64) {
        if micros < SHORT {
            self.short.resize(micros as usize, 0);
            self.short.push(packets);
        } else {
            self.long.saturating_record_n(micros, packets);
        }
    }

    /// All of them, in microseconds to three digits.
    pub fn histogram(&self) -> Histogram<u64> {
        let mut all = self.long.clone();
        for (micros, &packets) in (0..).zip(&self.short).filter(|(_, packets)| **packets > 0) {
            all.saturating_record_n(micros, packets);
        }
        all
    }
}
