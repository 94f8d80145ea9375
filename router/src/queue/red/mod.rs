//! RED, Random Early Detection (Floyd and Jacobson, 1993), in its gentle form and with ECN.
//!
//! RED keeps an EWMA of the queue length, and marks or drops arrivals with a probability that rises
//! linearly from 0 at `min` to `max_p` at `max`, and on to 1 at twice `max`.
//!
//! It follows ns-2's `Queue/RED` in packet mode, but with a switch's arithmetic, so that `p4/red.p4`
//! can match it: 32-bit words, and logarithms for products and quotients.

#[cfg(test)]
mod tests;

use fairshare_units::{Fraction, InputError, QueueSize, parameters};

use super::fixed::{QueueScale, longest_queue, min_max_thresholds};
use super::log_table::{Log, OCTAVE, exp2, log_of, log_of_decay, log2};
use super::{Admission, Arrival, Bottleneck, Fifo, Queues, Verdict};

/// Counts of packets have 8 fractional bits.
const ONE_ARRIVAL: u32 = 1 << 8;

parameters! {
    pub(super) struct Settings {
        /// The average queue at which marking begins (min_th).
        min: QueueSize = "12.5%";
        /// The average queue at which the probability is `max_p` (max_th); `auto` is 3 times `min`.
        max: Option<QueueSize> = "auto";
        /// The marking probability at `max`.
        max_p: Fraction = "0.1";
        /// From this probability on, ECN-capable packets are dropped too; with 1 it always marks.
        mark_limit: Fraction = "0.1";
        /// The EWMA weight of each arrival in the average queue (w_q).
        weight: f64 = "0.002", from "0.000001" to "0.5";
        /// Whether to wait 1/p packets after a mark or drop, as ns-2 does; `false` is the 1993
        /// paper.
        wait: bool = "true";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "red",
        "Random Early Detection: marks at random, more often as the average queue grows",
        |settings: &Settings, link| {
            Ok(Fifo::boxed(Red::new(settings.on(link, QueueScale::fitting)?), link))
        },
    );
}

/// The settings in fixed point, for one link. Queue lengths are on `scale`.
///
/// On each ramp the probability is `(average − origin) / run`. The first one's origin is `min`.
#[derive(Clone, Copy, Debug)]
pub(super) struct FixedSettings {
    pub scale: QueueScale,
    pub min: i32,
    pub max: i32,
    /// The average at which the probability reaches `mark_limit`.
    pub drop_from: i32,
    /// The average at which it reaches 1.
    pub certain_from: i32,
    pub gentle_origin: i32,
    /// These two are of the run times [`ONE_ARRIVAL`].
    pub log_run: Log,
    pub log_gentle_run: Log,
    pub log_weight: Log,
    /// Of how many times the average halves in a microsecond on an idle link.
    pub log_halvings: Log,
    pub waits: bool,
    pub buffer: u32,
}

impl Settings {
    /// `scale_for` gives the scale on which a number of packets fits.
    pub(super) fn on(
        &self,
        link: &Bottleneck,
        scale_for: impl FnOnce(f64) -> QueueScale,
    ) -> Result<FixedSettings, InputError> {
        let (min, max) = min_max_thresholds(link, self.min, self.max, 3.0)?;
        let max_p = self.max_p.get();
        let drop_from = match self.mark_limit.get() {
            1.0 => f64::INFINITY,
            limit if limit < max_p => min + (max - min) * limit / max_p,
            limit => max + max * (limit - max_p) / (1.0 - max_p),
        };
        // A flatter ramp would not fit, and differs from this by less than the arithmetic's error.
        let gentle_run = max / (1.0 - max_p).max(0.01);
        let scale = scale_for(longest_queue(link, max).max(2.0 * max).max(gentle_run));
        let log_run = |run: f64| log_of(run * f64::from(scale.one_packet) * f64::from(ONE_ARRIVAL));
        let packets_per_us = link.rate.bytes_per_sec() / link.packet.get() as f64 / 1e6;
        Ok(FixedSettings {
            scale,
            min: scale.threshold(min),
            max: scale.threshold(max),
            drop_from: scale.threshold(drop_from),
            certain_from: scale.threshold(2.0 * max),
            gentle_origin: scale.threshold(2.0 * max - gentle_run),
            log_run: log_run((max - min) / max_p),
            log_gentle_run: log_run(gentle_run),
            log_weight: log_of(self.weight),
            log_halvings: log_of(-libm::log2(1.0 - self.weight) * packets_per_us),
            waits: self.wait,
            buffer: link.buffer,
        })
    }
}

#[derive(Debug)]
struct Red {
    settings: FixedSettings,
    average: i32,
    /// Arrivals since the last signal, or since the average passed `min`, with the next one.
    count: u32,
    /// Whether the previous arrival found congestion.
    congested: bool,
}

impl Red {
    fn new(settings: FixedSettings) -> Self {
        Self { settings, average: 0, count: 0, congested: false }
    }

    /// `average ← average + (queue − average) · weight`. If the link was idle for long enough to
    /// send `m` packets, the weight is that of `m` arrivals: `1 − (1 − weight)^m`.
    #[inline]
    fn update_average(&mut self, queue: i32, idle_us: u32) {
        let FixedSettings { mut log_weight, log_halvings, .. } = self.settings;
        if idle_us > 0 {
            log_weight = log_weight.max(log_of_decay(log2(idle_us) + log_halvings));
        }
        let step = exp2(log2(queue.abs_diff(self.average)) + log_weight) as i32;
        self.average = (self.average + if queue < self.average { -step } else { step }).max(0);
    }

    /// The count from which a packet is signalled.
    ///
    /// The paper signals if `u < p / (1 − count·p)`, for a random `u` from 0 to 1, which spaces the
    /// signals evenly. That is `count > 1/p − 1/u`. Waiting adds another `1/p`.
    fn count_due(&self, random: u32) -> u32 {
        let settings = &self.settings;
        let (origin, log_run) = match self.average {
            average if average >= settings.certain_from => return 0,
            average if average >= settings.max => (settings.gentle_origin, settings.log_gentle_run),
            _ => (settings.min, settings.log_run),
        };
        let gap = exp2(log_run - log2(self.average.abs_diff(origin)));
        let lead = exp2((u32::BITS + ONE_ARRIVAL.ilog2()) as Log * OCTAVE - log2(random));
        gap.saturating_sub(lead) + if settings.waits { gap } else { 0 }
    }
}

impl Admission for Red {
    #[inline]
    fn judge(&mut self, arrival: &Arrival) -> Verdict {
        let FixedSettings { scale, min, drop_from, buffer, .. } = self.settings;
        let idle_us = u32::try_from(arrival.idle.as_micros()).unwrap_or(u32::MAX);
        self.update_average(scale.queue(arrival.waiting), idle_us);

        let was_congested = self.congested;
        self.congested = self.average >= min && arrival.waiting > 1;
        if !(was_congested && self.congested) {
            self.count = 2 * ONE_ARRIVAL;
            Verdict::Pass
        } else if arrival.waiting < buffer && self.count < self.count_due(arrival.random) {
            self.count += ONE_ARRIVAL;
            Verdict::Pass
        } else {
            self.count = ONE_ARRIVAL;
            if self.average < drop_from { Verdict::Mark } else { Verdict::Drop }
        }
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        let FixedSettings { scale, min, max, .. } = self.settings;
        report("average_packets", scale.packets(self.average));
        report("min_packets", scale.packets(min));
        report("max_packets", scale.packets(max));
    }
}
