//! CoDel, Controlled Delay (RFC 8289), with the names of its pseudocode in section 5.
//!
//! CoDel measures each packet's sojourn time at dequeue. Once that has stayed above `target` for a
//! whole `interval`, it enters the drop state, and signals at intervals of `interval / √count`
//! until the sojourn time falls below `target` again.
//!
//! The RFC only drops. Like Linux, this marks an ECN-capable packet instead, and sends it.

use std::collections::VecDeque;

use fairshare_units::{Duration, Time, parameters};

use super::{Actions, Bottleneck, Discipline, DropCause, Packet, Queues};

parameters! {
    struct Settings {
        /// The acceptable standing queueing delay.
        target: Duration = "5ms", from "1us" to "1h";
        /// How long the sojourn time may stay above `target` before marks or drops begin.
        interval: Duration = "100ms", from "1us" to "1h";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "codel",
        "Controlled Delay: marks ever more often while the sojourn time stays above a target",
        |settings: &Settings, link| {
            let shared = CodelShared::new(settings.target, settings.interval, link);
            Ok(Box::new(Codel { shared, queue: CodelQueue::default() }))
        },
    );
}

/// The parameters and totals that all CoDel queues of one link share.
#[derive(Debug)]
pub(super) struct CodelShared {
    target: Duration,
    interval: Duration,
    pub link: Bottleneck,
    pub packets: u32,
    pub bytes: u64,
}

impl CodelShared {
    pub(super) fn new(target: Duration, interval: Duration, link: &Bottleneck) -> Self {
        Self { target, interval, link: *link, packets: 0, bytes: 0 }
    }

    /// The time to the next signal: `interval / √count`.
    fn control_law(&self, count: u32) -> Duration {
        self.interval.mul_f64(f64::from(count).sqrt().recip())
    }

    pub(super) fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("target_ms", self.target.as_millis_f64());
    }
}

/// One queue under CoDel's control. FQ-CoDel has many.
#[derive(Debug, Default)]
pub(super) struct CodelQueue {
    pub packets: VecDeque<Packet>,
    pub bytes: u64,
    /// When the sojourn time will have been above the target for a whole interval.
    first_above_time: Option<Time>,
    /// Whether it is in the drop state.
    dropping: bool,
    drop_next: Time,
    count: u32,
    /// `count` on entering the latest drop state.
    last_count: u32,
}

impl CodelQueue {
    pub(super) fn push(&mut self, packet: Packet, shared: &mut CodelShared) {
        self.packets.push_back(packet);
        self.bytes += u64::from(packet.size);
        shared.bytes += u64::from(packet.size);
        shared.packets += 1;
    }

    pub(super) fn pop(&mut self, shared: &mut CodelShared) -> Option<Packet> {
        let packet = self.packets.pop_front()?;
        self.bytes -= u64::from(packet.size);
        shared.bytes -= u64::from(packet.size);
        shared.packets -= 1;
        Some(packet)
    }

    /// Makes further signals come sooner.
    pub(super) fn count_drop(&mut self) {
        self.count = self.count.saturating_add(1);
    }

    /// The RFC's `dodequeue`: returns the head packet and `ok_to_drop`.
    fn do_dequeue(&mut self, now: Time, shared: &mut CodelShared) -> (Option<Packet>, bool) {
        let packet = self.pop(shared);
        // The bytes of all queues count (section 4.4).
        let is_above_target = packet.is_some_and(|packet| now - packet.arrived >= shared.target)
            && shared.bytes > shared.link.packet.get();
        self.first_above_time =
            is_above_target.then(|| self.first_above_time.unwrap_or(now + shared.interval));
        (packet, self.first_above_time.is_some_and(|end| now >= end))
    }

    pub(super) fn dequeue(
        &mut self,
        now: Time,
        shared: &mut CodelShared,
        actions: &mut Actions,
    ) -> Option<Packet> {
        let (mut packet, ok_to_drop) = self.do_dequeue(now, shared);
        if ok_to_drop && !self.dropping {
            self.enter_drop_state(now, shared);
            return actions.mark(packet?).or_else(|| self.do_dequeue(now, shared).0);
        }
        self.dropping &= ok_to_drop;
        while self.dropping && now >= self.drop_next {
            self.count_drop();
            let marked = actions.mark(packet?);
            (packet, self.dropping) = match marked {
                Some(_) => (marked, true),
                None => self.do_dequeue(now, shared),
            };
            if self.dropping {
                self.drop_next += shared.control_law(self.count);
            }
            if marked.is_some() {
                break;
            }
        }
        packet
    }

