//! What the eBPF program and the agent tell each other. bpf/relay.c has the same layouts.

use fairshare_units::{Duration, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Ack,
    Loss,
    Timeout,
    Close,
}

/// What a connection's two ends agreed on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ecn {
    Off,
    /// RFC 3168: the receiver echoes a mark until the sender has answered it.
    Classic,
    /// Accurate ECN: the receiver counts marks.
    Accurate,
}

#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub kind: Kind,
    pub now: Time,
    pub sent: Time,
    /// The socket's `SO_COOKIE`, if anyone has asked for it.
    pub cookie: u64,
    pub slot: u32,
    pub generation: u32,
    pub acked: u32,
    pub marked: u32,
    pub window: u32,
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
            window: word(40),
            kind: *[Kind::Ack, Kind::Loss, Kind::Timeout, Kind::Close]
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
    /// The time of the last event that went into it.
    pub as_of: Time,
    /// Zero asks the socket to be Reno.
    pub window: u32,
    pub threshold: u32,
    /// Packets per second.
    pub pace: Option<f64>,
}

impl Command {
    pub fn write(&self, bytes: &mut Vec<u8>) {
        let pace = self.pace.map_or(0, |pace| ((pace * 16.0) as u32).max(1));
        bytes.extend((self.as_of.as_nanos() / 1000).to_ne_bytes());
        for word in [self.generation, self.window, self.threshold, pace] {
            bytes.extend(word.to_ne_bytes());
        }
    }
}
