//! A list of one-way links, which each packet traverses along its own path.
//!
//! There are no nodes and no routing. A packet that leaves one link reaches the next at once: the
//! runner adds all propagation delay after the last link.

mod timer_tree;

use fairshare_units::{Random, Time};

use crate::link::{Changes, Event, Link};
use crate::queue::Packet;
use timer_tree::TimerTree;

/// The network's user, which supplies each packet's path and receives its events.
pub trait Traffic {
    /// The links that `packet` traverses, in order. None may occur twice.
    fn path(&self, packet: &Packet) -> &[usize];

    /// Called for every event, in order of time. `Packet::arrived` is the arrival at `link`.
    fn report(&mut self, link: usize, event: Event);

    /// Called when a packet leaves the last link of its path, after that link's event.
    fn deliver(&mut self, at: Time, packet: Packet);
}

pub struct Network {
    links: Vec<Link>,
    /// Unused if there is only one link.
    timers: TimerTree,
    /// The packets between two links at this instant, each with its next link.
    in_transit: Vec<(usize, Packet)>,
}

impl Network {
    pub fn new(links: Vec<Link>) -> Self {
        Self { timers: TimerTree::new(links.len()), links, in_transit: Vec::new() }
    }

    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// As [`Link::follow`].
    pub fn follow(&mut self, link: usize, changes: Changes) {
        self.links[link].follow(changes);
    }

    /// The time of the next event; `Time::NEVER` if all are idle.
    #[inline(always)]
    pub fn next_event(&self) -> Time {
        match &self.links[..] {
            [only] => only.next_departure(),
            _ => self.timers.first().0,
        }
    }

    /// Offers a packet to `link`, the first of its path, at `packet.arrived`. That must not be
    /// earlier than any time given so far.
    #[inline(always)]
    pub fn arrive(&mut self, link: usize, packet: Packet, traffic: &mut impl Traffic) {
        self.advance(packet.arrived, traffic);
        match &mut self.links[..] {
            [only] => only.offer(packet, &mut |event| traffic.report(0, event)),
            _ => self.offer(link, packet, traffic),
        }
    }

    /// Processes all events up to and including `now`.
    #[inline(always)]
    pub fn advance(&mut self, now: Time, traffic: &mut impl Traffic) {
        let is_due = |time: Time| time <= now && time != Time::NEVER;
        let [only] = &mut self.links[..] else {
            while is_due(self.timers.first().0) {
                self.step(traffic);
            }
            return;
        };
        while is_due(only.next_departure()) {
            only.depart(
                #[inline(always)]
                |event| {
                    traffic.report(0, event);
                    if let Some((at, packet)) = event.delivery() {
                        traffic.deliver(at, packet);
                    }
                },
            );
        }
    }

    /// Processes all events of the next instant. Departures come first, so that a packet never queues
    /// behind one that leaves just as it arrives, whatever the order of the links.
    #[inline(never)]
    fn step(&mut self, traffic: &mut impl Traffic) {
        let Self { links, timers, in_transit } = self;
        let now = timers.first().0;
        while let (due, link) = timers.first()
            && due <= now
        {
            links[link].depart(|event| {
                traffic.report(link, event);
                let Some((at, packet)) = event.delivery() else { return };
                let mut rest = traffic.path(&packet).iter().skip_while(|&&other| other != link);
                match rest.nth(1) {
                    Some(&next) => in_transit.push((next, Packet { arrived: at, ..packet })),
                    None => traffic.deliver(at, packet),
                }
            });
            timers.set(link, links[link].next_departure());
        }
        for index in 0..self.in_transit.len() {
            let (link, packet) = self.in_transit[index];
            self.offer(link, packet, traffic);
        }
        self.in_transit.clear();
    }

    #[inline(never)]
    fn offer(&mut self, link: usize, packet: Packet, traffic: &mut impl Traffic) {
        self.links[link].offer(packet, &mut |event| traffic.report(link, event));
        self.timers.set(link, self.links[link].next_departure());
    }
}

/// The seed of one link. The first link has the run's own, so adding links does not change its draws.
pub fn link_seed(seed: u64, link: usize) -> u64 {
    if link == 0 {
        return seed;
    }
    let mut random = Random::new(seed, &format!("link {link}"));
    u64::from(random.bits()) << 32 | u64::from(random.bits())
}

#[cfg(test)]
mod tests;
