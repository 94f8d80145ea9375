//! Changes of a link's capacity, loss and queue discipline during a run.

use std::collections::VecDeque;

use fairshare_units::Time;

use super::capacity::Capacity;
use super::loss::Loss;
use super::settings::LinkSettings;
use crate::queue::{Actions, Bottleneck, Discipline, DropCause, Packet};

pub(super) enum Change {
    Loss(Loss),
    Queue(Box<dyn Discipline>, Bottleneck),
}

/// A link's schedules from some time on.
pub struct Changes {
    pub(super) from: Time,
    pub(super) capacity: Capacity,
    pub(super) steps: Vec<(Time, Change)>,
}

impl Changes {
    /// The capacity of `settings`, and the changes of its loss and of `queues` at or after `from`.
    pub fn new(
        from: Time,
        settings: &LinkSettings,
        queues: impl IntoIterator<Item = (Time, Box<dyn Discipline>, Bottleneck)>,
    ) -> Self {
        let losses =
            settings.loss_changes.iter().map(|(at, loss)| (*at, Change::Loss(loss.clone())));
        let queues = queues.into_iter().map(|(at, queue, link)| (at, Change::Queue(queue, link)));
        let steps = losses.chain(queues).filter(|(at, _)| *at >= from).collect();
        Self { from, capacity: settings.capacity.clone(), steps }
    }
}

/// Replaces a queue discipline during a run. Arrivals go to the new one, while the old one drains
/// first under its own policy. The two share one buffer.
pub(super) struct Handover {
    /// The old discipline, until it is empty, and the new one.
    queues: VecDeque<Box<dyn Discipline>>,
    link: Bottleneck,
}

impl Handover {
    pub fn start(current: &mut Box<dyn Discipline>, new: Box<dyn Discipline>, link: Bottleneck) {
        let placeholder = Box::new(Self { queues: VecDeque::new(), link });
        let old = std::mem::replace(current, placeholder);
        *current = Box::new(Self { queues: [old, new].into(), link });
    }

    /// A discipline that does not report its bytes is assumed to hold full-sized packets.
    fn bytes(&self) -> u64 {
        let full = |packets: u32| u64::from(packets) * self.link.packet.get();
        let queues = self.queues.iter();
        queues.map(|queue| queue.waiting_bytes().unwrap_or_else(|| full(queue.waiting()))).sum()
    }
}

impl Discipline for Handover {
    fn enqueue(&mut self, packet: Packet, actions: &mut Actions) {
        // Once the old one is empty, the new one chooses what to drop from a full buffer.
        let is_shared = self.queues.len() > 1 && self.queues[0].waiting() > 0;
        if is_shared && !self.link.holds(self.waiting() + 1, self.bytes() + u64::from(packet.size))
        {
            actions.discard(packet, DropCause::Overflow);
        } else if let Some(new) = self.queues.back_mut() {
            new.enqueue(packet, actions);
        }
    }

    fn dequeue(&mut self, now: Time, actions: &mut Actions) -> Option<Packet> {
        let packet = self.queues.front_mut()?.dequeue(now, actions);
        if packet.is_some() || self.queues.len() == 1 || self.queues[0].waiting() > 0 {
            return packet;
        }
        self.queues.pop_front();
        self.dequeue(now, actions)
    }

    fn waiting(&self) -> u32 {
        self.queues.iter().map(|queue| queue.waiting()).sum()
    }

    fn waiting_bytes(&self) -> Option<u64> {
        Some(self.bytes())
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Some(new) = self.queues.back() {
            new.gauges(report);
        }
    }
}
