//! Data rates.

use std::fmt;
use std::str::FromStr;

use crate::number::{Quantity, split_prefix, write_scaled};
use crate::{Bytes, Duration, InputError};

/// A data rate. It counts the bytes of IP packets, and its prefixes are powers of ten.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(u64);

impl Rate {
    /// A rate in bits per second.
    #[inline]
    pub const fn from_bps(bits_per_second: u64) -> Self {
        Self(bits_per_second)
    }

    /// The rate in bits per second.
    #[inline]
    pub const fn bps(self) -> u64 {
        self.0
    }

    /// The rate in bytes per second.
    #[inline]
    pub const fn bytes_per_sec(self) -> f64 {
        self.0 as f64 / 8.0
    }

    /// The serialisation time of `size`; `Duration::MAX` at a rate of zero.
    #[inline]
    pub const fn time_to_send(self, size: Bytes) -> Duration {
        Duration::from_secs_f64(size.get() as f64 / self.bytes_per_sec())
    }

    /// How much is sent in `duration`. With an RTT, this is the bandwidth-delay product.
    #[inline]
    pub const fn bytes_in(self, duration: Duration) -> Bytes {
        Bytes::new((self.bytes_per_sec() * duration.as_secs_f64() + 0.5) as u64)
    }
}

impl FromStr for Rate {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let quantity = Quantity::split(text, "20Mbit")?;
        let (factor, unit) = split_prefix(&quantity.unit);
        let per_second = ["/s", "/sec", "/second", "persecond", "ps"]
            .iter()
            .find_map(|end| unit.strip_suffix(end));
        // `MB/s` and `MBps` mean bytes to some people and bits to others; `MBPS` is just upper case.
        let capital_b = ["Bps", "B/"].iter().any(|form| quantity.written_unit.contains(form));
        let bits = match per_second.unwrap_or(unit) {
            "" if per_second.is_none() && (factor > 1.0 || quantity.value == 0.0) => 1.0,
            "bit" | "bits" => 1.0,
            "b" if per_second.is_some() && !capital_b => 1.0,
            "byte" | "bytes" if per_second.is_some() => 8.0,
            "b" | "byte" | "bytes" => {
                let (as_bits, as_bytes) =
                    (Self(quantity.scaled(factor)?), Self(quantity.scaled(factor * 8.0)?));
                return Err(InputError::new(
                    format!("`{}` could mean bits or bytes per second", quantity.text),
                    format!("write `{as_bits}` for bits, or `{as_bytes}` for bytes"),
                ));
            }
            // Tools that take a bare number this large count in bits or in kilobits.
            "" if per_second.is_none() && quantity.value >= 1e3 => {
                let mut fix = format!("write `{}` for bits", Self(quantity.scaled(1.0)?));
                if quantity.value <= 1e6 {
                    fix += &format!(", or `{}` for kilobits", Self(quantity.scaled(1e3)?));
                }
                return Err(InputError::new(format!("`{}` has no unit", quantity.text), fix));
            }
            _ => return Err(quantity.wrong_unit("rate", &["kbit", "Mbit", "Gbit"])),
        };
        quantity.scaled(factor * bits).map(Self)
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(
            f,
            self.0,
            &[(1_000_000_000, "Gbit"), (1_000_000, "Mbit"), (1_000, "kbit"), (1, "bit")],
        )
    }
}
