//! The frames inside the router, and how the network's events affect them.

use fairshare_units::{Duration, Time};

use super::delay_line::{DelayLine, PacketRange};
use super::store::{FrameId, FrameStore};
use super::{Counters, EventTap, Record, Route};
use crate::link::Event;
use crate::network::Traffic;
use crate::queue::{Ecn, Packet};

/// A subpath, with its delay line set up.
pub struct ResolvedSubpath {
    pub path: Vec<usize>,
    pub to: usize,
    /// Its lane in the delay line of that interface.
    pub lane: u32,
    pub has_jitter: bool,
    /// The delay that its links add at time zero. Earlier handshakes bypass the links, but must
    /// measure the same RTT.
    pub initial_link_delay: Duration,
}

pub struct InFlight {
    pub store: FrameStore,
    pub subpaths: Vec<ResolvedSubpath>,
    /// One for each outgoing interface.
    pub delay_lines: Vec<DelayLine>,
    /// The forward path, then the reverse path.
    pub directions: [Counters; 2],
    pub links: Vec<Counters>,
    pub events: Option<EventTap>,
    /// The network's time zero on the router's clock.
    pub warm_up: Duration,
}

/// The `Packet::handle` of one of a frame's packets.
#[inline]
pub fn handle(frame: FrameId, index: u32) -> u64 {
    u64::from(frame) << 32 | u64::from(index)
}

#[inline]
fn frame_of(packet: &Packet) -> FrameId {
    (packet.handle >> 32) as FrameId
}

impl InFlight {
    /// Adds a subpath that ends at interface `to`, and returns its index.
    pub fn add_subpath(&mut self, to: usize, route: Route, initial_link_delay: Duration) -> u32 {
        let Route { path, delay, jitter } = route;
        let lane = self.delay_lines[to].add_lane(delay, jitter);
        let has_jitter = jitter > Duration::ZERO;
        self.subpaths.push(ResolvedSubpath { path, to, lane, has_jitter, initial_link_delay });
        self.subpaths.len() as u32 - 1
    }

    /// Moves packets that left their last link at time `at` into the delay line.
    #[inline]
    pub fn delay(&mut self, at: Time, range: PacketRange) {
        let subpath = &self.subpaths[self.store[range.frame].class.subpath as usize];
        self.delay_lines[subpath.to].push(subpath.lane, at, range);
    }
}

impl Traffic for InFlight {
    #[inline]
    fn path(&self, packet: &Packet) -> &[usize] {
        &self.subpaths[self.store[frame_of(packet)].class.subpath as usize].path
    }

    #[inline]
    fn report(&mut self, link: usize, event: Event) {
        let id = frame_of(&event.packet());
        let frame = &mut self.store[id];
        if let Some(tap) =
            self.events.as_mut().filter(|_| !matches!(event, Event::Delivered { .. }))
        {
            let key = frame.headers.map(|headers| headers.flow);
            let path = &self.subpaths[frame.class.subpath as usize].path;
            let hop = path.iter().take_while(|&&crossed| crossed != link).count();
            tap.push(Record::Link { link, hop, is_back: frame.is_back, event, key });
        }
        self.links[link].count_on_link(&event);
        let direction = &mut self.directions[usize::from(frame.is_back)];
        if let Event::Duplicated { .. } = event {
            frame.packets_left += 1;
            frame.is_duplicated = true;
            direction.queued += 1;
        }
        if direction.count(&event) {
            direction.queued -= 1;
            self.store.release(id, 1);
        }
    }

    #[inline]
    fn deliver(&mut self, at: Time, packet: Packet) {
        let (index, is_marked) = (packet.handle as u32, packet.ecn == Ecn::Ce);
        let range = PacketRange { frame: frame_of(&packet), packets: index..index + 1, is_marked };
        self.delay(at + self.warm_up, range);
    }
}
