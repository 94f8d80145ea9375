//! CoDel, Controlled Delay (RFC 8289, section 5).
//!
//! The RFC only drops. Like Linux, we mark a packet that allows it, and then send that packet.

use std::collections::VecDeque;

use fairshare_units::{Duration, Time, parameters};

use super::{Actions, Bottleneck, Discipline, DropCause, Packet, Queues};

parameters! {
    struct Settings {
        /// The standing queue delay that is acceptable.
        target: Duration = "5ms", from "1us" to "1h";
        /// How long the delay may stay above `target` before signals begin.
        interval: Duration = "100ms", from "1us" to "1h";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "codel",
        "Marks ever more often while the queue delay stays above a target",
        |settings: &Settings, link| {
            let common = CodelCommon::new(settings.target, settings.interval, link);
            Ok(Box::new(Codel { common, queue: CodelQueue::default() }))
        },
    );
}

/// What all the queues of one link have in common.
#[derive(Debug)]
pub(super) struct CodelCommon {
    target: Duration,
    interval: Duration,
    pub link: Bottleneck,
    pub packets: u32,
    pub bytes: u64,
}

impl CodelCommon {
    pub(super) fn new(target: Duration, interval: Duration, link: &Bottleneck) -> Self {
        Self { target, interval, link: *link, packets: 0, bytes: 0 }
    }

    /// The control law: the time between signals falls with the square root of their number.
    fn spacing(&self, count: u32) -> Duration {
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
    /// When the delay will have been above the target for a whole interval.
    patience_ends: Option<Time>,
    /// The RFC's "drop state".
    signalling: bool,
    next_signal: Time,
    count: u32,
    /// What `count` began with in the latest drop state.
    first_count: u32,
}

impl CodelQueue {
    pub(super) fn push(&mut self, packet: Packet, common: &mut CodelCommon) {
        self.packets.push_back(packet);
        self.bytes += u64::from(packet.size);
        common.bytes += u64::from(packet.size);
        common.packets += 1;
    }

    pub(super) fn pop(&mut self, common: &mut CodelCommon) -> Option<Packet> {
        let packet = self.packets.pop_front()?;
        self.bytes -= u64::from(packet.size);
        common.bytes -= u64::from(packet.size);
        common.packets -= 1;
        Some(packet)
    }

    /// The RFC's `dodequeue`: the first packet, and whether the delay has been too long for too long.
    fn take(&mut self, now: Time, common: &mut CodelCommon) -> (Option<Packet>, bool) {
        let packet = self.pop(common);
        // The bytes of all queues count (section 4.4).
        let late = packet.is_some_and(|packet| now - packet.arrived >= common.target)
            && common.bytes > common.link.packet.get();
        self.patience_ends = late.then(|| self.patience_ends.unwrap_or(now + common.interval));
        (packet, self.patience_ends.is_some_and(|end| now >= end))
    }

    pub(super) fn dequeue(
        &mut self,
        now: Time,
        common: &mut CodelCommon,
        actions: &mut Actions,
    ) -> Option<Packet> {
        let (mut packet, too_long) = self.take(now, common);
        if too_long && !self.signalling {
            self.begin_signalling(now, common);
            return actions.mark(packet?).or_else(|| self.take(now, common).0);
        }
        self.signalling &= too_long;
        while self.signalling && now >= self.next_signal {
            self.count = self.count.saturating_add(1);
            let marked = actions.mark(packet?);
            (packet, self.signalling) = match marked {
                Some(_) => (marked, true),
                None => self.take(now, common),
            };
            if self.signalling {
                self.next_signal += common.spacing(self.count);
            }
            if marked.is_some() {
                break;
            }
        }
        packet
    }

    /// If the last drop state was recent, the rate that ended it is a good one to start with.
    fn begin_signalling(&mut self, now: Time, common: &CodelCommon) {
        let gained = self.count - self.first_count;
        let recent = now - self.next_signal < common.interval * 16;
        self.count = if recent { gained.max(1) } else { 1 };
        self.first_count = self.count;
        self.next_signal = now + common.spacing(self.count);
        self.signalling = true;
    }
}

#[derive(Debug)]
struct Codel {
    common: CodelCommon,
    queue: CodelQueue,
}

impl Discipline for Codel {
    fn enqueue(&mut self, packet: Packet, actions: &mut Actions) {
        let CodelCommon { link, packets, bytes, .. } = &self.common;
        if link.holds(packets + 1, bytes + u64::from(packet.size)) {
            self.queue.push(packet, &mut self.common);
        } else {
            actions.discard(packet, DropCause::Overflow);
        }
    }

    fn dequeue(&mut self, now: Time, actions: &mut Actions) -> Option<Packet> {
        self.queue.dequeue(now, &mut self.common, actions)
    }

    fn waiting(&self) -> u32 {
        self.common.packets
    }

    fn waiting_bytes(&self) -> Option<u64> {
        Some(self.common.bytes)
    }

    fn counts_bytes(&self) -> bool {
        true
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        self.common.gauges(report);
    }
}

#[cfg(test)]
mod tests {
    use crate::queue::Ecn;
    use crate::queue::testing::Rig;

    /// A queue that stands at `depth` packets for `millis`, and is then emptied.
    fn stand(rig: &mut Rig, depth: u32, millis: u32, ecn: Ecn) -> Vec<u64> {
        let (start, earlier) = (rig.millis(), rig.signals.len());
        rig.offer(depth, 1, ecn);
        rig.run(millis, 1, ecn);
        let times = rig.signals[earlier..].iter().map(|signal| signal.millis - start).collect();
        rig.drain();
        times
    }

    #[test]
    fn marks_and_drops_follow_the_control_law() {
        // The delay reaches 5 ms at 5 ms. Then come 100, 100/√1, 100/√2, 100/√3 and 100/√4.
        for ecn in [Ecn::Ect0, Ecn::NotEct] {
            let mut rig = Rig::new("codel", 100);
            assert_eq!(stand(&mut rig, 20, 400, ecn), [105, 205, 276, 334, 384]);
            assert_eq!(rig.drops(), if ecn == Ecn::NotEct { 5 } else { 0 });
        }
    }

    #[test]
    fn a_short_queue_or_a_short_burst_is_left_alone() {
        assert!(stand(&mut Rig::new("codel", 100), 4, 1000, Ecn::Ect0).is_empty());
        assert!(stand(&mut Rig::new("codel", 100), 90, 100, Ecn::Ect0).is_empty());
    }

    #[test]
    fn the_last_full_packet_is_spared_however_long_it_waits() {
        let signals = |depth| stand(&mut Rig::new("codel:target=1us", 100), depth, 150, Ecn::Ect0);
        assert_eq!((signals(1), signals(2)), (vec![], vec![101]));
    }

    #[test]
    fn only_a_recent_drop_state_is_resumed() {
        for (pause, second_signal) in [(1400, 105 + 50), (1600, 105 + 100)] {
            let mut rig = Rig::new("codel", 100);
            // The count goes from 1 to 5, so the next state may start at 4.
            stand(&mut rig, 20, 400, Ecn::Ect0);
            rig.run(pause, 0, Ecn::Ect0);
            assert_eq!(stand(&mut rig, 20, 400, Ecn::Ect0)[..2], [105, second_signal]);
        }
    }
}
