//! The parameters of `targeted`, and their fixed-point form for one link.

use fairshare_units::{Duration, InputError, QueueSize, Value, parameters};

use super::controller::RATE_BITS;
use crate::queue::Bottleneck;
use crate::queue::fixed::to_fixed;
use crate::queue::isolation::Isolation;

const AUTO_TARGET: Duration = Duration::from_millis(5);
pub(in crate::queue) const MAX_WEIGHT: u32 = 16;
const DSCPS: usize = 64;
/// Of the reciprocal of a weight.
pub(in crate::queue) const COST_BITS: u32 = 12;

parameters! {
    pub(in crate::queue) struct Settings {
        /// The target queue; `auto` is 5 ms at the measured rate, or 2.5 packets for each flow.
        target: Option<QueueSize> = "auto";
        /// How far a flow may run ahead of the fair rate before it is marked or dropped.
        burst: Duration = "80ms", from "1us" to "1h";
        /// How much more it may send, despite marks, before its ECN-capable packets are dropped.
        limit: Duration = "1s", from "1us" to "1h";
        /// With 2, light flows take an express queue; 1 is a single FIFO.
        queues: u32 = "2", from "1" to "2";
        /// What gets an equal share: each `flow`, or each `host`.
        isolate: Isolation = "flow";
        /// Weights from 1 to 16 by DSCP, such as `46:4+10:2`; any other DSCP has 1.
        weights: Weights = "none";
    }
}

/// The weight of each DSCP.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::queue) struct Weights([u32; DSCPS]);

impl Value for Weights {
    fn parse(text: &str) -> Result<Self, InputError> {
        const FORM: &str = "write DSCP:WEIGHT pairs such as `46:4+10:2`, each with a DSCP of its \
                            own from 0 to 63, and a whole weight from 1 to 16";
        let mut weights: [Option<u32>; DSCPS] = [None; DSCPS];
        for pair in text.split('+').filter(|_| !text.trim().eq_ignore_ascii_case("none")) {
            let parsed = pair.split_once(':').and_then(|(dscp, weight)| {
                let dscp = dscp.trim().parse::<usize>().ok().filter(|&dscp| dscp < DSCPS)?;
                let weight = weight.trim().parse().ok()?;
                (1..=MAX_WEIGHT).contains(&weight).then_some((dscp, weight))
            });
            let Some((dscp, weight)) = parsed else {
                return Err(InputError::new(format!("`{pair}` is no DSCP with a weight"), FORM));
            };
            if weights[dscp].replace(weight).is_some() {
                return Err(InputError::new(format!("DSCP {dscp} has two weights"), FORM));
            }
        }
        Ok(Self(weights.map(|weight| weight.unwrap_or(1))))
    }
}

/// The target queue in packets, at the link's nominal rate and for few flows.
pub(in crate::queue) fn target_packets(
    link: &Bottleneck,
    target: Option<QueueSize>,
) -> Result<f64, InputError> {
    let Some(target) = target else {
        let usual = link.packets(QueueSize::Time(AUTO_TARGET));
        return Ok(usual.min(f64::from(link.buffer) / 8.0).max(2.0));
    };
    match link.threshold("target", target)? {
        packets if packets >= 1.0 => Ok(packets),
        packets => Err(InputError::new(
            format!("`target` is {packets:.2} packets, which is less than one packet"),
            "give at least `1p`",
        )),
    }
}

/// The settings as the switch's registers hold them. Sizes are in bytes.
#[derive(Clone, Copy, Debug)]
pub(in crate::queue) struct FixedSettings {
    /// The size of a full-sized packet.
    pub packet: u32,
    /// A known flow's packets below this size may exceed the express queue's limits on debt and
    /// budget by `allowance`. A call needs that in an outage, when the round stands still.
    pub small: u32,
    pub allowance: u32,
    /// The link's nominal rate, from which the estimate starts.
    pub rate: u32,
    /// The target is `target_us` at the measured rate, kept between these two.
    pub target_us: u32,
    pub min_target: u32,
    pub max_target: u32,
    /// It is also at least this much for each flow, up to `max_flow_target` in all.
    pub flow_target: u32,
    pub max_flow_target: u32,
    /// The buffer beyond this many packets is kept for flows with little debt.
    pub reserve: u32,
    pub burst_us: u32,
    pub limit_us: u32,
    pub has_express: bool,
    pub by_host: bool,
    /// For each DSCP, `1 / weight`.
    pub costs: [u32; DSCPS],
}

impl Settings {
    pub(in crate::queue) fn on(&self, link: &Bottleneck) -> Result<FixedSettings, InputError> {
        // Conversions from `f64` saturate.
        let bytes = |packets: f64| (packets * link.packet.get() as f64) as u32;
        let micros = |time: Duration| time.as_micros().min(u32::MAX.into()) as u32;
        let (buffer, nominal) = (f64::from(link.buffer), target_packets(link, self.target)?);
        let (time, min, max, for_each_flow) = match self.target {
            None => (AUTO_TARGET, 2.0, buffer / 8.0, 2.5),
            Some(QueueSize::Time(time)) => (time, 1.0, buffer, 0.0),
            Some(_) => (Duration::ZERO, nominal, nominal, 0.0),
        };
        let rate = to_fixed(link.rate.bytes_per_sec() / 1e6, RATE_BITS);
        Ok(FixedSettings {
            packet: bytes(1.0).max(1),
            small: bytes(0.25),
            allowance: bytes(16.0),
            rate: rate.clamp(1, u32::MAX.into()) as u32,
            target_us: micros(time),
            min_target: bytes(min).max(1),
            max_target: bytes(max),
            flow_target: bytes(for_each_flow),
            max_flow_target: bytes(buffer / 2.0),
            reserve: (buffer - 16.0).clamp(0.625 * buffer, 0.9 * buffer).ceil() as u32,
            burst_us: micros(self.burst),
            limit_us: micros(self.limit),
            has_express: self.queues > 1,
            by_host: self.isolate == Isolation::Host,
            costs: self.weights.0.map(|weight| (1 << COST_BITS) / weight),
        })
    }
}
