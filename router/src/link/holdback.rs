//! Delays a packet after its transmission, for aggregation, a delay trace or reordering.

use std::collections::VecDeque;
use std::sync::Arc;

use fairshare_units::{Duration, Random, Time};

use super::settings::LinkSettings;
use super::trace::Measured;
use crate::queue::Packet;

/// Packets with the times at which they are due, earliest first.
type DueQueue = VecDeque<(Time, Packet)>;

pub(super) struct Holdback {
    aggregate: Duration,
    delay: Option<Arc<Measured<Duration>>>,
    reorder_probability: f64,
    reorder_delay: Duration,
    random: Random,
    /// When the previous packet was due, before any reordering.
    last_due: Time,
    in_order: DueQueue,
    reordered: DueQueue,
}

impl Holdback {
    /// None if nothing in `settings` holds a packet back.
    pub fn new(settings: &LinkSettings, seed: u64) -> Option<Self> {
        let LinkSettings { aggregate, reorder, .. } = *settings;
        let packet_time =
            settings.capacity.nominal_rate().map(|rate| rate.time_to_send(settings.packet));
        let default_delay = (packet_time.unwrap_or_default() * 4).max(Duration::from_millis(1));
        let is_needed = aggregate > Duration::ZERO
            || settings.delay_trace.is_some()
            || reorder.probability.get() > 0.0;
        is_needed.then(|| Self {
            aggregate,
            delay: settings.delay_trace.clone(),
            reorder_probability: reorder.probability.get(),
            reorder_delay: reorder.late.unwrap_or(default_delay),
            random: Random::new(seed, "reorder"),
            last_due: Time::ZERO,
            in_order: DueQueue::new(),
            reordered: DueQueue::new(),
        })
    }

    pub fn push(&mut self, sent: Time, packet: Packet) {
        let interval = self.aggregate.as_nanos().max(1);
        let release = Time::from_nanos(sent.as_nanos().div_ceil(interval).saturating_mul(interval));
        let delay = self.delay.as_ref().map_or(Duration::ZERO, |delay| delay.at(release));
        // A falling delay must not reorder packets.
        self.last_due = self.last_due.max(release + delay);
        if self.random.chance(self.reorder_probability) {
            self.reordered.push_back((self.last_due + self.reorder_delay, packet));
        } else {
            self.in_order.push_back((self.last_due, packet));
        }
    }

    pub fn next_due(&self) -> Time {
        first_due(&self.in_order).min(first_due(&self.reordered))
    }

    /// The packet that is due first.
    pub fn pop(&mut self) -> Option<(Time, Packet)> {
        if first_due(&self.reordered) < first_due(&self.in_order) {
            self.reordered.pop_front()
        } else {
            self.in_order.pop_front()
        }
    }

    pub fn packets(&self) -> usize {
        self.in_order.len() + self.reordered.len()
    }
}

fn first_due(queue: &DueQueue) -> Time {
    queue.front().map_or(Time::NEVER, |(due, _)| *due)
}
