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
//! The arithmetic is a switch's, on 32-bit words, so that `p4/egcn.p4` can match it.

mod audience;
#[cfg(test)]
mod tests;

use fairshare_units::{Duration, Fraction, InputError, QueueSize, parameters};

use super::fixed::{QueueScale, longest_queue, min_max_thresholds, to_fixed};
use super::hash::salted_crc;
use super::{Admission, Arrival, Bottleneck, Fifo, Queues, Verdict};
pub(super) use audience::Audience;
use audience::{FlowSampler, NotifiedFlows};

/// The packets that fit with 16 fractional bits. With no more than that, the average settles on a
/// steady queue soon, and the trend is then 0.
const MIN_RANGE: f64 = 16_383.0;
/// Of an episode's salt and a flow's salted hash.
pub(super) const DRAW_BITS: u32 = 31;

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
        |settings: &Settings, link| {
            Ok(Fifo::boxed(Egcn::new(settings.on(link, QueueScale::fitting)?, link), link))
        },
    );
}

/// The settings in fixed point, for one link. Queue lengths are on `scale`.
#[derive(Clone, Copy, Debug)]
pub(super) struct FixedSettings {
    pub scale: QueueScale,
    pub min: i32,
    pub max: i32,
    /// The weight is `2^−shift`.
    pub shift: u32,
    pub hold_us: u32,
    /// What is left of `hold` when an episode begins to spare the flows that it has notified, and
    /// when it ceases to.
    pub spare_from_us: u32,
    pub spare_until_us: u32,
    pub audience: Audience,
    /// An episode notifies all flows if its salt is below this.
    pub sync: u32,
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
    /// `scale_for` gives the scale on which a number of packets fits.
    pub(super) fn on(
        &self,
        link: &Bottleneck,
        scale_for: impl FnOnce(f64) -> QueueScale,
    ) -> Result<FixedSettings, InputError> {
        let min = self.min.unwrap_or_else(|| default_min(link));
        let (min, max) = min_max_thresholds(link, min, self.max, 1.25)?;
        let shift = (-libm::log2(self.weight)).round() as u32;
        if to_fixed(self.weight, shift + 16) != 1 << 16 {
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
        // A sender that reduces cwnd gradually, as Linux does, would take a mark in the second RTT
        // for a new congestion event, and reduce it twice. That RTT cannot begin before `grace`,
        // and ends only after two queueing delays as well.
        let grace_us = self.grace.unwrap_or(link.longest_rtt).as_micros();
        let left_after =
            |age_us: u64| hold.as_micros().saturating_sub(age_us).min(u32::MAX.into()) as u32;
        let scale = scale_for(longest_queue(link, max).max(MIN_RANGE));
        Ok(FixedSettings {
            scale,
            min: scale.threshold(min),
            max: scale.threshold(max),
            shift,
            hold_us: left_after(0),
            spare_from_us: left_after(grace_us),
            spare_until_us: left_after(2 * (grace_us + wait.as_micros())),
            audience: self.audience,
            sync: to_fixed(self.sync.get(), DRAW_BITS) as u32,
        })
    }
}

#[derive(Debug)]
struct Egcn {
    settings: FixedSettings,
    average: i32,
    /// The previous arrival, modulo 2^32.
    last_us: u32,
    /// The latest episode, which may be over.
    episode: Episode,
    notified: NotifiedFlows,
    sampler: FlowSampler,
}

#[derive(Debug, Default)]
struct Episode {
    /// Counts from 1.
    number: u32,
    running: bool,
    /// What is left of `hold` since it began.
    hold_left_us: u32,
    /// The random number of its first packet, from which all its random choices derive.
    salt: u32,
    /// The hash of the flow that it notifies, if the audience is one flow.
    chosen_flow: u32,
}

impl Egcn {
    fn new(settings: FixedSettings, link: &Bottleneck) -> Self {
        // Long enough for every flow to send something, even through a full queue.
        let window = Duration::from_micros(settings.hold_us.into()).max(link.longest_rtt * 2);
        Self {
            settings,
            average: 0,
            last_us: 0,
            episode: Episode::default(),
            notified: NotifiedFlows::default(),
            sampler: FlowSampler::new(window),
        }
    }

    /// Ends and starts episodes. The trend, `queue − average`, is proportional to the slope of the
    /// average.
    #[inline]
    fn update_episode(&mut self, queue: i32, arrival: &Arrival) {
        let FixedSettings { min, max, hold_us, audience, .. } = self.settings;
        let now_us = (arrival.packet.arrived.as_nanos() / 1_000) as u32;
        let elapsed_us = now_us.wrapping_sub(std::mem::replace(&mut self.last_us, now_us));
        self.episode.hold_left_us = self.episode.hold_left_us.saturating_sub(elapsed_us);
        let (average, trend, band) = (self.average, queue - self.average, max - min);
        if average < min || trend <= -(band / 2) {
            self.episode.running = false;
            return;
        }
        let hold_expired = self.episode.hold_left_us == 0;
        self.episode.running &= !hold_expired;
        let rising = (average >= max && trend >= 0) || trend >= band;
        // A partial audience gets time to respond before the next one is drawn.
        if rising && !self.episode.running && (hold_expired || audience == Audience::All) {
            self.episode = Episode {
                number: self.episode.number.wrapping_add(1),
                running: true,
                hold_left_us: hold_us,
                salt: arrival.random >> (u32::BITS - DRAW_BITS),
                chosen_flow: self.sampler.draw(),
            };
        }
    }

    /// Whether the running episode signals on this packet.
    #[inline]
    fn signals(&mut self, arrival: &Arrival) -> bool {
        let Episode { number, hold_left_us, salt, chosen_flow, .. } = self.episode;
        let packet = arrival.packet;
        let audience = match salt < self.settings.sync {
            true => Audience::All,
            false => self.settings.audience,
        };
        let salted = salted_crc(packet.hash, salt) % (1 << DRAW_BITS);
        let in_audience = match audience {
            Audience::All | Audience::Once => true,
            Audience::Fraction(limit) => salted < limit,
            Audience::OneByRate | Audience::OneUniform => packet.hash == chosen_flow,
        };
        // A Not-ECT flow loses one packet, not all of them.
        let every_packet = packet.ecn.is_capable() && audience != Audience::Once;
        let FixedSettings { spare_from_us, spare_until_us, .. } = self.settings;
        let is_spared = (spare_until_us + 1..=spare_from_us).contains(&hold_left_us);
        in_audience && (self.notified.insert(salted, number) || (every_packet && !is_spared))
    }
}

impl Admission for Egcn {
    #[inline]
    fn judge(&mut self, arrival: &Arrival) -> Verdict {
        let FixedSettings { scale, shift, audience, .. } = self.settings;
        let queue = scale.queue(arrival.waiting);
        self.average += (queue - self.average) >> shift;
        if matches!(audience, Audience::OneByRate | Audience::OneUniform) {
            self.sampler.record(arrival, audience);
        }
        self.update_episode(queue, arrival);
        if self.episode.running && self.signals(arrival) { Verdict::Mark } else { Verdict::Pass }
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        let FixedSettings { scale, min, max, .. } = self.settings;
        report("average_packets", scale.packets(self.average));
        report("min_packets", scale.packets(min));
        report("max_packets", scale.packets(max));
    }
}
