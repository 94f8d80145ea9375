//! DualPI2, the coupled dual queue of L4S (RFC 9332, appendix A), with the defaults of Linux.
//!
//! One PI controller sets a base probability p'. Classic packets are marked or dropped with
//! probability p'², and L4S packets are marked with `coupling` · p' (section 2.1), which gives both
//! kinds of flow about the same rate. L4S packets are also marked above a shallow step threshold.

use std::collections::VecDeque;

use fairshare_units::{Duration, Fraction, InputError, QueueSize, Random, Time, parameters};

use super::{Actions, Bottleneck, Discipline, DropCause, Ecn, Packet, Queues, Verdict};

const CLASSIC: u8 = 0;
const L4S: u8 = 1;

parameters! {
    struct Settings {
        /// The target queueing delay of the classic queue.
        target: Duration = "15ms", from "1us" to "1h";
        /// The time between updates of the base probability.
        update: Duration = "16ms", from "10us" to "1h";
        /// The integral gain, on the delay's distance from `target`, in Hz.
        alpha: f64 = "0.16", from "0.0001" to "100000";
        /// The proportional gain, on the change in delay, in Hz.
        beta: f64 = "3.2", from "0" to "100000";
        /// The L4S marking probability, as a multiple of the base probability.
        coupling: f64 = "2", from "1" to "255";
        /// The L4S marking threshold: a sojourn time, or a length of the L4S queue.
        step: QueueSize = "1ms";
        /// `step` does not apply to a packet that found fewer packets than this in the L4S queue.
        step_floor: u32 = "0";
        /// The fraction of the link that the classic queue gets while both are backlogged.
        classic_share: Fraction = "10%";
        /// Whether both queues drop under overload; with `false` the buffer overflows instead.
        drop_on_overload: bool = "true";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "dualpi2",
        "The L4S dual queue: a very short queue for L4S packets, coupled to a classic PI AQM",
        |settings: &Settings, link| Ok(Box::new(DualPi2::new(settings, link)?)),
    );
}

#[derive(Debug)]
struct DualPi2 {
    settings: Settings,
    link: Bottleneck,
    /// `step` in packets, or infinity if it is a time.
    step_packets: f64,
    /// Indexed by subqueue: each packet, and whether the step threshold applies to it.
    queues: [VecDeque<(Packet, bool)>; 2],
    bytes: u64,
    /// The bytes owed to the classic queue. L4S goes first unless this is positive.
    credit: f64,
    /// The RFC's p'.
    base_prob: f64,
    old_delay: Duration,
    next_update: Time,
}

impl DualPi2 {
    fn new(settings: &Settings, link: &Bottleneck) -> Result<Self, InputError> {
        let mut queue = Self {
            settings: settings.clone(),
            link: *link,
            step_packets: match settings.step {
                QueueSize::Time(_) => f64::INFINITY,
                size => link.threshold("step", size)?,
            },
            queues: Default::default(),
            bytes: 0,
            credit: 0.0,
            base_prob: 0.0,
            old_delay: Duration::ZERO,
            next_update: Time::after(settings.update),
        };
        queue.reset_credit();
        Ok(queue)
    }

    fn reset_credit(&mut self) {
        self.credit =
            self.link.packet.get() as f64 * (2.0 * self.settings.classic_share.get() - 1.0);
    }

    /// Runs the periodic updates that were due by `now` (appendix A.1). They use the longer of the
    /// two queues' delays, so that an L4S overload is seen too (appendix A.2).
    #[inline]
    fn run_updates(&mut self, now: Time) {
        let Settings { target, update, alpha, beta, coupling, drop_on_overload, .. } =
            self.settings;
        while self.next_update <= now {
            let heads = self.queues.iter().filter_map(VecDeque::front);
            let delay = heads.map(|(head, _)| self.next_update - head.arrived).max();
            if delay.is_none() && self.base_prob == 0.0 && self.old_delay == Duration::ZERO {
                self.next_update +=
                    update * ((now - self.next_update).as_nanos() / update.as_nanos());
            }
            let delay = delay.unwrap_or_default();
            let change = alpha * (delay.as_secs_f64() - target.as_secs_f64())
                + beta * (delay.as_secs_f64() - self.old_delay.as_secs_f64());
            let max_prob = if drop_on_overload { 1.0 } else { 1.0 / coupling };
            self.base_prob = (self.base_prob + change).clamp(0.0, max_prob);
            self.old_delay = delay;
            self.next_update += update;
        }
    }

    /// The scheduler is a weighted round robin, so that neither queue starves (section 4.2.2).
    fn next_subqueue(&self) -> u8 {
        let [classic, l4s] = &self.queues;
        if !l4s.is_empty() && (classic.is_empty() || self.credit <= 0.0) { L4S } else { CLASSIC }
    }

