//! Targeted notification: a single FIFO that signals only the flows above their fair share.
//!
//! One rate, the *cap*, estimates the fair share. As in Virtual Clock, each flow has a *virtual
//! delay*: how long its packet would queue at a private link with the cap's rate. A flow below the
//! cap accumulates none, and is never signalled. All arithmetic is in integers, so that
//! `p4/targeted.p4` can match it.

mod cap;
#[cfg(test)]
mod tests;

use fairshare_units::{Duration, InputError, QueueSize, parameters};

use super::fixed::{to_f64, to_fixed};
use super::hash::salted_hash;
use super::{Admission, Arrival, Bottleneck, Fifo, Queues, Verdict};
use cap::Cap;

/// Of a queue length, a ratio or a spacing.
const FRAC_BITS: u32 = 16;
const SLOT_BITS: u32 = 18;
/// A flow's signal threshold decays by `2^−DECAY_SHIFT` seconds per second.
const DECAY_SHIFT: u32 = 4;
/// How far a drop raises the signal threshold above the virtual delay. A mark does not, because
/// scalable senders respond to the number of marks.
const DROP_STEP_NS: u64 = 30_000_000;

parameters! {
    pub(super) struct Settings {
        /// The target queue; `auto` is 5 ms, at most an eighth of the buffer, and at least 2
        /// packets.
        target: Option<QueueSize> = "auto";
        /// How far a flow may run ahead of the fair rate before it is marked or dropped.
        burst: Duration = "100ms", from "1us" to "1h";
        /// How much further it may run ahead before even its ECN-capable packets are dropped.
        limit: Duration = "300ms", from "1us" to "1h";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "targeted",
        "A single FIFO that marks or drops only the flows above their fair share",
        |settings: &Settings, link| Ok(Fifo::boxed(Targeted::new(settings.on(link)?, link), link)),
    );
}

/// The target queue, in packets.
pub(super) fn target_packets(
    link: &Bottleneck,
    target: Option<QueueSize>,
) -> Result<f64, InputError> {
    let Some(target) = target else {
        let usual = link.packets(QueueSize::Time(Duration::from_millis(5)));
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

/// The settings in fixed point, for one link.
#[derive(Clone, Copy, Debug)]
pub(super) struct FixedSettings {
    /// `1 / target`, with 32 fractional bits.
    pub per_target: u64,
    /// Half of the target. Below this queue length, no flow is signalled.
    pub congested: u64,
    /// The buffer beyond this queue length is reserved for flows with a small virtual delay.
    pub reserve: u32,
    pub burst_ns: u64,
    pub limit_ns: u64,
    /// The link's transmission time for a full-sized packet, in nanoseconds.
    pub link_spacing: u64,
}

impl Settings {
    pub(super) fn on(&self, link: &Bottleneck) -> Result<FixedSettings, InputError> {
        let target = target_packets(link, self.target)?;
        let packet_ns = 1e9 * link.packet.get() as f64 / link.rate.bytes_per_sec();
        Ok(FixedSettings {
            per_target: to_fixed(1.0 / target, 32),
            congested: (target / 2.0).ceil() as u64,
            reserve: (f64::from(link.buffer) * 0.625).max(2.0 * target).ceil() as u32,
            burst_ns: self.burst.as_nanos(),
            limit_ns: self.limit.as_nanos(),
            link_spacing: to_fixed(packet_ns, FRAC_BITS).min(cap::MAX_SPACING),
        })
    }
}

#[derive(Debug)]
struct Targeted {
    settings: FixedSettings,
    link: Bottleneck,
    cap: Cap,
    /// For each hashed flow: its virtual finish time, and the threshold that its virtual delay must
    /// exceed for the next signal. Both are stored relative to the clock, so they decay without a
    /// timer.
    slots: Vec<[u64; 2]>,
}

impl Targeted {
    fn new(settings: FixedSettings, link: &Bottleneck) -> Self {
        Self {
            settings,
            link: *link,
            cap: Cap::new(&settings),
            slots: vec![[0; 2]; 1 << SLOT_BITS],
        }
    }
}

impl Admission for Targeted {
    #[inline]
    fn judge(&mut self, arrival: &Arrival) -> Verdict {
        let FixedSettings { congested, reserve, burst_ns, limit_ns, .. } = self.settings;
        let (packet, full_size) = (&arrival.packet, self.link.packet.get());
        let now_us = packet.arrived.as_nanos() / 1000;
        let queue = arrival.waiting_bytes / full_size;
        let spacing = self.cap.spacing_ns(&self.settings, now_us, queue);

        let slot = salted_hash(packet.hash, 0) >> (u32::BITS - SLOT_BITS);
        let [virtual_finish, signal_threshold] = &mut self.slots[slot as usize];
        let now = now_us * 1000;
        let virtual_delay = virtual_finish.saturating_sub(now);
        let slack = 2 * spacing;
        let is_over = virtual_delay > burst_ns + slack;
        if is_over {
            self.cap.on_flow_limited(now_us);
        }

        let is_congested = queue >= congested;
        let is_past_limit = virtual_delay > burst_ns + limit_ns + 4 * slack;
        if arrival.waiting >= self.link.buffer
            || (arrival.waiting >= reserve && virtual_delay > burst_ns / 2 + slack)
            || (is_congested && is_past_limit)
        {
            return Verdict::Drop;
        }

        // Once a flow has slowed down, its virtual delay falls faster than the threshold decays, so
        // it is not signalled again.
        let level = virtual_delay + (now >> DECAY_SHIFT);
        let is_signalled = is_over && is_congested && level > *signal_threshold;
        if is_signalled && !packet.ecn.is_capable() {
            *signal_threshold = level + DROP_STEP_NS + slack;
            return Verdict::Drop;
        }
        if !is_past_limit {
            *virtual_finish = now + virtual_delay + spacing * u64::from(packet.size) / full_size;
        }
        if is_signalled {
            *signal_threshold = level;
            return Verdict::Mark;
        }
        Verdict::Pass
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        let packet_bits = 8.0 * self.link.packet.get() as f64;
        report("cap_bps", 1e9 * packet_bits / to_f64(self.cap.spacing, FRAC_BITS));
        report("average_packets", to_f64(self.cap.average, FRAC_BITS));
    }
}
