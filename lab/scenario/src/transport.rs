//! The settings of a flow's transport protocol.

use std::fmt;
use std::str::FromStr;

use fairshare_units::{Duration, InputError, QueueSize, Value};

use crate::limits::{self, within};

/// Each is `None` unless its key was given: the default is the transport's own.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TcpSettings {
    /// The initial cwnd, in packets.
    pub initial_window: Option<f64>,
    /// The initial ssthresh, in packets.
    pub threshold: Option<f64>,
    pub min_rto: Option<Duration>,
    pub ack_every: Option<u32>,
}

impl TcpSettings {
    /// The keys that were given, with their values.
    pub fn given(&self) -> impl Iterator<Item = (&'static str, String)> + use<> {
        let values = [
            ("initial_window", self.initial_window.map(|cwnd| cwnd.to_string())),
            ("threshold", self.threshold.map(|ssthresh| ssthresh.to_string())),
            ("min_rto", self.min_rto.map(|rto| rto.to_string())),
            ("ack_every", self.ack_every.map(|count| count.to_string())),
        ];
        values.into_iter().filter_map(|(key, value)| Some((key, value?)))
    }
}

pub(crate) fn parse_cwnd(text: &str) -> Result<f64, InputError> {
    let count = match text.parse() {
        Ok(QueueSize::Packets(count)) => count,
        _ => f64::parse(text).ok().filter(|_| !text.contains('%')).ok_or_else(|| {
            let cause = format!("`{}` is not a number of packets", text.trim());
            InputError::new(cause, "write it like `10`")
        })?,
    };
    within(count, limits::WINDOW)
}

/// The simulated TCP's loss recovery. Live transports have their own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Recovery {
    /// RACK-TLP (RFC 8985).
    #[default]
    Rack,
    /// Duplicate ACKs and the RTO, as in the papers that fairshare reproduces.
    Classic,
}

impl FromStr for Recovery {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        match text.trim().to_lowercase().as_str() {
            "rack" => Ok(Self::Rack),
            "classic" => Ok(Self::Classic),
            name => Err(InputError::unknown("recovery", name, ["rack", "classic"])),
        }
    }
}

impl fmt::Display for Recovery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Rack => "rack",
            Self::Classic => "classic",
        })
    }
}

/// The transport protocol of a live run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Quic,
    Tcp,
}

impl FromStr for Transport {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        match text.trim().to_lowercase().as_str() {
            "quic" => Ok(Self::Quic),
            "tcp" => Ok(Self::Tcp),
            name => Err(InputError::unknown("transport", name, ["quic", "tcp"])),
        }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Quic => "quic",
            Self::Tcp => "tcp",
        })
    }
}
