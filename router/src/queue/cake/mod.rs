//! CAKE's flow isolation and COBALT, as in Linux's `cake besteffort flows`.
//!
//! Flows take turns as in FQ-CoDel (RFC 8290, section 4.2), but the hash is set-associative, so two
//! flows hardly ever share a queue. The link is the shaper.

mod cobalt;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use fairshare_units::{Duration, Rate, Time, parameters};

use super::ticket::ticket;
use super::{Actions, Bottleneck, Discipline, DropCause, Packet, Queues, Verdict};
use cobalt::{Cobalt, Timing};

const QUEUES: usize = 1024;
/// A flow may take any of the queues in its set.
const WAYS: usize = 8;

parameters! {
    struct Settings {
        /// The standing delay that is acceptable in each queue; a slow link raises it.
        target: Duration = "5ms", from "1us" to "1h";
        /// How long a queue's delay may stay above `target` before signals begin.
        interval: Duration = "100ms", from "1us" to "1h";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "cake",
        "Gives each flow its own queue under COBALT, which also curbs floods",
        |settings: &Settings, link| Ok(Box::new(Cake::new(settings, link))),
    );
}

/// The lists in which flows wait for their turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum List {
    /// In their first turn, which goes before all others.
    New,
    Old,
    /// Empty, but keeping their queue until COBALT has come to rest.
    Decaying,
}

#[derive(Debug, Default)]
struct FlowQueue {
    /// The hash of the flow that had it last.
    owner: Option<u32>,
    /// None while it is free.
    list: Option<List>,
    packets: VecDeque<Packet>,
    bytes: u64,
    /// The bytes that it may still send in this turn.
    credit: i64,
    cobalt: Cobalt,
}

#[derive(Debug)]
struct Cake {
    settings: Settings,
    /// Its rate is the latest above zero.
    link: Bottleneck,
    timing: Timing,
    salt: Option<u32>,
    flows: Vec<FlowQueue>,
    lists: [VecDeque<usize>; 3],
    packets: u32,
    bytes: u64,
}

impl Cake {
    fn new(settings: &Settings, link: &Bottleneck) -> Self {
        Self {
            settings: settings.clone(),
            link: *link,
            timing: Timing::new(
                settings.target,
                settings.interval,
                link.rate.time_to_send(link.packet),
            ),
            salt: None,
            flows: (0..QUEUES).map(|_| FlowQueue::default()).collect(),
            lists: Default::default(),
            packets: 0,
            bytes: 0,
        }
    }

    fn follow_rate(&mut self, rate: Rate) {
        if rate != self.link.rate && rate.bps() > 0 {
            let Settings { target, interval } = self.settings;
            self.link.rate = rate;
            self.timing = Timing::new(target, interval, rate.time_to_send(self.link.packet));
        }
    }

    /// What a flow may send in its turn: less on a slow link, so that small packets wait less.
    fn quantum(&self) -> i64 {
        (self.link.rate.bps() / 8 / 4096).clamp(300, 1514) as i64
    }

    /// The flow's own queue, or else a free one of its set, or else one that it must share.
    fn queue_for(&mut self, hash: u32, salt: u32) -> usize {
        let home = ticket(hash, salt) as usize % QUEUES;
        let set = (0..WAYS).map(|way| home / WAYS * WAYS + (home + way) % WAYS);
        let own = set.clone().find(|&index| self.flows[index].owner == Some(hash));
        let index =
            own.or_else(|| set.clone().find(|&it| self.flows[it].list.is_none())).unwrap_or(home);
        self.flows[index].owner = Some(hash);
        index
    }

    /// Puts a flow at the end of `list`, or frees its queue.
    fn move_to(&mut self, index: usize, list: Option<List>) {
        if let Some(old) = std::mem::replace(&mut self.flows[index].list, list) {
            let old = &mut self.lists[old as usize];
            old.iter().position(|&it| it == index).and_then(|place| old.remove(place));
        }
        if let Some(list) = list {
            self.lists[list as usize].push_back(index);
        }
    }

    fn pop(&mut self, index: usize) -> Option<Packet> {
        let packet = self.flows[index].packets.pop_front()?;
        self.flows[index].bytes -= u64::from(packet.size);
        self.bytes -= u64::from(packet.size);
        self.packets -= 1;
        Some(packet)
    }

    /// Drops from the head of the longest queue until the rest fits.
    fn shed(&mut self, now: Time, actions: &mut Actions) {
        while !self.link.holds(self.packets, self.bytes) {
            let busy = self.lists[..List::Decaying as usize].iter().flatten().copied();
            let length =
                |&index: &usize| (self.flows[index].bytes, self.flows[index].packets.len());
            let Some(longest) = busy.max_by_key(length) else { return };
            let Some(packet) = self.pop(longest) else { return };
            self.flows[longest].cobalt.overflowed(now, &self.timing);
            actions.discard(packet, DropCause::Overflow);
        }
    }

    /// The next packet of a flow that COBALT lets pass. An empty flow leaves the round.
    fn serve(&mut self, index: usize, now: Time, actions: &mut Actions) -> Option<Packet> {
        while let Some(packet) = self.pop(index) {
            let flow = &mut self.flows[index];
            let verdict =
                flow.cobalt.judge(now - packet.arrived, now, &self.timing, actions.random());
            let kept = match verdict {
                Verdict::Mark if packet.ecn.is_capable() => actions.mark(packet),
                // A flow's last packet is never dropped: its sender would need a timeout to notice.
                _ if verdict == Verdict::Pass || flow.packets.is_empty() => Some(packet),
                _ => {
                    actions.discard(packet, DropCause::Early);
                    continue;
                }
            };
            flow.cobalt.sent(now);
            flow.credit -= i64::from(packet.size);
            return kept;
        }
        let cobalt = &mut self.flows[index].cobalt;
        cobalt.ran_empty(now, &self.timing);
        let list = (!cobalt.is_at_rest(now)).then_some(List::Decaying);
        self.move_to(index, list);
        None
    }
}

impl Discipline for Cake {
    fn enqueue(&mut self, packet: Packet, actions: &mut Actions) {
        self.follow_rate(actions.rate());
        let salt = *self.salt.get_or_insert_with(|| actions.random().bits());
        let index = self.queue_for(packet.hash, salt);
        if matches!(self.flows[index].list, None | Some(List::Decaying)) {
            self.flows[index].credit = self.quantum();
            self.move_to(index, Some(List::New));
        }
        self.flows[index].packets.push_back(packet);
        self.flows[index].bytes += u64::from(packet.size);
        self.bytes += u64::from(packet.size);
        self.packets += 1;
        self.shed(packet.arrived, actions);
    }

    fn dequeue(&mut self, now: Time, actions: &mut Actions) -> Option<Packet> {
        if self.packets == 0 {
            return None;
        }
        self.follow_rate(actions.rate());
        // For each packet sent, one empty flow gets a step nearer to rest.
        if let Some(&index) = self.lists[List::Decaying as usize].front() {
            self.serve(index, now, actions);
        }
        loop {
            let [new, old, _] = &self.lists;
            let index = *new.front().or(old.front())?;
            if self.flows[index].credit <= 0 {
                self.flows[index].credit += self.quantum();
                self.move_to(index, Some(List::Old));
            } else if let Some(packet) = self.serve(index, now, actions) {
                return Some(packet);
            }
        }
    }

    fn waiting(&self) -> u32 {
        self.packets
    }

    fn waiting_bytes(&self) -> Option<u64> {
        Some(self.bytes)
    }

    fn counts_bytes(&self) -> bool {
        true
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("target_ms", self.timing.target.as_millis_f64());
    }
}
