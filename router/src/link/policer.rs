//! A token bucket policer: it drops excess packets, and never delays one.

use std::fmt;
use std::str::FromStr;

use fairshare_units::{Bytes, InputError, Parameters, Rate, Time, parameters};

use crate::queue::Packet;

/// Written `rate=10Mbit,burst=100kB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TokenBucket {
    pub rate: Rate,
    pub burst: Bytes,
}

parameters! {
    struct PolicerParameters {
        /// The rate at which the bucket fills.
        rate: Option<Rate> = "auto", from "1kbit" to "1000Gbit";
        /// The depth of the bucket.
        burst: Option<Bytes> = "auto", from "1B" to "1000GB";
    }
}

impl FromStr for TokenBucket {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        if text.contains('=')
            && let PolicerParameters { rate: Some(rate), burst: Some(burst) } =
                PolicerParameters::read(&format!("police:{text}").parse()?)?
        {
            return Ok(Self { rate, burst });
        }
        Err(InputError::new(
            format!("`{}` does not give both a rate and a burst", text.trim()),
            "write it like `rate=10Mbit,burst=100kB`",
        ))
    }
}

impl fmt::Display for TokenBucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rate={},burst={}", self.rate, self.burst)
    }
}

/// The bucket starts full.
pub(super) struct Policer {
    bucket: TokenBucket,
    tokens: f64,
    last_refill: Time,
}

impl Policer {
    pub fn new(bucket: TokenBucket) -> Self {
        Self { bucket, tokens: bucket.burst.get() as f64, last_refill: Time::ZERO }
    }

    pub fn admits(&mut self, packet: &Packet) -> bool {
        let TokenBucket { rate, burst } = self.bucket;
        let refill = rate.bytes_per_sec() * (packet.arrived - self.last_refill).as_secs_f64();
        (self.tokens, self.last_refill) =
            ((self.tokens + refill).min(burst.get() as f64), packet.arrived);
        let admitted = self.tokens >= f64::from(packet.size);
        if admitted {
            self.tokens -= f64::from(packet.size);
        }
        admitted
    }
}
