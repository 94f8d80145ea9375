//! RED, Random Early Detection (Floyd and Jacobson, 1993), in its gentle form and with ECN.
//!
//! RED keeps an EWMA of the queue length, and marks or drops arrivals with a probability that rises
//! linearly from 0 at `min` to `max_p` at `max`, and on to 1 at twice `max`.
//!
//! It follows ns-2's `Queue/RED` in packet mode, but in fixed point and without division, so that
//! `p4/red.p4` can match it. Queue lengths and probabilities have 32 fractional bits.

#[cfg(test)]
mod tests;

use fairshare_units::{Fraction, InputError, QueueSize, parameters};

use super::fixed::{min_max_thresholds, mul_shift, to_f64, to_fixed};
use super::{Admission, Arrival, Bottleneck, Fifo, Queues, Verdict};

const FRAC_BITS: u32 = 32;
const ONE: u64 = 1 << FRAC_BITS;
/// Slopes are tiny when the buffer is large, so they have more fractional bits.
const SLOPE_FRAC_BITS: u32 = 48;

parameters! {
    pub(super) struct Settings {
        /// The average queue at which marking begins (min_th).
        min: QueueSize = "12.5%";
        /// The average queue at which the probability is `max_p` (max_th); `auto` is 3 times `min`.
        max: Option<QueueSize> = "auto";
        /// The marking probability at `max`.
        max_p: Fraction = "0.1";
        /// From this probability on, ECN-capable packets are dropped too; with 1 it always marks.
        mark_limit: Fraction = "0.1";
        /// The EWMA weight of each arrival in the average queue (w_q).
        weight: f64 = "0.002", from "0.000001" to "0.5";
        /// Whether to wait 1/p packets after a mark or drop, as ns-2 does; `false` is the 1993
        /// paper.
        wait: bool = "true";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "red",
        "Random Early Detection: marks at random, more often as the average queue grows",
        |settings: &Settings, link| Ok(Fifo::boxed(Red::new(settings.on(link)?), link)),
    );
}

/// The settings in fixed point, for one link.
#[derive(Clone, Copy, Debug)]
pub(super) struct FixedSettings {
    pub min: u64,
    pub max: u64,
    pub max_p: u64,
    /// `max_p / (max − min)`
    pub slope: u64,
    /// `(1 − max_p) / max`
    pub gentle_slope: u64,
    /// The average at which the probability reaches `mark_limit`.
    pub drop_from: u64,
    pub weight: u64,
    /// The link's rate, in full-sized packets per microsecond.
    pub packets_per_us: u64,
    /// `−log2(1 − weight)`: how many times the average halves per packet time on an idle link.
    pub halvings: u64,
    pub wait: bool,
    pub buffer: u32,
}

impl Settings {
    pub(super) fn on(&self, link: &Bottleneck) -> Result<FixedSettings, InputError> {
        let (min, max) = min_max_thresholds(link, self.min, self.max, 3.0)?;
        let max_p = self.max_p.get();
        let drop_from = match self.mark_limit.get() {
            1.0 => f64::from(link.buffer) + 1.0,
            limit if limit < max_p => min + (max - min) * limit / max_p,
            limit => max + max * (limit - max_p) / (1.0 - max_p),
        };
        let packets_per_second = link.rate.bytes_per_sec() / link.packet.get() as f64;
        Ok(FixedSettings {
            min: to_fixed(min, FRAC_BITS),
            max: to_fixed(max, FRAC_BITS),
            max_p: to_fixed(max_p, FRAC_BITS),
            slope: to_fixed(max_p / (max - min), SLOPE_FRAC_BITS),
            gentle_slope: to_fixed((1.0 - max_p) / max, SLOPE_FRAC_BITS),
            // The P4 program takes 0 for a register that was never set.
            drop_from: to_fixed(drop_from, FRAC_BITS).max(1),
            weight: to_fixed(self.weight, FRAC_BITS),
            packets_per_us: to_fixed(packets_per_second / 1e6, FRAC_BITS),
            halvings: to_fixed(-libm::log2(1.0 - self.weight), FRAC_BITS),
            wait: self.wait,
            buffer: link.buffer,
        })
    }
}

