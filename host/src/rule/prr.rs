//! Proportional Rate Reduction (RFC 9937) spreads a cwnd reduction over an RTT, with neither a
//! silence nor a burst. As in Linux, it follows a mark as well as a loss.

#[doc(hidden)]
pub struct Prr {
    recover_fs: u64,
    /// `prr_delivered`.
    delivered: u64,
    /// `prr_out`.
    sent: u64,
    limit: u32,
}

impl Prr {
    /// `flight` is the number of packets that were in flight before the congestion event.
    pub fn new(flight: u32) -> Self {
        Self { recover_fs: flight.max(1).into(), delivered: 0, sent: 0, limit: 0 }
    }

    pub fn on_sent(&mut self) {
        self.sent += 1;
    }

    /// The maximum number of packets in flight.
    pub fn limit(&self) -> u32 {
        self.limit
    }

    /// Updates the limit, now that `delivered` more packets have arrived and `pipe` remain. An ACK
    /// `is_safe` if it advances the cumulative ACK and reveals no further loss.
    pub fn update(&mut self, delivered: u32, is_safe: bool, pipe: u32, ssthresh: u32) {
        if delivered == 0 && self.sent > 0 {
            return;
        }
        let [delivered, pipe, ssthresh] = [delivered, pipe, ssthresh].map(u64::from);
        self.delivered += delivered;
        let sndcnt = if pipe > ssthresh {
            (self.delivered * ssthresh).div_ceil(self.recover_fs).saturating_sub(self.sent)
        } else {
            let conserving = self.delivered.saturating_sub(self.sent).max(delivered);
            (ssthresh - pipe).min(conserving + u64::from(is_safe))
        };
        // The first packet, usually a retransmission, is sent at once.
        self.limit = (pipe + sndcnt.max((self.sent == 0).into())) as u32;
    }
}
