//! Passes what a router reports to a thread that shows it, and never waits for that thread.

use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::time::Instant;

use fairshare_measure::stats::format::Start;
use fairshare_router::forward::Record;
use fairshare_router::link::Capacity;
use fairshare_scenario::plan::Amendment;
use fairshare_units::{Diagnostic, Duration};

/// About a second's worth.
const MOST_WAITING: usize = 50;

pub enum Relayed {
    /// It comes first. Records know the links by their places in `start`. Of an amendment,
    /// only the links count, and they go by name.
    Started {
        zero: Instant,
        start: Box<Start>,
        capacities: Vec<Capacity>,
        amend: Box<dyn Fn(&Amendment) + Send>,
        doubts: Box<dyn Fn() -> Vec<Diagnostic> + Send>,
    },
    /// With the number of those that were lost so far.
    Records(Vec<Record>, u64),
    Warning(Diagnostic),
}

#[derive(Clone)]
pub struct Relay {
    to: SyncSender<Relayed>,
    /// How often it would like the queues sampled.
    pub(super) sampling: Duration,
    refused: u64,
}

impl Relay {
    pub fn new(sampling: Duration) -> (Self, Receiver<Relayed>) {
        let (to, from) = mpsc::sync_channel(MOST_WAITING);
        (Self { to, sampling, refused: 0 }, from)
    }

    pub(super) fn tell(&mut self, news: Relayed) {
        if let Err(TrySendError::Full(Relayed::Records(lost, _))) = self.to.try_send(news) {
            self.refused += lost.len() as u64;
        }
    }

    /// `missed` is the number of records that never got this far.
    pub(super) fn pass_on(&mut self, records: Vec<Record>, missed: u64) {
        self.tell(Relayed::Records(records, missed + self.refused));
    }
}
