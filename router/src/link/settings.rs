//! The one value that describes a link.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use fairshare_units::{Bytes, Diagnostic, Duration, Fraction, InputError, QueueSize, Spec, Time};

use super::{Capacity, Chance, DelaySchedule, Loss, Measured, Police, Reorder};
use crate::queue::{Bottleneck, Discipline};

/// A one-way link, as a scenario or the command line gives it. The default does nothing.
#[derive(Clone, Debug)]
pub struct LinkSettings {
    pub capacity: Capacity,
    /// None is one bandwidth-delay product.
    pub buffer: Option<QueueSize>,
    pub buffer_counts: BufferCounts,
    /// The round trip to reckon with, in place of the longest of the flows.
    pub bdp_rtt: Option<Duration>,
    /// The size of a full packet.
    pub packet: Bytes,
    /// The link's own discipline. The caller builds it.
    pub queue: Option<Spec>,
    /// When that discipline gives way to others, in rising order. The caller builds those too.
    pub queue_changes: Vec<(Time, Spec)>,
    pub loss: Loss,
    pub loss_changes: Vec<(Time, Loss)>,
    /// On top of `loss`.
    pub loss_trace: Option<Arc<Measured<Fraction>>>,
    /// With `jitter`, this is added by the runner, together with the flow's own delay.
    pub delay: DelaySchedule,
    pub jitter: Duration,
    /// On top of `delay`, and added by the link.
    pub delay_trace: Option<Arc<Measured<Duration>>>,
    pub police: Option<Police>,
    /// Packets that were sent leave together at this interval, unless it is zero.
    pub aggregate: Duration,
    pub reorder: Reorder,
    pub duplicate: Chance,
}

impl Default for LinkSettings {
    fn default() -> Self {
        Self {
            capacity: Capacity::Unlimited,
            buffer: None,
            buffer_counts: BufferCounts::Packets,
            bdp_rtt: None,
            packet: Bytes::new(1250),
            queue: None,
            queue_changes: Vec::new(),
            loss: Loss::None,
            loss_changes: Vec::new(),
            loss_trace: None,
            delay: DelaySchedule::default(),
            jitter: Duration::ZERO,
            delay_trace: None,
            police: None,
            aggregate: Duration::ZERO,
            reorder: Reorder::default(),
            duplicate: Chance::default(),
        }
    }
}

impl LinkSettings {
    /// What its discipline is told. `longest_rtt` is without `delay_trace` and `aggregate`.
    pub fn bottleneck(&self, longest_rtt: Duration) -> Result<Bottleneck, InputError> {
        let traced = self.delay_trace.as_ref().map_or(Duration::ZERO, |delay| delay.mean());
        let rtt = self.bdp_rtt.unwrap_or(longest_rtt + traced + self.aggregate);
        let mut link = self.capacity.bottleneck(self.buffer, self.packet, rtt)?;
        if self.buffer_counts == BufferCounts::Bytes {
            let bytes = match self.buffer {
                Some(QueueSize::Bytes(size)) => size.get(),
                _ => u64::from(link.buffer) * self.packet.get(),
            };
            self.holds_a_packet("buffer", Bytes::new(bytes))?;
            link.buffer_bytes = Some(bytes);
        }
        Ok(link)
    }

    /// Refuses settings that cannot work together, or with `queue`.
    pub fn check(&self, queue: &dyn Discipline) -> Result<(), InputError> {
        if self.buffer_counts == BufferCounts::Bytes && !queue.counts_bytes() {
            return Err(InputError::new(
                "this queue discipline cannot have a buffer that counts bytes",
                "leave `buffer_counts` out, or let it implement `Discipline::counts_bytes`",
            ));
        }
        self.police.map_or(Ok(()), |police| self.holds_a_packet("policer's burst", police.burst))
    }

    /// What keeps it from being the link that its user is likely to expect.
    pub fn warnings(&self, link: &Bottleneck, queue: &dyn Discipline) -> Vec<Diagnostic> {
        [self.capacity.warnings(link), self.capacity.queue_warnings(link, queue)].concat()
    }

    /// The keys in use that only [`super::Link::with`] acts on. Any other link must refuse them.
    pub fn extras(&self) -> Vec<&'static str> {
        let keys = [
            ("buffer_counts", self.buffer_counts == BufferCounts::Bytes),
            ("loss_trace", self.loss_trace.is_some()),
            ("delay_trace", self.delay_trace.is_some()),
            ("police", self.police.is_some()),
            ("aggregate", self.aggregate > Duration::ZERO),
            ("reorder", self.reorder.chance.get() > 0.0),
            ("duplicate", self.duplicate.get() > 0.0),
        ];
        keys.into_iter().filter_map(|(key, is_used)| is_used.then_some(key)).collect()
    }

    fn holds_a_packet(&self, noun: &str, size: Bytes) -> Result<(), InputError> {
        if size >= self.packet {
            return Ok(());
        }
        Err(InputError::new(
            format!("a {noun} of {size} lets no full packet through"),
            format!("give at least {}", self.packet),
        ))
    }
}

/// What fills a buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BufferCounts {
    /// Each packet takes one place, however small.
    #[default]
    Packets,
    Bytes,
}

impl FromStr for BufferCounts {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        match text.trim().to_lowercase().as_str() {
            "packets" => Ok(Self::Packets),
            "bytes" => Ok(Self::Bytes),
            other => Err(InputError::unknown("way to count", other, ["packets", "bytes"])),
        }
    }
}

impl fmt::Display for BufferCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Bytes { "bytes" } else { "packets" })
    }
}
