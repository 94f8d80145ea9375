//! RACK's reordering window (RFC 8985, section 6.2, steps 3 and 4).

use fairshare_host::rule::Flow;
use fairshare_units::{Duration, Time};

/// For how many recoveries a wider window is kept.
const PERSISTENCE: u32 = 16;

#[derive(Default)]
pub(super) struct ReorderingWindow {
    /// `RACK.reordering_seen`.
    pub seen: bool,
    /// `RACK.reo_wnd_mult` minus one.
    widenings: u64,
    /// `RACK.reo_wnd_persist`.
    recoveries_left: u32,
    /// Packets sent before this were judged by a narrower window (`RACK.dsack_round`).
    widened: Option<Time>,
}

impl ReorderingWindow {
    /// `in_recovery` also holds once three packets have been SACKed.
    pub fn width(&self, flow: &Flow, in_recovery: bool) -> Duration {
        if in_recovery && !self.seen {
            return Duration::ZERO;
        }
        (flow.min_rtt * (self.widenings + 1) / 4).min(flow.srtt)
    }

    /// The packet sent at `sent` has arrived after it was marked lost.
    pub fn on_spurious_retransmission(&mut self, now: Time, sent: Time) {
        self.seen = true;
        if self.widened.is_none_or(|widened| sent >= widened) {
            self.widenings += 1;
            self.recoveries_left = PERSISTENCE;
            self.widened = Some(now);
        }
    }

    pub fn on_recovered(&mut self) {
        self.recoveries_left = self.recoveries_left.saturating_sub(1);
        if self.recoveries_left == 0 {
            self.widenings = 0;
        }
    }
}
