//! PIE, the Proportional Integral controller Enhanced (RFC 8033).
//!
//! This is the basic algorithm of appendix A, with the ECN of section 5.1. The RFC leaves the last
//! delay sample standing when the queue runs empty; we count that as a delay of zero.

use std::collections::VecDeque;

use fairshare_units::{Duration, Fraction, Time, parameters};

use super::{Actions, Bottleneck, Discipline, DropCause, Packet, Queues};

/// Below each chance, the controller's step is divided by the number beside it (section 4.2).
const TUNING: [(f64, f64); 6] =
    [(1e-6, 2048.0), (1e-5, 512.0), (1e-4, 128.0), (1e-3, 32.0), (1e-2, 8.0), (1e-1, 2.0)];

parameters! {
    struct Settings {
        /// The queue delay to aim for.
        target: Duration = "15ms", from "1us" to "1h";
        /// The time between updates of the chance of a signal.
        update: Duration = "15ms", from "10us" to "1h";
        /// The gain on the delay's distance from `target`, per second.
        alpha: f64 = "0.125", from "0.0001" to "100000";
        /// The gain on the delay's change, per second.
        beta: f64 = "1.25", from "0" to "100000";
        /// How long a burst passes without signals.
        burst: Duration = "150ms", from "0s" to "1h";
        /// From this chance on, packets are dropped even if they could be marked.
        mark_limit: Fraction = "0.1";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "pie",
        "Marks at random, with a chance that steers the queue delay to a target",
        |settings: &Settings, link| Ok(Box::new(Pie::new(settings, link))),
    );
}

#[derive(Debug)]
struct Pie {
    settings: Settings,
    link: Bottleneck,
    packets: VecDeque<Packet>,
    bytes: u64,
    chance: f64,
    /// How long the latest packet to leave had waited.
    delay: Duration,
    /// The delay at the latest update.
    old_delay: Duration,
    burst_left: Duration,
    next_update: Time,
}

impl Pie {
    fn new(settings: &Settings, link: &Bottleneck) -> Self {
        Self {
            settings: settings.clone(),
            link: *link,
            packets: VecDeque::new(),
            bytes: 0,
            chance: 0.0,
            delay: Duration::ZERO,
            old_delay: Duration::ZERO,
            burst_left: settings.burst,
            next_update: Time::after(settings.update),
        }
    }

    /// Makes the updates that a timer would have made by `now`.
    #[inline]
    fn catch_up(&mut self, now: Time) {
        let period = self.settings.update;
        while self.next_update <= now {
            let before = (self.chance, self.old_delay);
            self.update_chance();
            // Once an update changes nothing, nor will the rest, however long the link was idle.
            let periods = match before == (self.chance, self.old_delay) {
                true => (now - self.next_update).as_nanos() / period.as_nanos() + 1,
                false => 1,
            };
            self.burst_left = self.burst_left - period * periods;
            self.next_update += period * periods;
        }
    }

    fn update_chance(&mut self) {
        let Settings { target, alpha, beta, .. } = self.settings;
        let (delay, old_delay) = (self.delay.as_secs_f64(), self.old_delay.as_secs_f64());
        let step = alpha * (delay - target.as_secs_f64()) + beta * (delay - old_delay);
        let tuning = TUNING.iter().find(|(below, _)| self.chance < *below);
        self.chance += step / tuning.map_or(1.0, |(_, divisor)| *divisor);
        if delay == 0.0 && old_delay == 0.0 {
            self.chance *= 0.98;
        }
        self.chance = self.chance.clamp(0.0, 1.0);
        self.old_delay = self.delay;
    }

    /// Whether an arrival is safe from signals: in a burst (section 4.4), or when a signal could
    /// leave the link idle (section 4.1).
    fn spares(&mut self) -> bool {
        let low = self.settings.target / 2;
        if self.chance == 0.0 && self.delay < low && self.old_delay < low {
            self.burst_left = self.settings.burst;
        }
        self.burst_left > Duration::ZERO
            || (self.old_delay < low && self.chance < 0.2)
            || self.bytes <= 2 * self.link.packet.get()
    }
}