    /// If the last drop state was recent, resume at about the rate that controlled the queue then.
    fn enter_drop_state(&mut self, now: Time, shared: &CodelShared) {
        let delta = self.count - self.last_count;
        let recent = now - self.drop_next < shared.interval * 16;
        self.count = if recent { delta.max(1) } else { 1 };
        self.last_count = self.count;
        self.drop_next = now + shared.control_law(self.count);
        self.dropping = true;
    }
}

#[derive(Debug)]
struct Codel {
    shared: CodelShared,
    queue: CodelQueue,
}

impl Discipline for Codel {
    fn enqueue(&mut self, packet: Packet, actions: &mut Actions) {
        let CodelShared { link, packets, bytes, .. } = &self.shared;
        if link.holds(packets + 1, bytes + u64::from(packet.size)) {
            self.queue.push(packet, &mut self.shared);
        } else {
            actions.discard(packet, DropCause::Overflow);
        }
    }

    fn dequeue(&mut self, now: Time, actions: &mut Actions) -> Option<Packet> {
        self.queue.dequeue(now, &mut self.shared, actions)
    }

    fn waiting(&self) -> u32 {
        self.shared.packets
    }

    fn waiting_bytes(&self) -> Option<u64> {
        Some(self.shared.bytes)
    }

    fn counts_bytes(&self) -> bool {
        true
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        self.shared.gauges(report);
    }
}

#[cfg(test)]
mod tests {
    use crate::queue::Ecn;
    use crate::queue::testing::Rig;

    /// Holds a standing queue of `depth` packets for `millis`, and returns the times of the
    /// signals.
    fn standing_queue(rig: &mut Rig, depth: u32, millis: u32, ecn: Ecn) -> Vec<u64> {
        let (start, earlier) = (rig.millis(), rig.signals.len());
        rig.offer(depth, 1, ecn);
        rig.run(millis, 1, ecn);
        let times = rig.signals[earlier..].iter().map(|signal| signal.millis - start).collect();
        rig.drain();
        times
    }

    #[test]
    fn marks_and_drops_follow_the_control_law() {
        // The sojourn time reaches 5 ms at 5 ms. Then come 100, 100/√1, 100/√2, 100/√3 and 100/√4.
        for ecn in [Ecn::Ect0, Ecn::NotEct] {
            let mut rig = Rig::new("codel", 100);
            assert_eq!(standing_queue(&mut rig, 20, 400, ecn), [105, 205, 276, 334, 384]);
            assert_eq!(rig.drops(), if ecn == Ecn::NotEct { 5 } else { 0 });
        }
    }

    #[test]
    fn a_short_queue_or_a_short_burst_is_left_alone() {
        assert!(standing_queue(&mut Rig::new("codel", 100), 4, 1000, Ecn::Ect0).is_empty());
        assert!(standing_queue(&mut Rig::new("codel", 100), 90, 100, Ecn::Ect0).is_empty());
    }

    #[test]
    fn the_last_full_packet_is_spared_however_long_it_waits() {
        let signals =
            |depth| standing_queue(&mut Rig::new("codel:target=1us", 100), depth, 150, Ecn::Ect0);
        assert_eq!((signals(1), signals(2)), (vec![], vec![101]));
    }

    #[test]
    fn only_a_recent_drop_state_is_resumed() {
        for (pause, second_signal) in [(1400, 105 + 50), (1600, 105 + 100)] {
            let mut rig = Rig::new("codel", 100);
            // The count goes from 1 to 5, so the next state may start at 4.
            standing_queue(&mut rig, 20, 400, Ecn::Ect0);
            rig.run(pause, 0, Ecn::Ect0);
            assert_eq!(standing_queue(&mut rig, 20, 400, Ecn::Ect0)[..2], [105, second_signal]);
        }
    }
}
