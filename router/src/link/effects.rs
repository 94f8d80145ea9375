//! All that a link does beyond queueing, sending and steady loss. A plain link has none of it.

use std::sync::Arc;

use fairshare_units::{Fraction, Random, Time};

use super::flight::Flight;
use super::policer::Policer;
use super::{Event, Link, LinkSettings, Measured};
use crate::queue::{DropCause, Packet};

pub(super) struct Effects {
    policer: Option<Policer>,
    duplicate: f64,
    loss: Option<Arc<Measured<Fraction>>>,
    random: Random,
    pub flight: Option<Flight>,
}

impl Effects {
    pub fn new(settings: &LinkSettings, seed: u64) -> Option<Box<Self>> {
        let effects = Self {
            policer: settings.police.map(Policer::new),
            duplicate: settings.duplicate.get(),
            loss: settings.loss_trace.clone(),
            random: Random::new(seed, "effects"),
            flight: Flight::new(settings, seed),
        };
        let Self { policer, duplicate, loss, flight, .. } = &effects;
        (policer.is_some() || *duplicate > 0.0 || loss.is_some() || flight.is_some())
            .then(|| Box::new(effects))
    }

    fn next_delivery(&self) -> Time {
        self.flight.as_ref().map_or(Time::NEVER, Flight::next_due)
    }
}

impl Link {
    /// [`Link::offer`], past the policer. A copy joins the queue behind its original, as in netem.
    #[inline(never)]
    pub(super) fn offer_with_effects(&mut self, packet: Packet, mut report: &mut dyn FnMut(Event)) {
        let (Some(effects), at) = (&mut self.effects, packet.arrived) else { return };
        if effects.policer.as_mut().is_some_and(|policer| !policer.admits(&packet)) {
            return report(Event::Dropped { at, packet, cause: DropCause::Policer });
        }
        let copy =
            effects.random.chance(effects.duplicate).then_some(Packet { is_copy: true, ..packet });
        let next_delivery = effects.next_delivery();
        if let Some(packet) = copy {
            report(Event::Duplicated { at, packet });
        }
        for packet in std::iter::once(packet).chain(copy) {
            self.enqueue(packet, &mut report);
        }
        self.next_departure = self.next_send.min(next_delivery);
    }

    /// [`Link::depart`], where a delivery may come first.
    #[inline(never)]
    pub(super) fn depart_with_effects(&mut self, mut report: &mut dyn FnMut(Event)) {
        let (Some(effects), at) = (&mut self.effects, self.next_departure) else { return };
        if effects.next_delivery() <= at {
            if let Some((at, packet)) = effects.flight.as_mut().and_then(Flight::pop) {
                report(Event::Delivered { at, packet });
            }
            self.next_departure = self.next_send.min(effects.next_delivery());
            return;
        }
        if let Some(mut packet) = self.sending {
            let chance = effects.loss.as_ref().map_or(0.0, |loss| loss.at(at).get());
            let lost = self.channel.loses() | effects.random.chance(chance);
            if let Some(flight) = effects.flight.as_mut().filter(|_| !lost) {
                flight.push(at, packet);
                packet.is_delivered_later = true;
            }
            report(Event::Departed { at, packet, waited: self.began - packet.arrived, lost });
        }
        let next_delivery = effects.next_delivery();
        self.send_next(at);
        self.report_signals(at, &mut report);
        self.next_departure = self.next_send.min(next_delivery);
    }
}
