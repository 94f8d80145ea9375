//! The messages between the eBPF program and the agent. bpf/relay.c has the same layouts.

use fairshare_units::{Duration, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventKind {
    Ack,
    Loss,
    Timeout,
    Close,
}

/// The ECN mode that a connection negotiated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ecn {
    Off,
    /// RFC 3168: the receiver sets ECE until the sender responds with CWR.
    Classic,
    /// Accurate ECN: the receiver counts marks.
    Accurate,
}

#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub kind: EventKind,
    pub now: Time,
    pub sent: Time,
    /// The socket's `SO_COOKIE`, if anyone has asked for it.
    pub cookie: u64,
    pub slot: u32,
    pub generation: u32,
    pub acked: u32,
    pub marked: u32,
    pub cwnd: u32,
    pub ecn: Ecn,
    pub app_limited: bool,
    pub was_reno: bool,
}

impl Event {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        // TCP_ECN_MODE_RFC3168 and TCP_ECN_MODE_ACCECN in Linux's include/net/tcp.h.
        const CLASSIC: u8 = 1;
        const ACCURATE: u8 = 1 << 4;
        let bytes: &[u8; 48] = bytes.try_into().ok()?;
        let long = |at: usize| u64::from_ne_bytes(std::array::from_fn(|i| bytes[at + i]));
        let word = |at: usize| u32::from_ne_bytes(std::array::from_fn(|i| bytes[at + i]));
        let time = |at: usize| Time::after(Duration::from_micros(long(at)));
        Some(Self {
            now: time(0),
            sent: time(8),
            cookie: long(16),
            slot: word(24),
            generation: word(28),
            acked: word(32),
            marked: word(36),
            cwnd: word(40),
            kind: *[EventKind::Ack, EventKind::Loss, EventKind::Timeout, EventKind::Close]
                .get(usize::from(bytes[44]))?,
            ecn: match bytes[45] {
                flags if flags & ACCURATE != 0 => Ecn::Accurate,
                flags if flags & CLASSIC != 0 => Ecn::Classic,
                _ => Ecn::Off,
            },
            app_limited: bytes[46] != 0,
            was_reno: bytes[47] != 0,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Command {
    pub slot: u32,
    pub generation: u32,
    /// The time of the last event that it reflects.
    pub as_of: Time,
    /// Zero makes the socket fall back to Reno.
    pub cwnd: u32,
    pub ssthresh: u32,
    /// Packets per second.
    pub pacing_rate: Option<f64>,
}

impl Command {
    pub fn write(&self, bytes: &mut Vec<u8>) {
        let pacing_rate =
            self.pacing_rate.map_or(0, |pacing_rate| ((pacing_rate * 16.0) as u32).max(1));
        bytes.extend((self.as_of.as_nanos() / 1000).to_ne_bytes());
        for word in [self.generation, self.cwnd, self.ssthresh, pacing_rate] {
            bytes.extend(word.to_ne_bytes());
        }
    }
}
