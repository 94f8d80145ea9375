//! One direction of a link, from its ingress to the wire.
//!
//! It runs on logical time. Each departure is computed from the previous one, never from when the
//! caller polled, so a late timer delays packets but never lowers the rate.

use std::cmp::Reverse;

use fairshare_units::{Duration, Random, Time};

use super::capacity::Capacity;
use super::changes::{Change, Changes, Handover};
use super::event::Event;
use super::impairments::Impairments;
use super::loss::{Loss, LossChannel};
use super::settings::LinkSettings;
use super::transmitter::Transmitter;
use crate::queue::{Actions, Discipline, DropCause, Packet};

/// A queue and a transmitter. The runner adds the propagation [`Delay`](super::Delay).
pub struct Link {
    queue: Box<dyn Discipline>,
    actions: Actions,
    transmitter: Transmitter,
    channel: LossChannel,
    sending: Option<Packet>,
    /// When the transmission of that packet started.
    send_start: Time,
    /// When it ends or, with no packet, when the discipline asked to be woken.
    next_send: Time,
    /// The earlier of `next_send` and the next delivery of a packet that is held back.
    next_departure: Time,
    /// When the loss, the queue or the rate in `actions` next changes.
    next_change: Time,
    /// Latest first.
    pending: Vec<(Time, Change)>,
    /// None on most links, which then take the fast path.
    impairments: Option<Box<Impairments>>,
}

impl Link {
    /// The caller is responsible for the `delay`, `jitter` and queue schedule of `settings`.
    pub fn with(settings: &LinkSettings, queue: Box<dyn Discipline>, seed: u64) -> Self {
        let mut link = Self {
            queue,
            actions: Actions::new(Random::new(seed, "queue")),
            transmitter: Transmitter::new(settings.capacity.clone()),
            channel: LossChannel::new(settings.loss.clone(), Random::new(seed, "loss")),
            sending: None,
            send_start: Time::ZERO,
            next_send: Time::NEVER,
            next_departure: Time::NEVER,
            next_change: Time::ZERO,
            pending: Vec::new(),
            impairments: Impairments::new(settings, seed),
        };
        link.follow(Changes::new(Time::ZERO, settings, []));
        link
    }

    pub fn new(capacity: Capacity, queue: Box<dyn Discipline>, loss: Loss, seed: u64) -> Self {
        Self::with(&LinkSettings { capacity, loss, ..LinkSettings::default() }, queue, seed)
    }

    /// Advances to `packet.arrived`, and offers the packet.
    pub fn arrive(&mut self, packet: Packet, report: &mut impl FnMut(Event)) {
        self.advance(packet.arrived, report);
        self.offer(packet, report);
    }

    /// Reports everything that happens up to and including `now`.
    pub fn advance(&mut self, now: Time, report: &mut impl FnMut(Event)) {
        while self.next_departure <= now && self.next_departure != Time::NEVER {
            self.depart(&mut *report);
        }
    }

    /// Offers a packet. All departures up to `packet.arrived` must have been processed, so this
    /// reports only marks, drops and duplicates.
    #[inline(always)]
    pub fn offer(&mut self, packet: Packet, report: &mut impl FnMut(Event)) {
        match self.impairments {
            None => self.enqueue(packet, report),
            Some(_) => self.offer_impaired(packet, report),
        }
    }

    /// Processes the event at [`Link::next_departure`]: usually one packet ends and the next starts.
    #[inline(always)]
    pub fn depart(&mut self, mut report: impl FnMut(Event)) {
        if self.impairments.is_some() {
            return self.depart_impaired(&mut report);
        }
        let at = self.next_departure;
        if let Some(packet) = self.sending {
            let waited = self.send_start - packet.arrived;
            report(Event::Departed { at, packet, waited, lost: self.channel.loses() });
        }
        self.send_next(at);
        self.report_signals(at, &mut report);
    }

    /// The time of the link's next event; `Time::NEVER` if it is idle.
    #[inline]
    pub fn next_departure(&self) -> Time {
        self.next_departure
    }

    /// The backlog in packets, including the one being sent.
    pub fn held(&self) -> u32 {
        self.queue.waiting() + u32::from(self.sending.is_some())
    }

    /// How many packets have departed but are still held back.
    pub fn in_flight(&self) -> u32 {
        let holdback = self.impairments.as_ref().and_then(|all| all.holdback.as_ref());
        holdback.map_or(0, |holdback| holdback.packets() as u32)
    }

    pub fn queue(&self) -> &dyn Discipline {
        self.queue.as_ref()
    }

