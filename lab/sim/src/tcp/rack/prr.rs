//! Proportional Rate Reduction (RFC 6937, section 3, with the slow-start reduction bound) spreads a
//! cwnd reduction over an RTT, with neither a silence nor a burst.

pub(super) struct Prr {
    recover_fs: u64,
    /// `prr_delivered`.
    delivered: u64,
    /// `prr_out`.
    pub sent: u64,
}

impl Prr {
    pub fn new(flight: u32) -> Self {
        Self { recover_fs: flight.max(1).into(), delivered: 0, sent: 0 }
    }

    /// How many packets may be in flight, now that `delivered` more have arrived and `pipe` remain.
    pub fn limit(&mut self, delivered: u32, pipe: u32, target: u32) -> u32 {
        let [delivered, pipe, target] = [delivered, pipe, target].map(u64::from);
        self.delivered += delivered;
        let more = if pipe > target {
            (self.delivered * target).div_ceil(self.recover_fs).saturating_sub(self.sent)
        } else {
            (target - pipe).min(self.delivered.saturating_sub(self.sent).max(delivered) + 1)
        };
        // The first retransmission is sent at once.
        (pipe + more.max((self.sent == 0).into())) as u32
    }
}