impl Discipline for Pie {
    fn enqueue(&mut self, packet: Packet, actions: &mut Actions) {
        self.catch_up(packet.arrived);
        let spared = self.spares();
        if !self.link.holds(self.waiting() + 1, self.bytes + u64::from(packet.size)) {
            return actions.discard(packet, DropCause::Overflow);
        }
        let kept = if spared || !actions.random().chance(self.chance) {
            Some(packet)
        } else if self.chance < self.settings.mark_limit.get() {
            actions.mark(packet)
        } else {
            return actions.discard(packet, DropCause::Early);
        };
        if let Some(packet) = kept {
            self.bytes += u64::from(packet.size);
            self.packets.push_back(packet);
        }
    }

    fn dequeue(&mut self, now: Time, _: &mut Actions) -> Option<Packet> {
        self.catch_up(now);
        let packet = self.packets.pop_front();
        self.delay = packet.map_or(Duration::ZERO, |packet| now - packet.arrived);
        self.bytes -= packet.map_or(0, |packet| u64::from(packet.size));
        packet
    }

    fn waiting(&self) -> u32 {
        self.packets.len() as u32
    }

    fn waiting_bytes(&self) -> Option<u64> {
        Some(self.bytes)
    }

    fn counts_bytes(&self) -> bool {
        true
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("target_ms", self.settings.target.as_millis_f64());
        report("chance_percent", 100.0 * self.chance);
    }

    fn warning(&self) -> Option<String> {
        let (target, one_packet) =
            (self.settings.target, self.link.rate.time_to_send(self.link.packet));
        (one_packet > target).then(|| {
            format!(
                "a packet takes {:.1}ms to send, so `pie` cannot reach its target of {target}: its \
                 chance climbs to 100%, it acts as a buffer of 3 packets, and flows may starve; \
                 `fq-codel` shares so slow a link better",
                one_packet.as_millis_f64()
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use fairshare_units::Duration;

    use crate::queue::Ecn;
    use crate::queue::testing::Rig;

    #[test]
    fn the_first_updates_match_a_calculation_by_hand() {
        let mut rig = Rig::new("pie", 1000);
        rig.offer(100, 1, Ecn::Ect0);
        rig.run(31, 1, Ecn::Ect0);
        // The updates at 15 and 30 ms see delays of 14 and 29 ms.
        let first = (0.125 * -0.001 + 1.25 * 0.014) / 2048.0;
        let second = (0.125 * 0.014 + 1.25 * 0.015) / 512.0;
        assert!((rig.gauge("chance_percent") / 100.0 - (first + second)).abs() < 1e-12);
    }

    #[test]
    fn a_target_below_one_packet_is_warned_of_and_leaves_a_buffer_of_three_packets() {
        assert_eq!(Rig::new("pie:target=1ms", 100).queue.warning(), None);
        let mut rig = Rig::new("pie:target=100us,alpha=100", 100);
        assert!(rig.queue.warning().unwrap().starts_with("a packet takes 1.0ms"));
        rig.run(2000, 2, Ecn::Ect0);
        rig.offer(5, 1, Ecn::Ect0);
        // Section 4.1 spares a packet that finds two or fewer.
        assert_eq!((rig.gauge("chance_percent"), rig.queue.waiting()), (100.0, 3));
    }

    #[test]
    fn a_burst_passes_then_marks_come_and_then_drops() {
        let mut rig = Rig::new("pie", 10_000);
        rig.run(1000, 2, Ecn::Ect0);
        let first = &rig.signals[0];
        assert!(first.millis >= 150 && first.cause.is_none(), "{first:?}");
        assert!(rig.signals.last().unwrap().cause.is_some());
    }

    #[test]
    fn it_holds_an_overload_at_the_target_and_forgets_it_when_idle() {
        let mut rig = Rig::new("pie", 10_000);
        rig.run(20_000, 2, Ecn::NotEct);
        let mut waiting = 0;
        for _ in 0..10_000 {
            rig.run(1, 2, Ecn::NotEct);
            waiting += rig.queue.waiting();
        }
        assert!((13..=16).contains(&(waiting / 10_000)), "{waiting}");
        assert!((rig.gauge("chance_percent") - 50.0).abs() < 8.0);
        rig.drain();
        rig.now += Duration::from_secs(1_000_000_000);
        rig.offer(1, 1, Ecn::NotEct);
        assert_eq!(rig.gauge("chance_percent"), 0.0);
    }
}
