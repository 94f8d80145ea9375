//! Collects a session's warnings.

use std::sync::mpsc::{self, Receiver, Sender};

use fairshare_measure::stats::{MIN_DATA_PACKET_SIZE, Start};
use fairshare_router::forward::Totals;
use fairshare_router::link::Capacity;
use fairshare_units::{Code, Diagnostic};

use crate::Notify;

/// More than pings and handshakes would send.
const MIN_PACKETS_FOR_ECN_HINT: u64 = 1000;

/// Every warning goes through here, so that the terminal, the JSON and the statistics agree.
pub struct Warnings {
    pub all: Vec<Diagnostic>,
    pub notify: Notify,
    pub(super) to_stats: Sender<StatsMessage>,
    /// Each link's AQM, until the hint about missing ECN has been given for it.
    marking_queues: Vec<Option<String>>,
}

pub enum StatsMessage {
    Warning(Diagnostic),
    /// A link's index and its new capacity.
    Capacity(usize, Capacity),
    End(Box<Totals>),
}

impl Warnings {
    /// The receiver is for the thread that writes the statistics.
    pub fn new(start: &Start, notify: Notify) -> (Self, Receiver<StatsMessage>) {
        let (to_stats, messages) = mpsc::channel();
        let queues = start.links.iter().map(|link| link.queue.clone());
        let marking_queues =
            queues.map(|queue| queue.filter(|queue| queue != "droptail")).collect();
        (Self { all: Vec::new(), notify, to_stats, marking_queues }, messages)
    }

    /// Ends the statistics file. Later warnings are not written to it.
    pub fn end_stats(&self, totals: &Totals) {
        let _ = self.to_stats.send(StatsMessage::End(Box::new(totals.clone())));
    }

    pub fn warn(&mut self, warning: Diagnostic) {
        (self.notify)(format!("warning: {warning}"));
        self.record(warning);
    }

    /// Records a warning without printing it.
    pub fn record(&mut self, warning: Diagnostic) {
        self.all.push(warning.clone());
        // Without --stats there is no receiver.
        let _ = self.to_stats.send(StatsMessage::Warning(warning));
    }

    /// Warns, once per link, if an AQM has seen real traffic but no ECN-capable packet.
    pub fn check_ecn(&mut self, totals: &Totals) {
        for (number, (name, link)) in totals.links.iter().enumerate() {
            // TCP's pure ACKs are never ECN-capable, whatever the settings.
            let has_only_acks = number > 0 && link.sent_bytes < link.sent * MIN_DATA_PACKET_SIZE;
            let needs_hint = link.ecn_capable == 0
                && !has_only_acks
                && (link.dropped.early > 0 || link.received >= MIN_PACKETS_FOR_ECN_HINT);
            let Some(queue) = self.marking_queues[number].take_if(|_| needs_hint) else { continue };
            let place =
                if totals.links.len() > 1 { format!(" on `{name}`") } else { String::new() };
            self.warn(Code::NoEcnTraffic.with(format!(
                "none of {} packets{place} was ECN-capable, so {queue} can only drop them; TCP \
                 negotiates ECN after `sysctl net.ipv4.tcp_ecn=1` at its sender, and a UDP \
                 program must set ECT itself",
                link.received
            )));
        }
    }
}
