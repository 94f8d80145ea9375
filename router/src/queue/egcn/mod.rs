//! EGCN, the Explicit Global Congestion Notifier (Tsioliaridou and Tsaoussidis).
//!
//! When overflow is coming it starts an *episode*, in which it tells every flow at once. The
//! thresholds are the published ones. The rule that starts and ends an episode is our
//! reconstruction. It is in fixed point, so that `p4/egcn.p4` can match it.

mod audience;
#[cfg(test)]
mod tests;

use fairshare_units::{Duration, Fraction, InputError, QueueSize, parameters};

use super::fixed::{band, fixed, real};
use super::ticket::ticket;
use super::{Admission, Arrival, Bottleneck, Fifo, Queues, Verdict};
pub(super) use audience::Audience;
use audience::{FlowLottery, ToldFlows};

/// Bits after the point in a queue length.
const POINT: u32 = 16;

parameters! {
    pub(super) struct Settings {
        /// The average queue from which a steep rise starts an episode; `auto` is a quarter of the
        /// buffer, or less if the buffer is bloated.
        min: Option<QueueSize> = "auto";
        /// The average queue from which any rise starts an episode; `auto` is 1.25 times `min`.
        max: Option<QueueSize> = "auto";
        /// The weight of each arrival in the average queue: 1/2, 1/4, 1/8 and so on.
        weight: f64 = "1/32", from "1/4096" to "1/2";
        /// The longest that an episode lasts; `auto` is 100 ms, or more on a long path.
        hold: Option<Duration> = "auto", from "1us" to "1h";
        /// Once an episode is this old, it spares the flows that it has told for as long again;
        /// `auto` is the longest round-trip time, and also allows for the wait in the queue.
        grace: Option<Duration> = "auto", from "0s" to "1h";
        /// Who is told: `all`, `once`, a fraction of the flows, `one-by-rate` or `one-uniform`.
        audience: Audience = "all";
        /// The chance that an episode tells all flows, whatever the audience.
        sync: Fraction = "0";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "egcn",
        "Tells every flow of the same congestion event at the same time",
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
    /// What the queue adds to a round trip during an episode. Grace ends at twice their sum.
    pub wait_us: u64,
    pub audience: Audience,
    /// An episode tells all flows if its random number is below this.
    pub sync: u64,
}

/// The published quarter of the buffer. What a buffer holds beyond two bandwidth-delay products,
/// 100 ms and 32 packets adds only delay, and does not count.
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
        // The next episode would signal the same flows, and Linux spreads its cut over a second RTT.
        Audience::All | Audience::Once => loaded_rtt.max(link.longest_rtt * 2),
        // The next one draws other flows, and the buffer overflows while it is put off.
        Audience::Share(_) | Audience::OneByRate | Audience::OneUniform => loaded_rtt,
    };
    response_time.max(MIN_HOLD)
}

impl Settings {
    pub(super) fn on(&self, link: &Bottleneck) -> Result<FixedSettings, InputError> {
        let (min, max) = band(link, self.min.unwrap_or_else(|| default_min(link)), self.max, 1.25)?;
        let shift = (-libm::log2(self.weight)).round() as u32;
        if fixed(self.weight, shift + POINT) != 1 << POINT {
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
            min: fixed(min, POINT),
            max: fixed(max, POINT),
            shift,
            hold_us: hold.as_micros(),
            grace_us: self.grace.unwrap_or(link.longest_rtt).min(hold).as_micros(),
            wait_us: wait.min(hold).as_micros(),
            audience: self.audience,
            sync: fixed(self.sync.get(), u32::BITS),
        })
    }
}

#[derive(Debug)]
struct Egcn {
    constants: FixedSettings,
    average: u64,
    /// The latest episode, which may be over.
    episode: Episode,
    told: ToldFlows,
    lottery: FlowLottery,
}

