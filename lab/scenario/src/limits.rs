//! Limits on a scenario. They are far above real use, and turn a typo that would exhaust memory or
//! run for days into an error.

use std::fmt::Display;
use std::ops::RangeInclusive;

use fairshare_units::{Bytes, Duration, InputError, Rate};

pub const DURATION: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(86_400);
pub const RTT: RangeInclusive<Duration> = Duration::from_micros(10)..=Duration::from_secs(60);
/// The rate of a constant flow.
pub const RATE: RangeInclusive<Rate> = Rate::from_bps(1_000)..=Rate::from_bps(400_000_000_000);
/// The interval between probes.
pub const PING: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(60);
/// Each probe has its own histogram.
pub const PROBES: u64 = 100;
pub const PACKET: RangeInclusive<Bytes> = Bytes::new(64)..=Bytes::new(65_535);
pub const WEIGHT: RangeInclusive<f64> = 0.001..=1000.0;
/// The initial cwnd and ssthresh, in packets.
pub const WINDOW: RangeInclusive<f64> = 1.0..=1_000_000.0;
pub const MIN_RTO: RangeInclusive<Duration> = Duration::from_micros(1)..=Duration::from_secs(60);
pub const ACK_EVERY: RangeInclusive<u32> = 1..=2;
pub const AGGREGATE: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(10);
pub const LINKS: usize = 256;
/// Including Poisson arrivals.
pub const FLOWS: u32 = 500_000;
/// Over all set-ups and seeds of a comparison, which keeps a kilobyte of metrics for each.
pub const FLOWS_IN_ALL_RUNS: u64 = 5_000_000;
pub const PERIODS: usize = 50;
/// Over all flows with a random RTT, each of which stores its own changes.
pub const RTT_CHANGES: u64 = 20_000_000;
pub const SLOTS: u64 = 10_000_000;
/// The bandwidth-delay product, in packets: the simulator holds each packet in flight.
pub const PACKETS_IN_FLIGHT: u64 = 20_000_000;
/// What the links could carry in one run.
pub const PACKETS: u64 = 100_000_000_000;

pub(crate) fn within<T: PartialOrd + Display>(
    value: T,
    limits: RangeInclusive<T>,
) -> Result<T, InputError> {
    let limit = match &value {
        value if value < limits.start() => limits.start(),
        value if value > limits.end() => limits.end(),
        _ => return Ok(value),
    };
    Err(InputError::new(
        format!("{value} is past the limit of {limit}"),
        format!("give {} to {}", limits.start(), limits.end()),
    ))
}
