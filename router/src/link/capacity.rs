//! A link's capacity: a fixed rate, a schedule of rates, or a trace.

use std::sync::Arc;

use fairshare_units::{Bytes, Code, Diagnostic, Duration, InputError, QueueSize, Rate, Time};

use super::schedule::Schedule;
use super::trace::{Mahimahi, Trace};
use crate::queue::{Bottleneck, Discipline};

#[derive(Clone, Debug, PartialEq)]
pub enum Capacity {
    Unlimited,
    /// A fixed rate is a schedule with one step.
    Rate(Schedule<Rate>),
    Trace(Arc<Trace>),
}

impl Capacity {
    /// The rate that sizes the buffer: a schedule's first nonzero rate, or a trace's mean.
    pub fn nominal_rate(&self) -> Option<Rate> {
        match self {
            Self::Unlimited => None,
            Self::Rate(schedule) => schedule.values().copied().find(|rate| rate.bps() > 0),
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

    /// Warns of a trace that is nearly silent, or whose bursts exceed the buffer.
    pub(super) fn warnings(&self, link: &Bottleneck) -> Vec<Diagnostic> {
        let Some(trace) = self.mahimahi() else { return Vec::new() };
        const LINE: &str = "each line is a millisecond at which 1500 bytes may leave, not a rate";
        let (mean, first) = (trace.mean_rate(), trace.first_opportunity());
        let mut warnings = Vec::new();
        if mean.time_to_send(link.packet) > Duration::from_secs(1) {
            warnings.push(
                Code::TraceSparse
                    .with(format!("the trace is nearly silent, at {mean}/s on average: {LINE}")),
            );
        } else if first >= Duration::from_secs(1) {
            warnings.push(
                Code::TraceSparse
                    .with(format!("the trace sends nothing for its first {first}: {LINE}")),
            );
        }
        // The transmitter holds one more packet.
        let usable = trace.usable_fraction((u64::from(link.buffer) + 1) * link.packet.get());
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

    /// Warns of parameters of `queue` that do not suit this link.
    pub(super) fn queue_warnings(
        &self,
        link: &Bottleneck,
        queue: &dyn Discipline,
    ) -> Vec<Diagnostic> {
        let mut warnings =
            Vec::from_iter(queue.warning().map(|text| Code::QueueUnsuited.with(text)));
        let Some(trace) = self.mahimahi() else { return warnings };
        let burst = trace.largest_burst_bytes().div_ceil(link.packet.get());
        queue.gauges(&mut |name, packets| {
            let Some(key @ ("min" | "threshold")) = name.strip_suffix("_packets") else { return };
            if trace.usable_fraction((packets as u64 + 1) * link.packet.get()) < 0.9 {
                warnings.push(Code::TraceBursty.with(format!(
                    "the trace sends up to {burst} packets at once, but the AQM's threshold is \
                     {packets:.0}, so the link may be underused; give a `{key}` of {burst}p or more, \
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

    /// The rate at `now`, and when it next changes.
    pub(super) fn rate_at(&self, now: Time) -> (Rate, Time) {
        match self {
            Self::Unlimited => (Rate::from_bps(u64::MAX), Time::NEVER),
            Self::Rate(schedule) => {
                let (_, end, rate) = schedule.step(schedule.index_at(now));
                (*rate, end)
            }
            Self::Trace(trace) => trace.rate_at(now),
        }
    }

    pub(super) fn mahimahi(&self) -> Option<&Mahimahi> {
        let Self::Trace(trace) = self else { return None };
        if let Trace::Mahimahi(mahimahi) = &**trace { Some(mahimahi) } else { None }
    }
}

/// Twice the largest burst, so that a sender that has halved its cwnd still fills one.
fn buffer_for_bursts(trace: &Mahimahi, packet: Bytes) -> u32 {
    let packets = (2 * trace.largest_burst_bytes()).div_ceil(packet.get());
    packets.min(Bottleneck::MAX_BUFFER.into()) as u32
}