    /// In overload the L4S probability exceeds 1, and marking can do no more. Both queues then drop
    /// with the classic probability, ECN-capable or not (section 4.2.3).
    fn coupled_verdict(&self, subqueue: u8, random: &mut Random) -> Verdict {
        // As in Linux, a queue of under two packets is exempt.
        if self.base_prob == 0.0 || self.bytes < 2 * self.link.packet.get() {
            return Verdict::Pass;
        }
        let l4s_prob = self.settings.coupling * self.base_prob;
        let is_overloaded = l4s_prob > 1.0 && self.settings.drop_on_overload;
        let chosen_as_classic = random.chance(self.base_prob * self.base_prob);
        match subqueue {
            _ if is_overloaded && chosen_as_classic => Verdict::Drop,
            CLASSIC if chosen_as_classic => Verdict::Mark,
            L4S if random.chance(l4s_prob) => Verdict::Mark,
            _ => Verdict::Pass,
        }
    }

    fn exceeds_step(&self, sojourn_time: Duration) -> bool {
        match self.settings.step {
            QueueSize::Time(step) => sojourn_time > step,
            _ => self.queues[usize::from(L4S)].len() as f64 > self.step_packets,
        }
    }
}

impl Discipline for DualPi2 {
    fn enqueue(&mut self, mut packet: Packet, actions: &mut Actions) {
        self.run_updates(packet.arrived);
        // RFC 9331, section 5.1.
        packet.subqueue = if matches!(packet.ecn, Ecn::Ect1 | Ecn::Ce) { L4S } else { CLASSIC };
        if !self.link.holds(self.waiting() + 1, self.bytes + u64::from(packet.size)) {
            return actions.discard(packet, DropCause::Overflow);
        }
        self.bytes += u64::from(packet.size);
        let queue = &mut self.queues[usize::from(packet.subqueue)];
        let step_applies =
            packet.subqueue == L4S && queue.len() >= self.settings.step_floor as usize;
        queue.push_back((packet, step_applies));
    }

    fn dequeue(&mut self, now: Time, actions: &mut Actions) -> Option<Packet> {
        self.run_updates(now);
        loop {
            let (subqueue, both_backlogged) =
                (self.next_subqueue(), self.queues.iter().all(|queue| !queue.is_empty()));
            let Some((packet, step_applies)) = self.queues[usize::from(subqueue)].pop_front()
            else {
                self.reset_credit();
                return None;
            };
            self.bytes -= u64::from(packet.size);
            let kept = match self.coupled_verdict(subqueue, actions.random()) {
                Verdict::Drop => {
                    actions.discard(packet, DropCause::Early);
                    None
                }
                Verdict::Pass if !(step_applies && self.exceeds_step(now - packet.arrived)) => {
                    Some(packet)
                }
                _ => actions.mark(packet),
            };
            if kept.is_some() {
                if both_backlogged {
                    let share = self.settings.classic_share.get();
                    self.credit +=
                        f64::from(packet.size) * if subqueue == L4S { share } else { share - 1.0 };
                }
                return kept;
            }
        }
    }

    fn waiting(&self) -> u32 {
        self.queues.iter().map(VecDeque::len).sum::<usize>() as u32
    }

    fn waiting_bytes(&self) -> Option<u64> {
        Some(self.bytes)
    }

    fn counts_bytes(&self) -> bool {
        true
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("target_ms", self.settings.target.as_millis_f64());
        report("classic_chance_percent", 100.0 * self.base_prob * self.base_prob);
        report("l4s_chance_percent", 100.0 * (self.settings.coupling * self.base_prob).min(1.0));
    }

