//! The warnings of a run.

use std::sync::mpsc::{self, Receiver, Sender};

use fairshare_measure::stats::{LEAST_DATA_PACKET, Start};
use fairshare_router::forward::Totals;
use fairshare_router::link::Capacity;
use fairshare_units::{Code, Diagnostic};

use crate::{Notice, Notify};

/// So many packets are more than pings and handshakes.
const REAL_TRAFFIC: u64 = 1000;

/// The one way to warn, so that the terminal, the JSON and the statistics all say the same.
pub struct Warnings {
    pub all: Vec<Diagnostic>,
    pub notify: Notify,
    pub(super) to_stats: Sender<ForStats>,
    /// Each link's discipline, while it may need the hint that it has nothing to mark.
    marking_queues: Vec<Option<String>>,
}

pub enum ForStats {
    Warning(Diagnostic),
    /// A link's index, and its capacity as it was changed.
    Capacity(usize, Capacity),
    End(Box<Totals>),
}

impl Warnings {
    /// Gives the warnings about the settings. The receiver is for the writer of the statistics.
    pub fn new(start: &Start, notify: Notify) -> (Self, Receiver<ForStats>) {
        let (to_stats, heard) = mpsc::channel();
        let queues = start.links.iter().map(|link| link.queue.clone());
        let marking_queues = queues.map(|it| it.filter(|queue| queue != "droptail")).collect();
        let mut warnings = Self { all: Vec::new(), notify, to_stats, marking_queues };
        start.warnings.iter().for_each(|text| warnings.warn(text.clone()));
        (warnings, heard)
    }

    /// Lets the statistics end. A later warning does not reach them.
    pub fn end_stats(&self, totals: &Totals) {
        let _ = self.to_stats.send(ForStats::End(Box::new(totals.clone())));
    }

    pub fn warn(&mut self, warning: Diagnostic) {
        (self.notify)(Notice::Warning(warning.text.clone()));
        self.record(warning);
    }

    /// For what the terminal is told in another way.
    pub fn record(&mut self, warning: Diagnostic) {
        self.all.push(warning.clone());
        // Without --stats no one listens.
        let _ = self.to_stats.send(ForStats::Warning(warning));
    }

    /// Gives the hint, once for each link, if traffic meets a queue that has nothing to mark.
    pub fn check_ecn(&mut self, totals: &Totals) {
        for (number, (name, link)) in totals.links.iter().enumerate() {
            // TCP's acknowledgements are never ECN-capable, and no setting changes that.
            let has_only_acks = number > 0 && link.sent_bytes < link.sent * LEAST_DATA_PACKET;
            let matters = link.ecn_capable == 0
                && !has_only_acks
                && (link.dropped.early > 0 || link.received >= REAL_TRAFFIC);
            let Some(queue) = self.marking_queues[number].take_if(|_| matters) else { continue };
            let place =
                if totals.links.len() > 1 { format!(" on `{name}`") } else { String::new() };
            self.warn(Code::NoEcnTraffic.with(format!(
                "none of {} packets{place} was ECN-capable, so {queue} can only drop them; TCP asks \
                 for ECN after `sysctl net.ipv4.tcp_ecn=1` at its sender, and a UDP program must ask \
                 for itself",
                link.received
            )));
        }
    }
}
