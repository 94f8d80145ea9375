//! An emulated link: a queue, a sender with a capacity, and loss on the wire.
//!
//! It runs on logical time. A packet's departure is worked out from the one before, never from
//! when the caller happened to look, so a late timer delays packets but never lowers the rate.

mod capacity;
mod changes;
mod columns;
mod delay;
mod effects;
mod flight;
mod header;
mod iperf;
mod loss;
mod mahimahi;
mod measured;
mod ping;
mod policer;
mod quantity;
mod samples;
mod settings;
mod source;
pub mod steps;
mod table;
mod timestamp;
mod trace;

use fairshare_units::{Duration, Random, Time};

pub use capacity::{Capacity, Schedule};
pub use changes::Changes;
pub use delay::{Delay, DelaySchedule};
pub use flight::Reorder;
pub use loss::{Chance, Loss};
pub use measured::Measured;
pub use policer::Police;
pub use settings::{BufferCounts, LinkSettings};
pub use source::split_layout;
pub use trace::Trace;

use crate::queue::{Actions, Discipline, DropCause, Packet};
use capacity::Transmitter;
use changes::Change;
use effects::Effects;
use loss::LossChannel;

/// Something that happened to a packet. A link reports these in order of time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    /// Its last bit left at `at`, after it `waited` in the queue. A `lost` packet used the link,
    /// but random loss keeps it from arriving.
    Departed { at: Time, packet: Packet, waited: Duration, lost: bool },
    /// The discipline marked it. It departs later, with its ECN field set.
    Marked { at: Time, packet: Packet },
    /// The queue or the policer dropped it.
    Dropped { at: Time, packet: Packet, cause: DropCause },
    /// This copy of a packet is about to join the queue. It has events of its own from here on.
    Duplicated { at: Time, packet: Packet },
    /// It had departed, and the link has held it up since. A plain link never reports this.
    Delivered { at: Time, packet: Packet },
}

impl Event {
    #[inline]
    pub fn at(&self) -> Time {
        self.parts().0
    }

    #[inline]
    pub fn packet(&self) -> Packet {
        self.parts().1
    }

    /// The time and the packet, if with this event the link hands a packet on.
    #[inline(always)]
    pub fn delivery(&self) -> Option<(Time, Packet)> {
        match *self {
            Self::Departed { at, packet, lost: false, .. } if !packet.is_delivered_later => {
                Some((at, packet))
            }
            Self::Delivered { at, packet } => Some((at, packet)),
            _ => None,
        }
    }

    #[inline(always)]
    fn parts(&self) -> (Time, Packet) {
        let (Self::Departed { at, packet, .. }
        | Self::Marked { at, packet }
        | Self::Dropped { at, packet, .. }
        | Self::Duplicated { at, packet }
        | Self::Delivered { at, packet }) = *self;
        (at, packet)
    }
}

/// One direction of a link, up to the wire. [`Delay`] is the rest.
pub struct Link {
    queue: Box<dyn Discipline>,
    actions: Actions,
    transmitter: Transmitter,
    channel: LossChannel,
    sending: Option<Packet>,
    /// When that packet began to leave.
    began: Time,
    /// When that packet has left, or else when the discipline asked to be woken.
    next_send: Time,
    /// The earlier of `next_send` and the next delivery.
    next_departure: Time,
    /// Until when the loss, the queue and the rate in `actions` hold.
    settings_end: Time,
    /// The changes still to come, latest first.
    pending: Vec<(Time, Change)>,
    effects: Option<Box<Effects>>,
}

impl Link {
    /// The link of `settings`, but for their `delay`, `jitter` and `queue_changes`.
    pub fn with(settings: &LinkSettings, queue: Box<dyn Discipline>, seed: u64) -> Self {
        let plain = Self::new(settings.capacity.clone(), queue, settings.loss.clone(), seed);
        let mut link = Self { effects: Effects::new(settings, seed), ..plain };
        link.follow(Changes::new(Time::ZERO, settings, []));
        link
    }

    pub fn new(capacity: Capacity, queue: Box<dyn Discipline>, loss: Loss, seed: u64) -> Self {
        Self {
            queue,
            actions: Actions::new(Random::new(seed, "queue")),
            transmitter: Transmitter::new(capacity),
            channel: LossChannel::new(loss, Random::new(seed, "loss")),
            sending: None,
            began: Time::ZERO,
            next_send: Time::NEVER,
            next_departure: Time::NEVER,
            settings_end: Time::ZERO,
            pending: Vec::new(),
            effects: None,
        }
    }

    /// Offers a packet at `packet.arrived`, which must not lie before any time given so far.
    #[inline]
    pub fn arrive(&mut self, packet: Packet, report: &mut impl FnMut(Event)) {
        self.advance(packet.arrived, report);
        self.offer(packet, report);
    }

    /// As [`Link::arrive`], for a link that has already advanced to `packet.arrived`. It reports
    /// only marks, drops and duplicates.
    #[inline(always)]
    pub fn offer(&mut self, packet: Packet, report: &mut impl FnMut(Event)) {
        match self.effects {
            None => self.enqueue(packet, report),
            Some(_) => self.offer_with_effects(packet, report),
        }
    }

    /// Reports everything that happens up to and including `now`.
    #[inline]
    pub fn advance(&mut self, now: Time, report: &mut impl FnMut(Event)) {
        while self.next_departure <= now && self.next_departure != Time::NEVER {
            self.depart(&mut *report);
        }
    }

    /// Does what is due at [`Link::next_departure`]. Mostly, a packet leaves and the next begins.
    #[inline(always)]
    pub fn depart(&mut self, mut report: impl FnMut(Event)) {
        if self.effects.is_some() {
            return self.depart_with_effects(&mut report);
        }
        let at = self.next_departure;
        if let Some(packet) = self.sending {
            let waited = self.began - packet.arrived;
            report(Event::Departed { at, packet, waited, lost: self.channel.loses() });
        }
        self.send_next(at);
        self.report_signals(at, &mut report);
    }

    /// When the link next has something to do; `Time::NEVER` if it is idle.
    #[inline]
    pub fn next_departure(&self) -> Time {
        self.next_departure
    }

    /// How many packets the link holds, with the one being sent.
    pub fn held(&self) -> u32 {
        self.queue.waiting() + u32::from(self.sending.is_some())
    }

    /// How many packets have departed, and are still to be delivered.
    pub fn in_flight(&self) -> u32 {
        let flight = self.effects.as_ref().and_then(|effects| effects.flight.as_ref());
        flight.map_or(0, |flight| flight.packets() as u32)
    }

    pub fn queue(&self) -> &dyn Discipline {
        self.queue.as_ref()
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
            (self.began, self.next_send) = self.transmitter.send(now, packet.size);
        } else {
            // Time must pass, or a discipline that asks for the present would stop the clock.
            let wake = std::mem::replace(&mut self.actions.wake, Time::NEVER);
            self.next_send = wake.max(now + Duration::from_nanos(1));
        }
        self.next_departure = self.next_send;
    }

    #[inline(always)]
    fn update_settings(&mut self, now: Time) {
        if now >= self.settings_end {
            std::hint::cold_path();
            self.take_up_settings(now);
        }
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

#[cfg(test)]
mod effect_tests;
#[cfg(test)]
mod table_tests;
#[cfg(test)]
mod tests;
