//! Fixed-point arithmetic, with which Rust and P4 reach the same verdicts bit for bit.

use fairshare_units::{InputError, QueueSize};

use super::Bottleneck;

/// `value` rounded to a fixed-point number with `bits` fractional bits.
pub(super) fn to_fixed(value: f64, bits: u32) -> u64 {
    (value * (1u64 << bits) as f64).round() as u64
}

/// The value of a fixed-point `number` with `bits` fractional bits.
pub(super) fn to_f64(number: u64, bits: u32) -> f64 {
    number as f64 / (1u64 << bits) as f64
}

/// `a · b / 2^bits`, rounded down.
#[inline]
pub(super) fn mul_shift(a: u64, b: u64, bits: u32) -> u64 {
    ((u128::from(a) * u128::from(b)) >> bits) as u64
}

/// The thresholds `min` and `max` in packets. With no `max`, it is `ratio` times `min`.
pub(super) fn min_max_thresholds(
    link: &Bottleneck,
    min: QueueSize,
    max: Option<QueueSize>,
    ratio: f64,
) -> Result<(f64, f64), InputError> {
    const MIN_WIDTH: f64 = 0.01;
    let min = link.threshold("min", min)?;
    let max = match max {
        Some(max) => link.threshold("max", max)?,
        None if ratio * min <= f64::from(link.buffer) => ratio * min,
        None => {
            return Err(InputError::new(
                format!(
                    "`max` is {ratio} times `min`, or {:.1} packets, but the buffer holds only {}",
                    ratio * min,
                    link.buffer
                ),
                "set `max`, lower `min`, or give a larger buffer",
            ));
        }
    };
    if max - min < MIN_WIDTH {
        return Err(InputError::new(
            format!("`max` ({max:.2} packets) is not above `min` ({min:.2} packets)"),
            "give a `max` above `min`",
        ));
    }
    Ok((min, max))
}
