//! How fast a link sends: at a rate, at rates that follow a schedule, or as a trace allows.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use fairshare_units::{Bytes, Code, Diagnostic, Duration, InputError, QueueSize, Rate, Time};

use super::mahimahi::{Mahimahi, TraceCursor};
use super::steps;
use super::trace::Trace;
use crate::queue::{Bottleneck, Discipline};

/// What a link can send, and when.
#[derive(Clone, Debug, PartialEq)]
pub enum Capacity {
    Unlimited,
    /// A fixed rate is a schedule with one step.
    Rate(Schedule),
    Trace(Arc<Trace>),
}

impl Capacity {
    /// The rate that sizes the buffer: a schedule's first above zero, or a trace's mean.
    pub fn nominal_rate(&self) -> Option<Rate> {
        match self {
            Self::Unlimited => None,
            Self::Rate(schedule) => schedule.rates().find(|rate| rate.bps() > 0),
            Self::Trace(trace) => Some(trace.mean_rate()),
        }
    }

    /// As [`Bottleneck::new`], but the default buffer also holds a trace's bursts.
    pub fn bottleneck(
        &self,
        buffer: Option<QueueSize>,
        packet: Bytes,
        longest_rtt: Duration,
    ) -> Result<Bottleneck, InputError> {
        let rate = self.nominal_rate().unwrap_or_default();
        let mut link = Bottleneck::new(rate, buffer, packet, longest_rtt)?;
        if let (Some(trace), None) = (self.mahimahi(), buffer) {
            link.buffer = link.buffer.max(buffer_for_bursts(trace, packet));
        }
        Ok(link)
    }

    /// What keeps a trace from giving the `link` that its user is likely to expect.
    pub fn warnings(&self, link: &Bottleneck) -> Vec<Diagnostic> {
        let Some(trace) = self.mahimahi() else { return Vec::new() };
        const LINE: &str = "each line is a millisecond at which 1500 bytes may leave, not a rate";
        let (mean, first) = (trace.mean_rate(), trace.first_chance());
        let mut warnings = Vec::new();
        if mean.time_to_send(link.packet) > Duration::from_secs(1) {
            warnings.push(
                Code::TraceSparse
                    .with(format!("the trace is all but silent, at {mean}/s on average: {LINE}")),
            );
        } else if first >= Duration::from_secs(1) {
            warnings.push(
                Code::TraceSparse
                    .with(format!("the trace sends nothing for its first {first}: {LINE}")),
            );
        }
        // One more packet waits in the link itself.
        let usable = trace.usable_part((u64::from(link.buffer) + 1) * link.packet.get());
        if usable < 0.99 {
            warnings.push(Code::TraceBursty.with(format!(
                "the trace sends up to {} at once, more than the buffer of {} packets holds, so \
                 utilisation cannot pass {usable:.2}; give a buffer of {}p or more",
                Bytes::new(trace.largest_burst_bytes()),
                link.buffer,
                buffer_for_bursts(trace, link.packet),
            )));
        }
        warnings
    }

    /// What keeps `queue` from working on this link.
    pub fn queue_warnings(&self, link: &Bottleneck, queue: &dyn Discipline) -> Vec<Diagnostic> {
        let mut warnings =
            Vec::from_iter(queue.warning().map(|text| Code::QueueUnsuited.with(text)));
        let Some(trace) = self.mahimahi() else { return warnings };
        let burst = trace.largest_burst_bytes().div_ceil(link.packet.get());
        queue.gauges(&mut |name, packets| {
            let Some(key @ ("min" | "threshold")) = name.strip_suffix("_packets") else { return };
            if trace.usable_part((packets as u64 + 1) * link.packet.get()) < 0.9 {
                warnings.push(Code::TraceBursty.with(format!(
                    "the trace sends up to {burst} packets at once, but the queue signals from \
                     {packets:.0}, so the link may not fill; give a `{key}` of {burst}p or more, \
                     and a buffer that holds it"
                )));
            }
        });
        warnings
    }

    /// How many bytes the link could send from `from` until `to`.
    pub fn bytes_between(&self, from: Time, to: Time) -> Option<f64> {
        match self {
            Self::Unlimited => None,
            Self::Rate(schedule) => Some(schedule.bytes_between(from, to)),
            Self::Trace(trace) => Some(trace.bytes_before(to) - trace.bytes_before(from)),
        }
    }

    /// The rate at `now`, and until when that holds.
    pub(super) fn rate_at(&self, now: Time) -> (Rate, Time) {
        match self {
            Self::Unlimited => (Rate::from_bps(u64::MAX), Time::NEVER),
            Self::Rate(schedule) => {
                let step = schedule.step_at(now);
                (schedule.0[step].1, schedule.end_of_step(step))
            }
            Self::Trace(trace) => trace.rate_at(now),
        }
    }

    /// The trace, if it sends in bursts.
    fn mahimahi(&self) -> Option<&Mahimahi> {
        let Self::Trace(trace) = self else { return None };
        if let Trace::Mahimahi(mahimahi) = &**trace { Some(mahimahi) } else { None }
    }
}

