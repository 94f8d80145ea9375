//! The `reorder` setting of a link.

use std::fmt;
use std::str::FromStr;

use fairshare_units::{Duration, InputError, Parameters, parameters};

use super::loss::Probability;

/// The probability that later packets overtake a packet, written `1%` or `1%,late=5ms`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reorder {
    pub probability: Probability,
    /// By default, the time to send four full-sized packets, and at least 1 ms.
    pub late: Option<Duration>,
}

parameters! {
    struct ReorderParameters {
        /// How long a reordered packet is held back.
        late: Option<Duration> = "auto", from "1us" to "60s";
    }
}

impl FromStr for Reorder {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let (probability, rest) =
            text.split_once(',').filter(|_| text.contains('=')).unwrap_or((text, ""));
        let ReorderParameters { late } =
            ReorderParameters::read(&format!("reorder:{rest}").parse()?)?;
        Ok(Self { probability: probability.parse()?, late })
    }
}

impl fmt::Display for Reorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.probability)?;
        self.late.map_or(Ok(()), |late| write!(f, ",late={late}"))
    }
}