#[derive(Debug, Default)]
struct Episode {
    /// Counts from 1; 0 means that there has been none.
    number: u32,
    running: bool,
    began_us: u64,
    /// The random number of its first packet, from which all its draws follow.
    salt: u32,
    /// The hash of the flow that it tells, if the audience is one flow.
    winner: u32,
}

impl Egcn {
    fn new(constants: FixedSettings, link: &Bottleneck) -> Self {
        // Long enough for every flow to send something, even through a full queue.
        let round = Duration::from_micros(constants.hold_us).max(link.longest_rtt * 2);
        Self {
            constants,
            average: 0,
            episode: Episode::default(),
            told: ToldFlows::default(),
            lottery: FlowLottery::new(round),
        }
    }

    /// Ends and starts episodes. The trend, `queue − average`, is in proportion to the slope of
    /// the average; it is moved across each comparison, so that nothing is negative.
    #[inline]
    fn follow_trend(&mut self, queue: u64, arrival: &Arrival) {
        let FixedSettings { min, max, hold_us, audience, .. } = self.constants;
        let (average, band) = (self.average, max - min);
        if average < min || queue + band / 2 <= average {
            self.episode.running = false;
            return;
        }
        let now_us = arrival.packet.arrived.as_nanos() / 1_000;
        let held = self.episode.number == 0 || now_us >= self.episode.began_us + hold_us;
        self.episode.running &= !held;
        let rising = (average >= max && queue >= average) || queue >= average + band;
        // A smaller audience gets time to react before the next draw.
        if rising && !self.episode.running && (held || audience == Audience::All) {
            self.episode = Episode {
                number: self.episode.number.wrapping_add(1),
                running: true,
                began_us: now_us,
                salt: arrival.random,
                winner: self.lottery.draw(),
            };
        }
    }

    /// Whether the running episode signals on this packet.
    #[inline]
    fn tells(&mut self, arrival: &Arrival) -> bool {
        let Episode { number, began_us, salt, winner, .. } = self.episode;
        let packet = arrival.packet;
        let audience = match u64::from(salt) < self.constants.sync {
            true => Audience::All,
            false => self.constants.audience,
        };
        let ticket = ticket(packet.hash, salt);
        let in_audience = match audience {
            Audience::All | Audience::Once => true,
            Audience::Share(limit) => u64::from(ticket) < limit,
            Audience::OneByRate | Audience::OneUniform => packet.hash == winner,
        };
        // A flow that does not understand marks loses one packet, not all of them.
        let every_packet = packet.ecn.is_capable() && audience != Audience::Once;
        // A sender that slows down gradually, as Linux does, would take a mark from the second
        // round trip for new congestion, and cut its window twice. That round trip cannot begin
        // before `grace`, and it ends only after two waits in the queue as well.
        let age_us = (packet.arrived.as_nanos() / 1_000).saturating_sub(began_us);
        let FixedSettings { grace_us, wait_us, .. } = self.constants;
        in_audience
            && ((every_packet && age_us >= 2 * (grace_us + wait_us))
                || self.told.is_first(ticket, number)
                || (every_packet && age_us < grace_us))
    }
}

impl Admission for Egcn {
    #[inline]
    fn judge(&mut self, arrival: &Arrival) -> Verdict {
        let FixedSettings { shift, audience, .. } = self.constants;
        let queue = u64::from(arrival.waiting) << POINT;
        // average ← average + (queue − average) · weight, rounded down
        self.average = ((self.average << shift) - self.average + queue) >> shift;
        if matches!(audience, Audience::OneByRate | Audience::OneUniform) {
            self.lottery.enter(arrival, audience);
        }
        self.follow_trend(queue, arrival);
        if self.episode.running && self.tells(arrival) { Verdict::Mark } else { Verdict::Pass }
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("average_packets", real(self.average, POINT));
        report("min_packets", real(self.constants.min, POINT));
        report("max_packets", real(self.constants.max, POINT));
    }
}
