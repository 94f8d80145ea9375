//! A link's loss and queue, which may change at given times as its rate may.

use std::collections::VecDeque;

use fairshare_units::Time;

use super::{Capacity, Link, LinkSettings, Loss};
use crate::queue::{Actions, Bottleneck, Discipline, DropCause, Packet};

pub(super) enum Change {
    Loss(Loss),
    Queue(Box<dyn Discipline>, Bottleneck),
}

/// What a link is to do from some moment on.
pub struct Changes {
    from: Time,
    capacity: Capacity,
    steps: Vec<(Time, Change)>,
}

impl Changes {
    /// The rates and losses of `settings`, and these `queues`, as far as they lie at or after `from`.
    pub fn new(
        from: Time,
        settings: &LinkSettings,
        queues: impl IntoIterator<Item = (Time, Box<dyn Discipline>, Bottleneck)>,
    ) -> Self {
        let losses = settings.loss_changes.iter().map(|(at, it)| (*at, Change::Loss(it.clone())));
        let queues = queues.into_iter().map(|(at, queue, link)| (at, Change::Queue(queue, link)));
        let steps = losses.chain(queues).filter(|(at, _)| *at >= from).collect();
        Self { from, capacity: settings.capacity.clone(), steps }
    }
}

impl Link {
    /// Takes `changes` in place of those that it had for the same time. If they begin after
    /// [`Link::committed_until`], it runs as if it had known them from the start.
    pub fn follow(&mut self, changes: Changes) {
        self.transmitter.set_capacity(changes.capacity);
        self.pending.retain(|(at, _)| *at < changes.from);
        self.pending.extend(changes.steps);
        self.pending.sort_by_key(|(at, _)| std::cmp::Reverse(*at));
        self.settings_end = Time::ZERO;
    }

    /// When the packet that it is sending will have left, if there is one.
    pub fn committed_until(&self) -> Option<Time> {
        self.sending.map(|_| self.next_send)
    }

    /// Takes up the rate, the loss and the queue that hold at `now`.
    #[inline(never)]
    pub(super) fn take_up_settings(&mut self, now: Time) {
        while let Some((_, change)) = self.pending.pop_if(|(at, _)| *at <= now) {
            match change {
                Change::Loss(loss) => self.channel.set(loss),
                Change::Queue(new, link) => {
                    let placeholder = Box::new(Handover { queues: VecDeque::new(), link });
                    let old = std::mem::replace(&mut self.queue, placeholder);
                    self.queue = Box::new(Handover { queues: [old, new].into(), link });
                }
            }
        }
        let (rate, rate_ends) = self.transmitter.capacity.rate_at(now);
        self.actions.rate = rate;
        self.settings_end = self.pending.last().map_or(rate_ends, |(at, _)| rate_ends.min(*at));
    }
}

/// The old discipline, until it is empty, and the new. Arrivals go to the new one, while the packets
/// in the old one leave first, by its rules. The two share one buffer.
struct Handover {
    queues: VecDeque<Box<dyn Discipline>>,
    link: Bottleneck,
}

impl Handover {
    /// A discipline that does not report its bytes is taken to hold full packets.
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
        self.queues.back().into_iter().for_each(|new| new.gauges(report));
    }
}

#[cfg(test)]
mod tests {
    use fairshare_units::{Duration, QueueSize};

    use super::*;
    use crate::link::BufferCounts;
    use crate::queue::{self, Ecn};

    /// The most and the fewest packets that a flooded link holds from its first change of queue on.
    fn held_under_flood(first: &str, buffer_counts: BufferCounts, packet_size: u32) -> (u32, u32) {
        let settings = LinkSettings {
            capacity: Capacity::Rate("10Mbit".parse().unwrap()),
            buffer: Some(QueueSize::Packets(40.0)),
            buffer_counts,
            ..LinkSettings::default()
        };
        let bottleneck = settings.bottleneck(Duration::from_millis(50)).unwrap();
        let build = |name: &str| {
            queue::built_in().choose(&name.parse().unwrap()).unwrap().build(&bottleneck).unwrap()
        };
        let at = |micros| Time::after(Duration::from_micros(micros));
        let mut link = Link::with(&settings, build(first), 1);
        // The second change comes while the first queue is still draining.
        let changes = [20_000, 30_000].map(|micros| (at(micros), build("droptail"), bottleneck));
        link.follow(Changes::new(Time::ZERO, &settings, changes));
        let (mut most, mut fewest) = (0, u32::MAX);
        for micros in (0..100_000).step_by(20) {
            link.arrive(Packet::new(at(micros), packet_size, 7, Ecn::Ect0), &mut |_| {});
            if micros >= 20_000 {
                (most, fewest) = (most.max(link.held()), fewest.min(link.held()));
            }
        }
        (most, fewest)
    }

    #[test]
    fn the_old_and_the_new_queue_share_one_buffer() {
        // One more is being sent.
        assert_eq!(held_under_flood("droptail", BufferCounts::Packets, 1250), (41, 41));
        for first in ["droptail", "codel", "pie", "dualpi2"] {
            assert_eq!(held_under_flood(first, BufferCounts::Bytes, 250), (201, 201), "{first}");
        }
    }
}
