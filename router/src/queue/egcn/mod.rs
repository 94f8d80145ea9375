//! EGCN, the Explicit Global Congestion Notifier (Tsioliaridou and Tsaoussidis).
//!
//! When overflow is imminent, EGCN starts an *episode* in which it notifies every flow at once. The
//! thresholds are the published ones. The conditions that start and end an episode are our
//! reconstruction, with `trend = queue − average` and `band = max − min`:
//!
//! ```text
//! start when  (average ≥ max and trend ≥ 0)  or  (average ≥ min and trend ≥ band)
//! end when    trend ≤ −band/2,  or  average < min,  or  it has lasted `hold`
//! ```
//! The arithmetic is fixed-point, so that `p4/egcn.p4` can match it.

mod audience;
#[cfg(test)]
mod tests;

use fairshare_units::{Duration, Fraction, InputError, QueueSize, parameters};

use super::fixed::{min_max_thresholds, to_f64, to_fixed};
use super::hash::salted_hash;
use super::{Admission, Arrival, Bottleneck, Fifo, Queues, Verdict};
pub(super) use audience::Audience;
use audience::{FlowSampler, NotifiedFlows};

/// Of a queue length.
const FRAC_BITS: u32 = 16;

parameters! {
    pub(super) struct Settings {
        /// The average queue from which a steep rise starts an episode; `auto` is a quarter of the
        /// buffer, or less if the buffer is bloated.
        min: Option<QueueSize> = "auto";
        /// The average queue from which any rise starts an episode; `auto` is 1.25 times `min`.
        max: Option<QueueSize> = "auto";
        /// The EWMA weight of each arrival in the average queue: 1/2, 1/4, 1/8 and so on.
        weight: f64 = "1/32", from "1/4096" to "1/2";
        /// The maximum length of an episode; `auto` is 100 ms, or more on a path with a long RTT.
        hold: Option<Duration> = "auto", from "1us" to "1h";
        /// From this age to twice this age, an episode spares the flows that it has notified;
        /// `auto` is the longest RTT, and also allows for the queueing delay.
        grace: Option<Duration> = "auto", from "0s" to "1h";
        /// Which flows are notified: `all`, `once`, a fraction of them, `one-by-rate` or
        /// `one-uniform`.
        audience: Audience = "all";
        /// The probability that an episode notifies all flows, whatever the audience.
        sync: Fraction = "0";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "egcn",
        "Explicit Global Congestion Notifier: notifies every flow of congestion at the same time",
        |settings: &Settings, link| Ok(Fifo::boxed(Egcn::new(settings.on(link)?, link), link)),
    );
}

/// The settings in fixed point, for one link.
#[derive(Clone, Copy, Debug)]
pub(super) struct FixedSettings {
    pub min: u64,
    pub max: u64,
    /// The weight is `2^−shift`.
    pub shift: u32,
    pub hold_us: u64,
    pub grace_us: u64,
    /// The queueing delay during an episode. The grace period ends at `2 · (grace + wait)`.
    pub wait_us: u64,
    pub audience: Audience,
    /// An episode notifies all flows if its salt is below this.
    pub sync: u64,
}

/// The published quarter of the buffer. Buffer beyond two BDPs, 100 ms and 32 packets adds only
/// delay, and does not count.
fn default_min(link: &Bottleneck) -> QueueSize {
    let sizes = [QueueSize::Bdp(2.0), QueueSize::Time(Duration::from_millis(100))];
    let useful = sizes.map(|size| link.packets(size)).into_iter().fold(32.0, f64::max);
    QueueSize::Packets(useful.min(link.buffer.into()) / 4.0)
}

/// Long enough for the senders' response to reach the queue before the next episode can begin.
fn default_hold(link: &Bottleneck, min_packets: f64, audience: Audience) -> Duration {
    const MIN_HOLD: Duration = Duration::from_millis(100);
    let loaded_rtt = link.longest_rtt + link.rate.time_to_send(link.packet).mul_f64(min_packets);
    let response_time = match audience {
        // The next episode would notify the same flows, and Linux spreads its cwnd reduction over a
        // second RTT.
        Audience::All | Audience::Once => loaded_rtt.max(link.longest_rtt * 2),
        // The next episode draws other flows, and the buffer overflows if it is delayed.
        Audience::Fraction(_) | Audience::OneByRate | Audience::OneUniform => loaded_rtt,
    };
    response_time.max(MIN_HOLD)
}

