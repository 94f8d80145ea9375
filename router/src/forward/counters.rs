//! What became of every packet.

use std::fmt;

use fairshare_units::{Code, Diagnostic, Time};
use serde::{Deserialize, Serialize};

use super::{Lateness, Stalls};
use crate::link::Event;
use crate::queue::DropCause;

/// The packets of one direction, or of one link: `received + duplicated = sent + queued +
/// dropped.total()`. A super-frame counts as the packets in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Counters {
    pub received: u64,
    pub duplicated: u64,
    pub sent: u64,
    /// The IP bytes of those sent.
    pub sent_bytes: u64,
    /// Still in the queue or on the wire.
    pub queued: u64,
    /// Those offered to a link that could have been marked.
    pub ecn_capable: u64,
    pub marked: u64,
    pub dropped: Drops,
    /// Frames that the kernel dropped before the router saw them, as it did not read fast enough.
    pub kernel_drops: u64,
}

/// Dropped packets, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Drops {
    /// The buffer was full.
    pub overflow: u64,
    /// The discipline dropped them as a signal.
    pub early: u64,
    /// They were over the rate of a policer.
    pub policed: u64,
    /// Random loss on the wire.
    pub loss: u64,
    /// The outgoing interface refused them: it was down or full, or its MTU too small.
    pub refused: u64,
    /// The router could not hold them: over 64 KB long, or past its limit on memory.
    pub unheld: u64,
    /// Super-frames that could not be split. Each counts once, as its packets are unknown.
    pub unsplit: u64,
}

impl Counters {
    /// Counts a mark, a copy or a drop, and says whether that was the packet's end.
    #[inline]
    pub(super) fn count(&mut self, event: &Event) -> bool {
        let dropped = &mut self.dropped;
        let (counter, is_end) = match event {
            Event::Departed { lost: false, .. } | Event::Delivered { .. } => return false,
            Event::Marked { .. } => (&mut self.marked, false),
            Event::Duplicated { .. } => (&mut self.duplicated, false),
            Event::Departed { lost: true, .. } => (&mut dropped.loss, true),
            Event::Dropped { cause: DropCause::Overflow, .. } => (&mut dropped.overflow, true),
            Event::Dropped { cause: DropCause::Policer, .. } => (&mut dropped.policed, true),
            Event::Dropped { .. } => (&mut dropped.early, true),
        };
        *counter += 1;
        is_end
    }

    #[inline]
    pub(super) fn count_on_link(&mut self, event: &Event) {
        let (packet, is_sent) = (event.packet(), event.delivery().is_some());
        if self.count(event) || is_sent {
            self.ecn_capable += u64::from(packet.ecn.is_capable());
        }
        if is_sent {
            self.sent += 1;
            self.sent_bytes += u64::from(packet.size);
        }
    }

    /// Completes those of a link, whose events do not tell of arrivals.
    pub(super) fn holding(self, queued: u64) -> Self {
        let received = self.sent + queued + self.dropped.total() - self.duplicated;
        Self { received, queued, ..self }
    }
}

impl Drops {
    pub fn total(&self) -> u64 {
        let Self { overflow, early, policed, loss, refused, unheld, unsplit } = self;
        overflow + early + policed + loss + refused + unheld + unsplit
    }
}

/// All that a router counts and measures.
#[derive(Clone, Debug, Default)]
pub struct Totals {
    pub forward: Counters,
    pub back: Counters,
    /// Each with its name.
    pub links: Vec<(String, Counters)>,
    /// How long after their time packets left, in both directions.
    pub lateness: Lateness,
    pub stalls: Stalls,
    /// When these were counted.
    pub at: Time,
    pub has_realtime_priority: bool,
    pub fault: Option<Fault>,
}

/// Why a router stopped by itself.
#[derive(Clone, Debug)]
pub enum Fault {
    Deleted { interface: String },
    Loop,
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Deleted { interface } => write!(out, "the interface {interface} was deleted"),
            Self::Loop => out.write_str(
                "frames go round in a loop, as a bridge, a cable or another router also joins the \
                 two sides; make this router the only path between them",
            ),
        }
    }
}

impl Totals {
    /// Each way in which the machine, not the emulated link, has shaped the traffic.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        const TOLERABLE_LATENESS_MS: f64 = 2.0;
        let sum = |count: fn(&Counters) -> u64| count(&self.forward) + count(&self.back);
        let mut warnings = Vec::new();
        let mut warn_of = |code: Code, count: u64, text: &str| {
            if count > 0 {
                warnings.push(code.with(text.replace("{}", &count.to_string())));
            }
        };
        warn_of(
            Code::RouterOverloaded,
            sum(|way| way.kernel_drops),
            "the router could not keep up, and the kernel dropped {} frames before it: lower the \
             rate, free a core, or raise the sysctl net.core.rmem_max",
        );
        warn_of(
            Code::RouterDropped,
            sum(|way| way.dropped.refused),
            "an interface refused {} packets: it was down or full, or its MTU is too small",
        );
        warn_of(
            Code::RouterDropped,
            sum(|way| way.dropped.unheld),
            "the router could not hold {} packets: they were over 64 KB long, or more than 1 GB \
             was in flight",
        );
        warn_of(
            Code::RouterDropped,
            sum(|way| way.dropped.unsplit),
            "the router dropped {} super-frames that it cannot split (UDP before Linux 6.2, SCTP, or \
             some tunnels): have the sender split them, with `ethtool -K ITS_INTERFACE \
             tx-udp-segmentation off tx-sctp-segmentation off`, and `tso off` for a tunnel",
        );
        warnings.extend(self.stalls.warning(self.at - Time::ZERO));
        let late = self.lateness.quantile(0.99).as_millis_f64();
        if late > TOLERABLE_LATENESS_MS {
            warnings.push(Code::RouterOverloaded.with(format!(
                "the machine could not keep up: 1% of packets left over {late:.1} ms late, so rates \
                 and delays are not as set; lower the rate, or free a core"
            )));
        }
        warnings
    }
}
