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

/// How a queue length becomes a fixed-point number of 30 bits, which leaves a switch's word room
/// for sums and a sign.
#[derive(Clone, Copy, Debug)]
pub(super) struct QueueScale {
    /// The value of one full-sized packet.
    pub one_packet: u32,
}

impl QueueScale {
    const LIMIT: u32 = 1 << 30;

    /// The finest scale on which `packets` fit.
    pub fn fitting(packets: f64) -> Self {
        Self { one_packet: 1 << ((f64::from(Self::LIMIT - 1) / packets) as u32).max(1).ilog2() }
    }

    /// The value of a queue of `waiting` packets, or the highest if it does not fit.
    #[inline]
    pub fn queue(self, waiting: u32) -> i32 {
        (u64::from(waiting) * u64::from(self.one_packet)).min((Self::LIMIT - 1).into()) as i32
    }

    /// The value of a threshold, or one that no queue reaches if it does not fit.
    pub fn threshold(self, packets: f64) -> i32 {
        (packets * f64::from(self.one_packet)).round().min(Self::LIMIT.into()) as i32
    }

    pub fn packets(self, value: i32) -> f64 {
        f64::from(value) / f64::from(self.one_packet)
    }
}

/// The longest queue that an average tells from longer ones. The limit keeps it precise in a buffer
/// that is far larger than the threshold `max`.
pub(super) fn longest_queue(link: &Bottleneck, max: f64) -> f64 {
    f64::from(link.buffer).min(1024.0 * max.max(1.0))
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