impl Settings {
    pub(super) fn on(&self, link: &Bottleneck) -> Result<FixedSettings, InputError> {
        let min = self.min.unwrap_or_else(|| default_min(link));
        let (min, max) = min_max_thresholds(link, min, self.max, 1.25)?;
        let shift = (-libm::log2(self.weight)).round() as u32;
        if to_fixed(self.weight, shift + FRAC_BITS) != 1 << FRAC_BITS {
            return Err(InputError::new(
                format!("`weight` is {}, which is not a power of 1/2", self.weight),
                format!("the nearest is `1/{}`", 1 << shift),
            ));
        }
        let wait = match self.grace {
            None => link.rate.time_to_send(link.packet).mul_f64(max),
            Some(_) => Duration::ZERO,
        };
        let hold = self.hold.unwrap_or_else(|| default_hold(link, min, self.audience));
        Ok(FixedSettings {
            min: to_fixed(min, FRAC_BITS),
            max: to_fixed(max, FRAC_BITS),
            shift,
            hold_us: hold.as_micros(),
            grace_us: self.grace.unwrap_or(link.longest_rtt).min(hold).as_micros(),
            wait_us: wait.min(hold).as_micros(),
            audience: self.audience,
            sync: to_fixed(self.sync.get(), u32::BITS),
        })
    }
}

#[derive(Debug)]
struct Egcn {
    settings: FixedSettings,
    average: u64,
    /// The latest episode, which may be over.
    episode: Episode,
    notified: NotifiedFlows,
    sampler: FlowSampler,
}

#[derive(Debug, Default)]
struct Episode {
    /// Counts from 1; 0 means that there has been none.
    number: u32,
    running: bool,
    start_us: u64,
    /// The random number of its first packet, from which all its random choices derive.
    salt: u32,
    /// The hash of the flow that it notifies, if the audience is one flow.
    chosen_flow: u32,
}

impl Egcn {
    fn new(settings: FixedSettings, link: &Bottleneck) -> Self {
        // Long enough for every flow to send something, even through a full queue.
        let window = Duration::from_micros(settings.hold_us).max(link.longest_rtt * 2);
        Self {
            settings,
            average: 0,
            episode: Episode::default(),
            notified: NotifiedFlows::default(),
            sampler: FlowSampler::new(window),
        }
    }

    /// Ends and starts episodes. The trend, `queue − average`, is proportional to the slope of the
    /// average. The comparisons are rearranged so that no term is negative.
    #[inline]
    fn update_episode(&mut self, queue: u64, arrival: &Arrival) {
        let FixedSettings { min, max, hold_us, audience, .. } = self.settings;
        let (average, band) = (self.average, max - min);
        if average < min || queue + band / 2 <= average {
            self.episode.running = false;
            return;
        }
        let now_us = arrival.packet.arrived.as_nanos() / 1_000;
        let hold_expired = self.episode.number == 0 || now_us >= self.episode.start_us + hold_us;
        self.episode.running &= !hold_expired;
        let rising = (average >= max && queue >= average) || queue >= average + band;
        // A partial audience gets time to respond before the next one is drawn.
        if rising && !self.episode.running && (hold_expired || audience == Audience::All) {
            self.episode = Episode {
                number: self.episode.number.wrapping_add(1),
                running: true,
                start_us: now_us,
                salt: arrival.random,
                chosen_flow: self.sampler.draw(),
            };
        }
    }

    /// Whether the running episode signals on this packet.
    #[inline]
    fn signals(&mut self, arrival: &Arrival) -> bool {
        let Episode { number, start_us, salt, chosen_flow, .. } = self.episode;
        let packet = arrival.packet;
        let audience = match u64::from(salt) < self.settings.sync {
            true => Audience::All,
            false => self.settings.audience,
        };
        let salted = salted_hash(packet.hash, salt);
        let in_audience = match audience {
            Audience::All | Audience::Once => true,
            Audience::Fraction(limit) => u64::from(salted) < limit,
            Audience::OneByRate | Audience::OneUniform => packet.hash == chosen_flow,
        };
        // A Not-ECT flow loses one packet, not all of them.
        let every_packet = packet.ecn.is_capable() && audience != Audience::Once;
        // A sender that reduces cwnd gradually, as Linux does, would take a mark in the second RTT
        // for a new congestion event, and reduce it twice. That RTT cannot begin before `grace`,
        // and ends only after two queueing delays as well.
        let age_us = (packet.arrived.as_nanos() / 1_000).saturating_sub(start_us);
        let FixedSettings { grace_us, wait_us, .. } = self.settings;
        in_audience
            && ((every_packet && age_us >= 2 * (grace_us + wait_us))
                || self.notified.insert(salted, number)
                || (every_packet && age_us < grace_us))
    }
}

impl Admission for Egcn {
    #[inline]
    fn judge(&mut self, arrival: &Arrival) -> Verdict {
        let FixedSettings { shift, audience, .. } = self.settings;
        let queue = u64::from(arrival.waiting) << FRAC_BITS;
        // average ← average + (queue − average) · weight, rounded down
        self.average = ((self.average << shift) - self.average + queue) >> shift;
        if matches!(audience, Audience::OneByRate | Audience::OneUniform) {
            self.sampler.record(arrival, audience);
        }
        self.update_episode(queue, arrival);
        if self.episode.running && self.signals(arrival) { Verdict::Mark } else { Verdict::Pass }
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("average_packets", to_f64(self.average, FRAC_BITS));
        report("min_packets", to_f64(self.settings.min, FRAC_BITS));
        report("max_packets", to_f64(self.settings.max, FRAC_BITS));
    }
}
