//! Passes a router's records to the live page's thread, without ever blocking on it.

use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::time::Instant;

use fairshare_measure::stats::format::Start;
use fairshare_router::forward::Record;
use fairshare_router::link::Capacity;
use fairshare_scenario::plan::Amendment;
use fairshare_units::{Diagnostic, Duration};

/// About one second of messages.
const CHANNEL_CAPACITY: usize = 50;

pub enum RelayMessage {
    /// Always the first message. Records refer to links by their index in `start`. `amend` applies
    /// only an amendment's links, which it matches by name.
    Started {
        zero: Instant,
        start: Box<Start>,
        capacities: Vec<Capacity>,
        amend: Box<dyn Fn(&Amendment) + Send>,
        load_warnings: Box<dyn Fn() -> Vec<Diagnostic> + Send>,
    },
    /// With the total number of records lost so far.
    Records(Vec<Record>, u64),
    Warning(Diagnostic),
}

#[derive(Clone)]
pub struct Relay {
    to: SyncSender<RelayMessage>,
    /// The requested interval for sampling the queues.
    pub(super) sampling: Duration,
    dropped: u64,
}

impl Relay {
    pub fn new(sampling: Duration) -> (Self, Receiver<RelayMessage>) {
        let (to, from) = mpsc::sync_channel(CHANNEL_CAPACITY);
        (Self { to, sampling, dropped: 0 }, from)
    }

    pub(super) fn send(&mut self, message: RelayMessage) {
        if let Err(TrySendError::Full(RelayMessage::Records(lost, _))) = self.to.try_send(message) {
            self.dropped += lost.len() as u64;
        }
    }

    /// `missed` is the number of records lost before they got here.
    pub(super) fn send_records(&mut self, records: Vec<Record>, missed: u64) {
        self.send(RelayMessage::Records(records, missed + self.dropped));
    }
}