    fn subqueues(&self) -> &'static [&'static str] {
        &["classic", "l4s"]
    }

    fn warning(&self) -> Option<String> {
        let target = self.settings.target;
        (f64::from(self.link.buffer) <= self.link.packets(QueueSize::Time(target))).then(|| {
            format!(
                "the buffer of {} packets is full before `dualpi2` reaches its target of {target}, \
                 so it overflows instead of coupling its two queues; give a buffer of {} or more",
                self.link.buffer,
                target * 4
            )
        })
    }

    /// On a slow link, waiting for just the packet in transmission already exceeds the step.
    fn l4s_warning(&self) -> Option<String> {
        let QueueSize::Time(step) = self.settings.step else { return None };
        let packet_time = self.link.rate.time_to_send(self.link.packet);
        (packet_time >= step && self.settings.step_floor == 0).then(|| {
            format!(
                "one packet takes {:.2} ms to send, and the `step` of `dualpi2` is only {step}, so \
                 L4S flows are marked without having built a queue and get far less than their \
                 share, as with Linux's defaults; give `dualpi2:step_floor=1`",
                packet_time.as_millis_f64()
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use fairshare_units::Duration;

    use super::{CLASSIC, L4S};
    use crate::queue::testing::Rig;
    use crate::queue::{DropCause, Ecn};

    #[test]
    fn ect1_and_ce_go_first_but_leave_the_classic_queue_a_tenth() {
        let mut rig = Rig::new("dualpi2", 1000);
        for (hash, ecn) in [(1, Ecn::NotEct), (2, Ecn::Ect0), (3, Ecn::Ect1), (4, Ecn::Ce)] {
            rig.offer(100, hash, ecn);
        }
        let sent = rig.drain();
        assert!(sent.iter().all(|packet| (packet.subqueue == L4S) == (packet.hash > 2)));
        assert_eq!(sent[0].subqueue, L4S);
        assert_eq!(sent[..205].iter().filter(|packet| packet.subqueue == CLASSIC).count(), 20);
    }

    #[test]
    fn the_step_marks_only_l4s_packets_that_are_past_it() {
        for (spec, ecn, marked) in [
            ("dualpi2", Ecn::Ect1, vec![2, 3, 4]),
            ("dualpi2", Ecn::Ect0, vec![]),
            ("dualpi2:step=2p", Ecn::Ect1, vec![0, 1]),
            ("dualpi2:step_floor=4", Ecn::Ect1, vec![4]),
        ] {
            let mut rig = Rig::new(spec, 100);
            rig.offer(5, 1, ecn);
            rig.run(5, 0, ecn);
            assert_eq!(
                Vec::from_iter(rig.signals.iter().map(|signal| signal.packet.handle)),
                marked,
                "{spec}"
            );
        }
    }

    #[test]
    fn the_first_updates_match_appendix_a_and_an_idle_link_forgets_them() {
        let mut rig = Rig::new("dualpi2", 100);
        rig.offer(1, 1, Ecn::Ect0);
        rig.now += Duration::from_millis(32);
        rig.take();
        let base: f64 = (0.16 * 0.001 + 3.2 * 0.016) + (0.16 * 0.017 + 3.2 * 0.016);
        assert!((rig.gauge("l4s_chance_percent") - 200.0 * base).abs() < 1e-9);
        assert!((rig.gauge("classic_chance_percent") - 100.0 * base * base).abs() < 1e-9);
        rig.now += Duration::from_secs(1_000_000_000);
        rig.take();
        assert_eq!(rig.gauge("l4s_chance_percent"), 0.0);
    }

    /// The fractions of classic and of L4S packets that are marked and dropped in steady state,
    /// with so many of each arriving evenly in every 10 ms.
    fn settle(spec: &str, classic: u32, l4s: u32) -> ([[f64; 2]; 2], Rig) {
        let mut rig = Rig::new(spec, 1000);
        for millis in 0..60_000 {
            if millis == 20_000 {
                rig.signals.clear();
            }
            let due = |load: u32| (millis + 1) * load / 10 - millis * load / 10;
            rig.offer(due(l4s), 2, Ecn::Ect1);
            rig.run(1, due(classic), Ecn::NotEct);
        }
        let fraction = |subqueue, dropped, load: u32| {
            let signals = rig.signals.iter().filter(|signal| signal.packet.subqueue == subqueue);
            signals.filter(|signal| signal.cause.is_some() == dropped).count() as f64
                / f64::from(4000 * load.max(1))
        };
        let fractions = [(CLASSIC, classic), (L4S, l4s)]
            .map(|(subqueue, load)| [false, true].map(|dropped| fraction(subqueue, dropped, load)));
        (fractions, rig)
    }

    #[test]
    fn l4s_marks_are_twice_the_root_of_classic_drops_as_in_section_2_1() {
        let ([[_, dropped], [marked, l4s_dropped]], _) = settle("dualpi2", 9, 2);
        assert!((dropped - 1.0 / 9.0).abs() < 0.005 && l4s_dropped == 0.0, "{dropped}");
        assert!((marked - 2.0 / 3.0).abs() < 0.03, "{marked}");
    }

    #[test]
    fn a_flood_of_ect1_is_dropped_like_classic_traffic_as_in_section_4_2_3() {
        let ([_, [marked, dropped]], rig) = settle("dualpi2", 0, 20);
        assert!((dropped - 0.5).abs() < 0.01 && marked > 0.49, "{marked} {dropped}");
        assert!(rig.signals.iter().all(|signal| signal.cause != Some(DropCause::Overflow)));
        // At twice the link's rate, the 15 ms of the target are 30 packets.
        assert!(rig.queue.waiting() < 60);

        let ([[_, classic], [_, l4s]], _) = settle("dualpi2", 1, 19);
        assert!((classic - 0.5).abs() < 0.04 && (l4s - 0.5).abs() < 0.01, "{classic} {l4s}");

        let (_, rig) = settle("dualpi2:drop_on_overload=false", 0, 20);
        assert!(rig.signals.iter().all(|signal| signal.cause != Some(DropCause::Early)));
        assert_eq!(rig.queue.waiting(), 999);
    }

    #[test]
    fn a_buffer_below_the_target_is_warned_of() {
        assert!(Rig::new("dualpi2", 15).queue.warning().unwrap().contains("60ms"));
        assert_eq!(Rig::new("dualpi2", 16).queue.warning(), None);
    }
}
