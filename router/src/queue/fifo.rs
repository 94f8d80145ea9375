//! A single FIFO queue, for AQMs that decide at enqueue.

use std::collections::VecDeque;

use fairshare_units::{Duration, Rate, Time};

use super::{Actions, Bottleneck, Discipline, DropCause, Packet};

/// What to do with an arriving packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Queue it unchanged.
    Pass,
    /// Mark it, or drop it if it is not ECN-capable.
    Mark,
    /// Drop it.
    Drop,
}

/// An arriving packet, and the state of the queue that it finds.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Arrival {
    /// The packet; `packet.arrived` is the current time.
    pub packet: Packet,
    /// The queue length in packets, without this one and the one in transmission. If the buffer
    /// counts bytes, it is the length in full-sized packets.
    pub waiting: u32,
    /// The queue length in bytes.
    pub waiting_bytes: u64,
    /// As [`Actions::rate`].
    pub rate: Rate,
    /// How long the link has been idle; zero while it is busy.
    pub idle: Duration,
    /// Thirty-two fresh random bits.
    pub random: u32,
}

impl Arrival {
    /// An arrival for tests: the queued packets have this one's size, and the rate is zero.
    pub const fn new(packet: Packet, waiting: u32, idle: Duration, random: u32) -> Self {
        let waiting_bytes = waiting as u64 * packet.size as u64;
        Self { packet, waiting, waiting_bytes, rate: Rate::from_bps(0), idle, random }
    }
}

/// An AQM that decides on each packet as it arrives.
pub trait Admission: Send + 'static {
    /// Decides on an arrival. It is called even when the buffer is full, so that it can update its
    /// averages, but that packet is dropped whatever the verdict.
    fn judge(&mut self, arrival: &Arrival) -> Verdict;

    /// As [`Discipline::gauges`].
    fn gauges(&self, _report: &mut dyn FnMut(&'static str, f64)) {}
}

/// A FIFO queue managed by an [`Admission`] policy.
#[derive(Debug)]
pub struct Fifo<A> {
    policy: A,
    packets: VecDeque<Packet>,
    bytes: u64,
    link: Bottleneck,
    idle_since: Option<Time>,
}

impl<A: Admission> Fifo<A> {
    /// The discipline that runs `policy` in front of `link`.
    pub fn boxed(policy: A, link: &Bottleneck) -> Box<dyn Discipline> {
        Box::new(Self {
            policy,
            packets: VecDeque::new(),
            bytes: 0,
            link: *link,
            idle_since: Some(Time::ZERO),
        })
    }

    #[inline(always)]
    fn push(&mut self, packet: Packet) {
        self.bytes += u64::from(packet.size);
        self.packets.push_back(packet);
    }
}

impl<A: Admission> Discipline for Fifo<A> {
    fn enqueue(&mut self, packet: Packet, actions: &mut Actions) {
        let (waiting_bytes, size) = (self.bytes, u64::from(packet.size));
        let waiting = match self.link.buffer_bytes {
            None => self.waiting(),
            Some(_) => (waiting_bytes / self.link.packet.get().max(1)) as u32,
        };
        let idle = self.idle_since.take().map_or(Duration::ZERO, |since| packet.arrived - since);
        let (rate, random) = (actions.rate(), actions.random().bits());
        let verdict =
            self.policy.judge(&Arrival { packet, waiting, waiting_bytes, rate, idle, random });
        match verdict {
            _ if !self.link.holds(self.waiting() + 1, waiting_bytes + size) => {
                actions.discard(packet, DropCause::Overflow);
            }
            Verdict::Pass => self.push(packet),
            Verdict::Mark => actions.mark(packet).into_iter().for_each(|marked| self.push(marked)),
            Verdict::Drop => actions.discard(packet, DropCause::Early),
        }
    }

    fn dequeue(&mut self, now: Time, _: &mut Actions) -> Option<Packet> {
        match self.packets.front() {
            Some(packet) => self.bytes -= u64::from(packet.size),
            None => _ = self.idle_since.get_or_insert(now),
        }
        self.packets.pop_front()
    }

    #[inline]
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
        self.policy.gauges(report);
    }
}
