//! PIE, Proportional Integral controller Enhanced (RFC 8033).
//!
//! PIE marks or drops arrivals at random. Every `update` it adjusts the probability by `alpha ·
//! (qdelay − target) + beta · (qdelay − qdelay_old)`.
//!
//! This is the basic algorithm of appendix A, with the ECN of section 5.1. The RFC keeps the last
//! delay sample when the queue runs empty; here an empty queue has a delay of zero.

use std::collections::VecDeque;

use fairshare_units::{Duration, Fraction, Time, parameters};

use super::{Actions, Bottleneck, Discipline, DropCause, Packet, Queues};

/// Below each probability, the controller's step is divided by the number beside it (section 4.2).
const AUTO_TUNING: [(f64, f64); 6] =
    [(1e-6, 2048.0), (1e-5, 512.0), (1e-4, 128.0), (1e-3, 32.0), (1e-2, 8.0), (1e-1, 2.0)];

parameters! {
    struct Settings {
        /// The target queueing delay.
        target: Duration = "15ms", from "1us" to "1h";
        /// The time between updates of the drop probability.
        update: Duration = "15ms", from "10us" to "1h";
        /// The integral gain, on the delay's distance from `target`, in Hz.
        alpha: f64 = "0.125", from "0.0001" to "100000";
        /// The proportional gain, on the change in delay, in Hz.
        beta: f64 = "1.25", from "0" to "100000";
        /// The burst allowance: how long a burst passes without marks or drops.
        burst: Duration = "150ms", from "0s" to "1h";
        /// From this probability on, ECN-capable packets are dropped too.
        mark_limit: Fraction = "0.1";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "pie",
        "A PI controller: marks at random to hold the queueing delay at a target",
        |settings: &Settings, link| Ok(Box::new(Pie::new(settings, link))),
    );
}

#[derive(Debug)]
struct Pie {
    settings: Settings,
    link: Bottleneck,
    packets: VecDeque<Packet>,
    bytes: u64,
    drop_prob: f64,
    /// The sojourn time of the last packet dequeued.
    qdelay: Duration,
    /// `qdelay` at the last update.
    qdelay_old: Duration,
    burst_allowance: Duration,
    next_update: Time,
}

impl Pie {
    fn new(settings: &Settings, link: &Bottleneck) -> Self {
        Self {
            settings: settings.clone(),
            link: *link,
            packets: VecDeque::new(),
            bytes: 0,
            drop_prob: 0.0,
            qdelay: Duration::ZERO,
            qdelay_old: Duration::ZERO,
            burst_allowance: settings.burst,
            next_update: Time::after(settings.update),
        }
    }

    /// Runs the periodic updates that were due by `now`.
    #[inline]
    fn run_updates(&mut self, now: Time) {
        let period = self.settings.update;
        while self.next_update <= now {
            let before = (self.drop_prob, self.qdelay_old);
            self.calculate_drop_prob();
            // Once an update changes nothing, neither will the rest, however long the link was
            // idle.
            let periods = match before == (self.drop_prob, self.qdelay_old) {
                true => (now - self.next_update).as_nanos() / period.as_nanos() + 1,
                false => 1,
            };
            self.burst_allowance = self.burst_allowance - period * periods;
            self.next_update += period * periods;
        }
    }

    fn calculate_drop_prob(&mut self) {
        let Settings { target, alpha, beta, .. } = self.settings;
        let (qdelay, qdelay_old) = (self.qdelay.as_secs_f64(), self.qdelay_old.as_secs_f64());
        let step = alpha * (qdelay - target.as_secs_f64()) + beta * (qdelay - qdelay_old);
        let tuning = AUTO_TUNING.iter().find(|(below, _)| self.drop_prob < *below);
        self.drop_prob += step / tuning.map_or(1.0, |(_, divisor)| *divisor);
        if qdelay == 0.0 && qdelay_old == 0.0 {
            self.drop_prob *= 0.98;
        }
        self.drop_prob = self.drop_prob.clamp(0.0, 1.0);
        self.qdelay_old = self.qdelay;
    }

    /// Whether an arrival is exempt from marks and drops: within the burst allowance (section 4.4),
    /// or when a signal could leave the link idle (section 4.1).
    fn is_exempt(&mut self) -> bool {
        let low = self.settings.target / 2;
        if self.drop_prob == 0.0 && self.qdelay < low && self.qdelay_old < low {
            self.burst_allowance = self.settings.burst;
        }
        self.burst_allowance > Duration::ZERO
            || (self.qdelay_old < low && self.drop_prob < 0.2)
            || self.bytes <= 2 * self.link.packet.get()
    }
}

impl Discipline for Pie {
    fn enqueue(&mut self, packet: Packet, actions: &mut Actions) {
        self.run_updates(packet.arrived);
        let is_exempt = self.is_exempt();
        if !self.link.holds(self.waiting() + 1, self.bytes + u64::from(packet.size)) {
            return actions.discard(packet, DropCause::Overflow);
        }
        let kept = if is_exempt || !actions.random().chance(self.drop_prob) {
            Some(packet)
        } else if self.drop_prob < self.settings.mark_limit.get() {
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
        self.run_updates(now);
        let packet = self.packets.pop_front();
        self.qdelay = packet.map_or(Duration::ZERO, |packet| now - packet.arrived);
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
        report("chance_percent", 100.0 * self.drop_prob);
    }

    fn warning(&self) -> Option<String> {
        let (target, one_packet) =
            (self.settings.target, self.link.rate.time_to_send(self.link.packet));
        (one_packet > target).then(|| {
            format!(
                "a packet takes {:.1}ms to send, so `pie` cannot reach its target of {target}: its \
                 drop probability climbs to 100%, it acts as a buffer of 3 packets, and flows may \
                 starve; `fq-codel` shares so slow a link better",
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
        assert!(rig.queue.warning().unwrap().contains("1.0ms"));
        rig.run(2000, 2, Ecn::Ect0);
        rig.offer(5, 1, Ecn::Ect0);
        // Section 4.1 exempts a packet that finds two or fewer.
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
