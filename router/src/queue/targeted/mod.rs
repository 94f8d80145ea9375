//! Targeted notification: signals only the flows above their fair share, and lets light flows pass.
//!
//! Each flow has a *debt*: the backlog that it would have under fair queueing. Its packets add to
//! that, and the [`controller`]'s round pays it off. A flow below the fair rate has none, and is
//! never signalled.
//!
//! This file is the fast path. It works on 32-bit words, and updates a flow's words in a fixed
//! order, as a switch's pipeline must. `p4/targeted.p4` matches it bit for bit.

mod controller;
mod settings;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use fairshare_units::Time;

use super::fixed::to_f64;
use super::hash::SWITCH_SLOTS;
use super::{Actions, Bottleneck, Discipline, DropCause, Packet, Queues, Verdict};
pub(super) use controller::{Controller, Counters, ONE, TICK_US};
use controller::{RATE_BITS, RATIO_BITS};
pub(super) use settings::{COST_BITS, FixedSettings, MAX_WEIGHT, Settings, target_packets};

/// A flow's bar and overdraft fall by `2^−DECAY_SHIFT` of the round's advance.
const DECAY_SHIFT: u32 = 4;
/// Where `main_position` starts: far from the position of a slot that was never used.
pub(super) const FIRST_POSITION: u32 = 1 << 31;

/// The queues, by [`Packet::subqueue`].
const MAIN: u8 = 0;
const EXPRESS: u8 = 1;

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "targeted",
        "Marks or drops only the flows above their fair share, and lets light flows pass them",
        |settings: &Settings, link| Ok(Box::new(Targeted::new(settings.on(link)?, link))),
    );
}

#[derive(Debug)]
struct Targeted {
    settings: FixedSettings,
    link: Bottleneck,
    controller: Controller,
    counters: Counters,
    /// The words of each hashed flow, which `judge` names. An array of zeros costs no memory until
    /// it is used.
    slots: Vec<[u32; 6]>,
    /// The express queue's recent bytes, which its budget has not yet paid for.
    express_debt: u32,
    /// The budget at the previous arrival.
    last_budget: u32,
    /// Counts the bytes that were not eligible for the express queue.
    main_position: u32,
    queues: [VecDeque<Packet>; 2],
    bytes: u64,
}

impl Targeted {
    fn new(settings: FixedSettings, link: &Bottleneck) -> Self {
        Self {
            settings,
            link: *link,
            controller: Controller::new(&settings),
            counters: Counters::default(),
            slots: vec![[0; 6]; SWITCH_SLOTS],
            express_debt: 0,
            last_budget: 0,
            main_position: FIRST_POSITION,
            queues: Default::default(),
            bytes: 0,
        }
    }

