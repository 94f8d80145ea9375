//! The quantities that a trace can hold, and their names and units in a header.

use std::fmt::Display;

use fairshare_units::{Duration, Fraction, InputError, Rate, Value};

/// A rate, a delay or a loss probability.
pub trait Quantity: Value + Copy + PartialOrd + Display {
    const NOUN: &str;
    /// The header of a saved file.
    const HEADER: &str = Self::NOUN;
    /// The words that name it in a header.
    const NAMES: &[&str];
    /// Words that might name it. Such a column makes the choice ambiguous, but is never preferred.
    const AMBIGUOUS_NAMES: &[&str] = &[];
    const EXAMPLE_UNIT: &str;
    /// A value above this has the wrong unit.
    const MAX_VALUE: Self;

    /// The suffix to append to a number, if `word` is one of this quantity's units.
    fn unit(word: &str) -> Option<&str>;

    /// An RTT that `ping` measured, if this is a delay.
    fn from_rtt(_: Duration) -> Option<Self> {
        None
    }

    /// A throughput that `iperf3` measured, if this is a rate.
    fn from_throughput(_: Rate) -> Option<Self> {
        None
    }

    fn within_limit(self) -> Result<Self, InputError> {
        if self > Self::MAX_VALUE {
            let cause =
                format!("a {} of {self} is past the limit of {}", Self::NOUN, Self::MAX_VALUE);
            return Err(InputError::new(cause, "check its unit"));
        }
        Ok(self)
    }
}

impl Quantity for Rate {
    const NOUN: &str = "rate";
    const NAMES: &[&str] = &[
        "rate",
        "bitrate",
        "throughput",
        "goodput",
        "bandwidth",
        "bw",
        "capacity",
        "down",
        "downlink",
        "download",
        "dl",
    ];
    const AMBIGUOUS_NAMES: &[&str] = &["up", "uplink", "upload", "ul", "rx", "tx", "tput"];
    const EXAMPLE_UNIT: &str = "Mbit";
    const MAX_VALUE: Self = Self::from_bps(1_000_000_000_000);

    fn unit(word: &str) -> Option<&str> {
        // A bare prefix, such as `t` or `m`, is more likely a name.
        (word.len() > 2 && parse_unit::<Self>(word).is_some()).then_some(word)
    }

    fn from_throughput(throughput: Rate) -> Option<Self> {
        Some(throughput)
    }
}

impl Quantity for Duration {
    const NOUN: &str = "delay";
    const NAMES: &[&str] = &["delay", "rtt", "latency", "owd", "ping"];
    const EXAMPLE_UNIT: &str = "ms";
    const MAX_VALUE: Self = Self::from_secs(60);

    fn unit(word: &str) -> Option<&str> {
        // The `min` of `rtt_min` is not a unit.
        (parse_unit::<Self>(word)? <= Self::from_secs(1)).then_some(word)
    }

    fn from_rtt(rtt: Duration) -> Option<Self> {
        Some(rtt)
    }
}

impl Quantity for Fraction {
    const NOUN: &str = "loss";
    const HEADER: &str = "loss_fraction";
    const NAMES: &[&str] = &["loss", "lost", "plr"];
    const EXAMPLE_UNIT: &str = "%";
    const MAX_VALUE: Self = Self::new(1.0);

    fn unit(word: &str) -> Option<&str> {
        match word.to_lowercase().as_str() {
            "%" | "percent" | "pct" => Some("%"),
            "fraction" | "probability" => Some(""),
            _ => None,
        }
    }
}

/// The value of one `unit`, if that is a unit of `T`.
pub fn parse_unit<T: Value>(unit: &str) -> Option<T> {
    unit.starts_with(char::is_alphabetic).then(|| T::parse(&format!("1{unit}")).ok())?
}

/// Whether `word` is a unit of rate, time or probability.
pub fn is_unit(word: &str) -> bool {
    Rate::unit(word).is_some()
        || parse_unit::<Duration>(word).is_some()
        || Fraction::unit(word).is_some()
}
