//! Products and quotients as a switch finds them: by adding logarithms that it looks up.
//!
//! A result is within 1.3% of the true one, and is not biased. The functions use only integers, so
//! that `p4/primitives.p4` can match them bit for bit. A Tofino's tables are filled from them.

/// A base-2 logarithm with 8 fractional bits.
pub(super) type Log = i16;
pub(super) const OCTAVE: Log = 256;
/// How many bits after a number's leading 1 its logarithm depends on.
pub(super) const MANTISSA_BITS: u32 = 6;
/// The lowest logarithm that a setting may have. The tables reach no further.
pub(super) const MIN_LOG: Log = -44 * OCTAVE;
/// After `2^FULL_DECAY` halvings nothing is left.
pub(super) const FULL_DECAY: Log = 3 * OCTAVE;

const ONE: u64 = 1 << 32;

/// The logarithm of a setting, which the control plane computes.
pub(super) fn log_of(value: f64) -> Log {
    ((libm::log2(value) * f64::from(OCTAVE)).round() as Log).clamp(MIN_LOG, 63 * OCTAVE)
}

/// The logarithm of the middle of the numbers that begin as `x` does. 0 counts as 1.
#[inline]
pub(super) fn log2(x: u32) -> Log {
    let exponent = x.max(1).ilog2();
    // The mantissa `m`, in 128ths. log2(1 + m) is close to m + m·(1 − m)·(0.4229 − 0.1592·m).
    let mid = (x << (31 - exponent) >> 24 | 1) % 128;
    let curve = (mid * (128 - mid) * (13858 - 41 * mid) + (1 << 20)) >> 21;
    exponent as Log * OCTAVE + (2 * mid + curve) as Log
}

/// `2^log`, rounded down and at most 2^30 − 1.
#[inline]
pub(super) fn exp2(log: Log) -> u32 {
    if !(0..30 * OCTAVE).contains(&log) {
        return if log < 0 { 0 } else { (1 << 30) - 1 };
    }
    let (whole, fraction) = (log / OCTAVE, log % OCTAVE);
    (half_to_the(((OCTAVE - fraction) as u64) << 24) << whole >> 31) as u32
}

/// The logarithm of the fraction that is lost in `2^log_halvings` halvings. From [`FULL_DECAY`] on
/// the fraction is 2, so that no rounding leaves a rest.
pub(super) fn log_of_decay(log_halvings: Log) -> Log {
    if log_halvings >= FULL_DECAY {
        return OCTAVE;
    }
    let halvings = exp2(log_halvings + 26 * OCTAVE);
    let rest = half_to_the((halvings << 6).into()) >> (halvings >> 26);
    log2(((ONE - rest) >> 1) as u32) - 31 * OCTAVE
}

/// `2^−x` for `x` from 0 to 1, with 32 fractional bits, by a cubic that is accurate to 0.05%.
#[inline]
fn half_to_the(x: u64) -> u64 {
    // 1 − x·(0.69315 − x·(0.23629 − x·0.04314))
    let inner = 0x3c7d_8000 - ((x * 0x0b0b_67e8) >> 32);
    let outer = 0xb172_17f8 - ((x * inner) >> 32);
    ONE - ((x * outer) >> 32)
}

#[cfg(test)]
mod tests {
    use fairshare_units::Random;

    use super::*;

    #[test]
    fn products_are_within_their_bound_and_not_biased() {
        let mut random = Random::new(1, "test");
        let errors: Vec<f64> = (0..100_000)
            .map(|_| {
                let (x, factor) = ((1 << 20) + (random.bits() >> 3), 0.01 + random.uniform());
                f64::from(exp2(log2(x) + log_of(factor))) / (f64::from(x) * factor) - 1.0
            })
            .collect();
        assert!(errors.iter().all(|error| error.abs() < 0.013));
        assert!((errors.iter().sum::<f64>() / 1e5).abs() < 0.001);
    }
}