    /// The verdict on an arriving packet, and its queue. A mark is given only if it is ECN-capable.
    #[inline]
    fn judge(&mut self, packet: &Packet, is_full: bool) -> (Verdict, u8) {
        let (waiting, queue) = (self.waiting(), self.bytes.min(u32::MAX.into()) as u32);
        let Self { settings, controller, counters, .. } = self;
        let now_us = packet.arrived.as_nanos() / 1000;
        if controller.is_due(now_us) {
            controller.update(settings, *counters, now_us, queue);
        }
        let limits = controller.thresholds_at(now_us);
        let last_budget = std::mem::replace(&mut self.last_budget, limits.budget);
        self.express_debt =
            self.express_debt.saturating_sub(limits.budget.wrapping_sub(last_budget));
        let is_congested = queue >= limits.congested;
        let is_crowded = match self.link.buffer_bytes {
            None => waiting >= settings.reserve,
            Some(_) => self.bytes >= u64::from(settings.reserve) * u64::from(settings.packet),
        };
        let charge = (packet.size * settings.costs[usize::from(packet.dscp) % 64]) >> COST_BITS;

        let key = if settings.by_host { packet.host } else { packet.hash };
        let [owner, seen, debt, bar, overdraft, position] =
            &mut self.slots[key as usize % SWITCH_SLOTS];
        let is_known = std::mem::replace(owner, key) == key;
        let last_round = std::mem::replace(seen, limits.round);
        let paid = limits.round.wrapping_sub(last_round);
        // Rounding both ends down loses nothing, however small each advance is.
        let decay = paid.wrapping_add(last_round % (1 << DECAY_SHIFT)) >> DECAY_SHIFT;

        let (old_debt, owed) = (*debt, debt.saturating_sub(paid));
        let is_refused = is_full || (is_crowded && owed > limits.ceiling / 2);
        let is_at_ceiling = owed > limits.ceiling;
        let is_charged = !is_refused && !is_at_ceiling;
        *debt = if is_charged { owed + charge } else { owed };
        // What was served is what came in, less the growth of the debt. First packets are left out,
        // or a flood of new flows would press the fair rate down to nothing.
        if is_known {
            let heavy = |debt: u32| debt.saturating_sub(limits.light);
            let served = u32::from(is_charged) * packet.size + heavy(old_debt) - heavy(*debt);
            counters.served = counters.served.wrapping_add(served);
        }
        counters.heavy = counters.heavy.wrapping_add((owed > limits.light).into());
        counters.ahead = counters.ahead.wrapping_add((owed > limits.ahead).into());

        // Once a flow has slowed down, its debt falls faster than its bar, so it is left alone.
        // A mark leaves no margin, because scalable senders respond to the number of marks.
        let (is_capable, may_signal) = (packet.ecn.is_capable(), is_congested && !is_refused);
        *bar = bar.saturating_sub(decay);
        let is_signalled = may_signal && owed > limits.signal && owed > *bar;
        if is_signalled {
            *bar = if is_capable { owed } else { owed + limits.drop_step };
        }

        // What passes the ceiling need not be paid back. The overdraft only tells a flow that
        // ignores marks from one that is in slow start, or whose link has just slowed down.
        *overdraft = overdraft.saturating_sub(decay);
        let is_excess = may_signal && is_at_ceiling;
        let is_overdrawn = is_excess && *overdraft >= limits.overdraft;
        if is_excess && is_capable && *overdraft < limits.max_overdraft {
            *overdraft += charge;
        }
        let is_marked = is_signalled || is_excess;
        if is_refused || is_overdrawn || (is_marked && !is_capable) {
            return (Verdict::Drop, MAIN);
        }

        // New flows get only the start of the budget, so a flood of them leaves the rest.
        let is_small = is_known && packet.size < settings.small;
        let allowance = if is_small { settings.allowance } else { 0 };
        let is_eligible = owed <= allowance && self.express_debt <= limits.express + allowance;
        if is_eligible {
            self.express_debt += packet.size;
        } else if is_crowded && !is_known {
            return (Verdict::Drop, MAIN);
        } else {
            self.main_position = self.main_position.wrapping_add(packet.size);
        }
        // If as much came after the flow's last main packet as is waiting, that one has left.
        let is_express = is_eligible && self.main_position.wrapping_sub(*position) >= queue;
        if !is_express {
            *position = self.main_position;
        }
        counters.admitted = counters.admitted.wrapping_add(packet.size);
        let verdict = if is_marked { Verdict::Mark } else { Verdict::Pass };
        (verdict, if is_express && settings.has_express { EXPRESS } else { MAIN })
    }
}

impl Discipline for Targeted {
    fn enqueue(&mut self, packet: Packet, actions: &mut Actions) {
        let is_full = !self.link.holds(self.waiting() + 1, self.bytes + u64::from(packet.size));
        let (verdict, subqueue) = self.judge(&packet, is_full);
        let admitted = match verdict {
            Verdict::Pass => Some(packet),
            Verdict::Mark => actions.mark(packet),
            Verdict::Drop => {
                let cause = if is_full { DropCause::Overflow } else { DropCause::Early };
                return actions.discard(packet, cause);
            }
        };
        if let Some(packet) = admitted {
            self.bytes += u64::from(packet.size);
            self.queues[usize::from(subqueue)].push_back(Packet { subqueue, ..packet });
        }
    }

    fn dequeue(&mut self, _: Time, _: &mut Actions) -> Option<Packet> {
        let [main, express] = &mut self.queues;
        let packet = express.pop_front().or_else(|| main.pop_front())?;
        self.bytes -= u64::from(packet.size);
        Some(packet)
    }

    #[inline]
    fn waiting(&self) -> u32 {
        self.queues.iter().map(|queue| queue.len() as u32).sum()
    }

    fn waiting_bytes(&self) -> Option<u64> {
        Some(self.bytes)
    }

    fn counts_bytes(&self) -> bool {
        true
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        let Controller { rate, flows, target, load, .. } = self.controller;
        let target_packets = target as f64 / f64::from(self.settings.packet);
        report("cap_bps", 8e6 * to_f64(rate, RATE_BITS) / to_f64(flows, RATIO_BITS));
        report("average_packets", to_f64(load, RATIO_BITS) * target_packets);
        report("target_packets", target_packets);
    }

    fn warning(&self) -> Option<String> {
        (self.link.buffer <= 2).then(|| {
            "a buffer of 2 packets or fewer is full before `targeted` signals any flow, so it acts \
             as DropTail; give a larger buffer"
                .into()
        })
    }
}
