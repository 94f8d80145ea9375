//! Packet counters, and the warnings derived from them.

use std::fmt;

use fairshare_units::{Code, Diagnostic, Time};
use serde::{Deserialize, Serialize};

use super::{Lateness, Stalls};
use crate::link::Event;
use crate::queue::DropCause;

/// The packets of one direction or one link: `received + duplicated = sent + queued +
/// dropped.total()`. A GSO packet counts as its segments.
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
    /// ECN-capable packets that were offered to a link.
    pub ecn_capable: u64,
    pub marked: u64,
    pub dropped: Drops,
    /// Frames that the kernel dropped because the router did not read its socket fast enough.
    pub kernel_drops: u64,
}

/// Dropped packets, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Drops {
    /// The buffer was full.
    pub overflow: u64,
    /// The AQM dropped them to signal congestion.
    pub early: u64,
    /// They exceeded a policer's rate.
    pub policed: u64,
    /// Random loss on the wire.
    pub loss: u64,
    /// The outgoing interface refused them: it was down or full, or its MTU too small.
    pub refused: u64,
    /// The router could not store them: over 64 KB long, or beyond its memory limit.
    pub unheld: u64,
    /// GSO packets that could not be segmented. Each counts once, as its segments are unknown.
    pub unsplit: u64,
}

impl Counters {
    /// Counts a mark, a duplicate or a drop. Returns whether the packet was dropped.
    #[inline]
    pub(super) fn count(&mut self, event: &Event) -> bool {
        let dropped = &mut self.dropped;
        let (counter, is_dropped) = match event {
            Event::Departed { lost: false, .. } | Event::Delivered { .. } => return false,
            Event::Marked { .. } => (&mut self.marked, false),
            Event::Duplicated { .. } => (&mut self.duplicated, false),
            Event::Departed { lost: true, .. } => (&mut dropped.loss, true),
            Event::Dropped { cause: DropCause::Overflow, .. } => (&mut dropped.overflow, true),
            Event::Dropped { cause: DropCause::Policer, .. } => (&mut dropped.policed, true),
            Event::Dropped { .. } => (&mut dropped.early, true),
        };
        *counter += 1;
        is_dropped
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

    /// Fills in `queued` and `received` for a link, whose events do not include arrivals.
    pub(super) fn with_queued(self, queued: u64) -> Self {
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
    /// How long after their due time packets were sent, in both directions.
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
                "frames go round in a loop, because a bridge, a cable or another router also \
                 connects the two sides; make this router the only path between them",
            ),
        }
    }
}

impl Totals {
    /// Warns wherever the machine, rather than the emulated link, has affected the traffic.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        const TOLERABLE_LATENESS_MS: f64 = 2.0;
        let sum = |counter: fn(&Counters) -> u64| counter(&self.forward) + counter(&self.back);
        let mut warnings = Vec::new();
        let count = sum(|counters| counters.kernel_drops);
        if count > 0 {
            warnings.push(Code::RouterOverloaded.with(format!(
                "the router could not keep up, and the kernel dropped {count} frames at its socket: \
                 lower the rate, free a core, or raise the sysctl net.core.rmem_max"
            )));
        }
        let count = sum(|counters| counters.dropped.refused);
        if count > 0 {
            warnings.push(Code::RouterDropped.with(format!(
                "an interface refused {count} packets: it was down or full, or its MTU is too small"
            )));
        }
        let count = sum(|counters| counters.dropped.unheld);
        if count > 0 {
            warnings.push(Code::RouterDropped.with(format!(
                "the router could not store {count} packets: they were over 64 KB long, or more \
                 than 1 GB was in flight"
            )));
        }
        let count = sum(|counters| counters.dropped.unsplit);
        if count > 0 {
            warnings.push(Code::RouterDropped.with(format!(
                "the router dropped {count} GSO packets that it cannot segment (UDP before Linux \
                 6.2, SCTP, or some tunnels): have the sender segment them, with `ethtool -K \
                 ITS_INTERFACE tx-udp-segmentation off tx-sctp-segmentation off`, and `tso off` \
                 for a tunnel"
            )));
        }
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