/// Twice the largest burst, so that a sender that has halved its window still fills one.
fn buffer_for_bursts(trace: &Mahimahi, packet: Bytes) -> u32 {
    let packets = (2 * trace.largest_burst_bytes()).div_ceil(packet.get());
    packets.min(Bottleneck::MOST_BUFFER.into()) as u32
}

/// Rates and the times at which they begin, written `20Mbit` or `20Mbit, 5Mbit@10s, 20Mbit@20s`.
/// A rate of zero is an outage.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule(Vec<(Time, Rate)>);

impl Schedule {
    /// Adds a change, which must come after all the others.
    #[must_use]
    pub fn then(mut self, begins: Time, rate: Rate) -> Self {
        self.0.push((begins, rate));
        self
    }

    /// Holds `rate` from `begins` on, in place of what was to come.
    pub fn set_from(&mut self, begins: Time, rate: Rate) {
        steps::set_from(&mut self.0, begins, rate);
    }

    pub fn at(&self, time: Time) -> Rate {
        self.0[self.step_at(time)].1
    }

    pub fn rates(&self) -> impl Iterator<Item = Rate> + '_ {
        self.0.iter().map(|(_, rate)| *rate)
    }

    fn step_at(&self, time: Time) -> usize {
        self.0.partition_point(|(begins, _)| *begins <= time).saturating_sub(1)
    }

    fn end_of_step(&self, step: usize) -> Time {
        self.0.get(step + 1).map_or(Time::NEVER, |(begins, _)| *begins)
    }

    fn bytes_between(&self, from: Time, to: Time) -> f64 {
        let first = self.step_at(from);
        let bytes_of_step = |step: usize| {
            let (begins, rate) = self.0[step];
            (to.min(self.end_of_step(step)) - from.max(begins)).as_secs_f64() * rate.bytes_per_sec()
        };
        let steps = (first..self.0.len()).take_while(|&step| self.0[step].0 < to);
        steps.map(bytes_of_step).fold(0.0, |sum, bytes| sum + bytes)
    }
}

impl From<Rate> for Schedule {
    fn from(rate: Rate) -> Self {
        Self(vec![(Time::ZERO, rate)])
    }
}

impl FromStr for Schedule {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let schedule = steps::parse::<Rate>(text, "rate", "20Mbit, 5Mbit@10s")?;
        if schedule.last().is_some_and(|(_, rate)| rate.bps() == 0) {
            return Err(InputError::new(
                "a link that stays at a rate of zero never sends",
                "end with a rate above zero",
            ));
        }
        Ok(Self(schedule))
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        steps::write(f, &self.0)
    }
}

/// Works out when each packet is on the wire.
pub(super) struct Transmitter {
    pub capacity: Capacity,
    /// What rounding departures down to a nanosecond left unsent, in billionths of a bit. The next
    /// packet pays it, which keeps the rate exact however small the packets are.
    owed: u64,
    latest: SendingTime,
    cursor: TraceCursor,
}

/// The time for one size of packet at one rate. The next packet is mostly alike, and then needs no
/// division.
#[derive(Default)]
struct SendingTime {
    size: u32,
    rate: u64,
    rate_ends: Time,
    nanos: u64,
    /// What `nanos` leaves unsent.
    rest: u64,
}

impl Transmitter {
    pub fn new(capacity: Capacity) -> Self {
        Self { capacity, owed: 0, latest: SendingTime::default(), cursor: TraceCursor::default() }
    }

    pub fn set_capacity(&mut self, capacity: Capacity) {
        (self.capacity, self.latest) = (capacity, SendingTime::default());
    }

    /// When a packet of `size` bytes, ready at `now`, begins to leave and when it has left.
    #[inline]
    pub fn send(&mut self, now: Time, size: u32) -> (Time, Time) {
        let latest = &self.latest;
        let (owed, carries) = match (self.owed + latest.rest).checked_sub(latest.rate) {
            Some(owed) => (owed, 1),
            None => (self.owed + latest.rest, 0),
        };
        let ends = now + Duration::from_nanos(latest.nanos + carries);
        if size != latest.size || ends >= latest.rate_ends {
            return self.send_unlike_the_latest(now, size);
        }
        self.owed = owed;
        (now, ends)
    }

    fn send_unlike_the_latest(&mut self, now: Time, size: u32) -> (Time, Time) {
        if let Some(trace) = self.capacity.mahimahi() {
            return self.cursor.send(trace, now, size);
        } else if matches!(self.capacity, Capacity::Unlimited) {
            return (now, now);
        }
        let own_work = u64::from(size).saturating_mul(8_000_000_000);
        let mut work = own_work.saturating_add(self.owed);
        let (mut from, mut began) = (now, None);
        loop {
            let (rate, step_ends) = self.capacity.rate_at(from);
            let rate = rate.bps();
            if from < step_ends && rate > 0 {
                let began = *began.get_or_insert(from);
                let ends = from + Duration::from_nanos(work / rate);
                if ends <= step_ends {
                    self.owed = work % rate;
                    let (nanos, rest) = (own_work / rate, own_work % rate);
                    self.latest = SendingTime { size, rate, rate_ends: step_ends, nanos, rest };
                    return (began, ends);
                }
                work -= (step_ends - from).as_nanos() * rate;
            }
            if step_ends == Time::NEVER {
                return (Time::NEVER, Time::NEVER);
            }
            from = step_ends;
        }
    }
}
