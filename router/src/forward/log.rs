//! Logs errors at each port. It compares counters periodically, and adds no work per packet.

use fairshare_units::{Duration, Time};
use tracing::{Level, Span, debug, enabled, warn, warn_span};

use super::{Counters, PortKind, why_down};

/// Querying an interface takes the kernel's RTNL lock, so it is done rarely.
const STATUS_INTERVAL: Duration = Duration::from_secs(1);

pub struct PortLog {
    span: Span,
    interface: String,
    /// The counters of frames received here, and of frames that this interface refused to send.
    incoming: Counters,
    refused: u64,
    why_down: Option<String>,
    next_check: Time,
}

impl PortLog {
    pub fn new(interface: &str, kind: PortKind) -> Self {
        let span = warn_span!("port", interface);
        debug!(parent: &span, ?kind, "opened");
        Self {
            span,
            interface: interface.into(),
            incoming: Counters::default(),
            refused: 0,
            why_down: None,
            next_check: Time::ZERO,
        }
    }

    /// Logs what has changed since the last call.
    pub fn update(&mut self, now: Time, incoming: Counters, outgoing: &Counters) {
        let _entered = self.span.enter();
        let before = std::mem::replace(&mut self.incoming, incoming);
        let refused_before = std::mem::replace(&mut self.refused, outgoing.dropped.refused);
        for (count, what) in [
            (
                incoming.kernel_drops - before.kernel_drops,
                "the kernel dropped frames that the router did not read in time",
            ),
            (incoming.dropped.unheld - before.dropped.unheld, "no room for packets"),
            (incoming.dropped.unsplit - before.dropped.unsplit, "cannot segment GSO packets"),
            (self.refused - refused_before, "the interface refused packets"),
        ] {
            if count > 0 {
                warn!(count, "{what}");
            }
        }
        if now >= self.next_check && enabled!(Level::WARN) {
            self.next_check = now + STATUS_INTERVAL;
            debug!(received = incoming.received, sent = outgoing.sent, "counters");
            let why_down = why_down(&self.interface);
            match &why_down {
                _ if why_down == self.why_down => {}
                Some(why) => warn!("{why}"),
                None => warn!("up again"),
            }
            self.why_down = why_down;
        }
    }
}