    /// Replaces the link's schedules from the start of `changes` on. If that is after
    /// [`Link::committed_until`], the link behaves as if it had had them from the start.
    pub fn follow(&mut self, changes: Changes) {
        self.transmitter.set_capacity(changes.capacity);
        self.pending.retain(|(at, _)| *at < changes.from);
        self.pending.extend(changes.steps);
        self.pending.sort_by_key(|(at, _)| Reverse(*at));
        self.next_change = Time::ZERO;
    }

    /// When the current transmission ends, if there is one.
    pub fn committed_until(&self) -> Option<Time> {
        self.sending.map(|_| self.next_send)
    }

    /// A duplicate is enqueued behind its original, as in netem.
    #[inline(never)]
    fn offer_impaired(&mut self, packet: Packet, mut report: &mut dyn FnMut(Event)) {
        let Some(impairments) = &mut self.impairments else { return };
        let at = packet.arrived;
        if !impairments.admits(&packet) {
            return report(Event::Dropped { at, packet, cause: DropCause::Policer });
        }
        let copy = impairments.duplicates().then_some(Packet { is_copy: true, ..packet });
        let next_delivery = impairments.next_delivery();
        if let Some(packet) = copy {
            report(Event::Duplicated { at, packet });
        }
        for packet in std::iter::once(packet).chain(copy) {
            self.enqueue(packet, &mut report);
        }
        self.next_departure = self.next_send.min(next_delivery);
    }

    #[inline(never)]
    fn depart_impaired(&mut self, mut report: &mut dyn FnMut(Event)) {
        let Some(impairments) = &mut self.impairments else { return };
        let at = self.next_departure;
        if impairments.next_delivery() <= at {
            if let Some((at, packet)) = impairments.holdback.as_mut().and_then(|held| held.pop()) {
                report(Event::Delivered { at, packet });
            }
            self.next_departure = self.next_send.min(impairments.next_delivery());
            return;
        }
        if let Some(mut packet) = self.sending {
            // Both draw for every packet, so that neither shifts the other's random numbers.
            let lost = self.channel.loses() | impairments.loses(at);
            if let Some(holdback) = impairments.holdback.as_mut().filter(|_| !lost) {
                holdback.push(at, packet);
                packet.is_delivered_later = true;
            }
            report(Event::Departed { at, packet, waited: self.send_start - packet.arrived, lost });
        }
        let next_delivery = impairments.next_delivery();
        self.send_next(at);
        self.report_signals(at, &mut report);
        self.next_departure = self.next_send.min(next_delivery);
    }

    #[inline(always)]
    fn enqueue(&mut self, packet: Packet, report: &mut impl FnMut(Event)) {
        self.update_settings(packet.arrived);
        self.queue.enqueue(packet, &mut self.actions);
        if self.sending.is_none() {
            self.send_next(packet.arrived);
        }
        self.report_signals(packet.arrived, report);
    }

    #[inline(always)]
    fn send_next(&mut self, now: Time) {
        self.update_settings(now);
        self.sending = self.queue.dequeue(now, &mut self.actions);
        if let Some(packet) = &self.sending {
            (self.send_start, self.next_send) = self.transmitter.send(now, packet.size);
        } else {
            // Time must advance, or a discipline that asks to wake at `now` would loop for ever.
            let wake = std::mem::replace(&mut self.actions.wake, Time::NEVER);
            self.next_send = wake.max(now + Duration::from_nanos(1));
        }
        self.next_departure = self.next_send;
    }

    #[inline(always)]
    fn update_settings(&mut self, now: Time) {
        if now >= self.next_change {
            std::hint::cold_path();
            self.apply_due_changes(now);
        }
    }

    #[inline(never)]
    fn apply_due_changes(&mut self, now: Time) {
        while let Some((_, change)) = self.pending.pop_if(|(at, _)| *at <= now) {
            match change {
                Change::Loss(loss) => self.channel.set(loss),
                Change::Queue(new, link) => Handover::start(&mut self.queue, new, link),
            }
        }
        let (rate, rate_end) = self.transmitter.capacity.rate_at(now);
        self.actions.rate = rate;
        self.next_change = self.pending.last().map_or(rate_end, |(at, _)| rate_end.min(*at));
    }

    #[inline(always)]
    fn report_signals(&mut self, at: Time, report: &mut impl FnMut(Event)) {
        if self.actions.signals.is_empty() {
            return;
        }
        std::hint::cold_path();
        for (packet, dropped) in self.actions.signals.drain(..) {
            report(match dropped {
                Some(cause) => Event::Dropped { at, packet, cause },
                None => Event::Marked { at, packet },
            });
        }
    }
}