#[derive(Debug)]
struct Red {
    settings: FixedSettings,
    average: u64,
    /// Arrivals since the last signal, or since the average passed `min`.
    count: u32,
    /// Whether the previous arrival found congestion.
    congested: bool,
}

impl Red {
    fn new(settings: FixedSettings) -> Self {
        Self { settings, average: 0, count: 0, congested: false }
    }

    /// `average ← average · (1 − weight)^m`, where the idle link could have sent `m` packets.
    fn decay(&mut self, idle_us: u32) {
        let missed = mul_shift(idle_us.into(), self.settings.packets_per_us, FRAC_BITS);
        let halvings = missed.min(u32::MAX.into()) * self.settings.halvings;
        let (whole, fraction) = (halvings >> FRAC_BITS, halvings % ONE);
        self.average = mul_shift(self.average, exp2_neg(fraction), FRAC_BITS) >> whole.min(63);
    }

    /// The paper's p_b: 0 at `min`, `max_p` at `max`, and 1 at twice `max`.
    fn probability(&self) -> u64 {
        let FixedSettings { min, max, max_p, slope, gentle_slope, .. } = self.settings;
        if self.average < max {
            mul_shift(self.average.saturating_sub(min), slope, SLOPE_FRAC_BITS)
        } else if self.average < 2 * max {
            max_p + mul_shift(self.average - max, gentle_slope, SLOPE_FRAC_BITS)
        } else {
            ONE
        }
    }

    /// True with the paper's probability p_a = `p / (limit − count·p)`, which spaces signals
    /// evenly. The limit is 2 with `wait`, and otherwise 1.
    fn should_signal(&self, random: u32) -> bool {
        let probability = self.probability().min(ONE);
        let count_times_p = u64::from(self.count) * probability;
        let limit = if self.settings.wait { 2 * ONE } else { ONE };
        // `random < p / rest` is tested as `random · rest < p`.
        count_times_p >= limit
            || (count_times_p + ONE >= limit
                && mul_shift(random.into(), limit - count_times_p, FRAC_BITS) < probability)
    }
}

/// `2^−x` for `x` from 0 to 1, by a cubic polynomial that is accurate to 0.05%.
fn exp2_neg(x: u64) -> u64 {
    // 1 − x·(0.69315 − x·(0.23629 − x·0.04314))
    let inner = 0x3c7d_8000 - mul_shift(x, 0x0b0b_67e8, FRAC_BITS);
    let outer = 0xb172_17f8 - mul_shift(x, inner, FRAC_BITS);
    ONE - mul_shift(x, outer, FRAC_BITS)
}

impl Admission for Red {
    #[inline]
    fn judge(&mut self, arrival: &Arrival) -> Verdict {
        let FixedSettings { min, drop_from, weight, buffer, .. } = self.settings;
        if arrival.idle.as_nanos() > 0 {
            self.decay(u32::try_from(arrival.idle.as_micros()).unwrap_or(u32::MAX));
        }
        // average ← average · (1 − weight) + waiting · weight
        self.average =
            mul_shift(self.average, ONE - weight, FRAC_BITS) + u64::from(arrival.waiting) * weight;

        let was_congested = self.congested;
        self.congested = self.average >= min && arrival.waiting > 1;
        self.count = if was_congested { self.count.saturating_add(1) } else { 1 };
        let chosen = was_congested && self.congested && self.should_signal(arrival.random);
        if chosen || arrival.waiting >= buffer {
            self.count = 0;
        }
        match chosen {
            false => Verdict::Pass,
            true if self.average < drop_from => Verdict::Mark,
            true => Verdict::Drop,
        }
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("average_packets", to_f64(self.average, FRAC_BITS));
        report("min_packets", to_f64(self.settings.min, FRAC_BITS));
        report("max_packets", to_f64(self.settings.max, FRAC_BITS));
    }
}
