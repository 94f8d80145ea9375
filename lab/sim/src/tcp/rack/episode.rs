//! A congestion episode: Linux's states CWR, Recovery and Loss.
//!
//! It lasts until everything that was sent before it has been acknowledged, which takes several RTTs
//! if retransmissions are lost. Meanwhile no loss or mark reduces cwnd again.

use fairshare_host::rule::Prr;
use fairshare_units::Time;

use crate::tcp::scoreboard::Scoreboard;

pub(super) struct Episode {
    pub cause: Cause,
    pub start: Time,
    pub prr: Option<Prr>,
    /// Whether a packet that was sent during it was marked. The receiver goes on echoing that mark
    /// (RFC 3168, section 6.1.3), so the sender responds when the episode ends.
    pub has_echoed_mark: bool,
    recovery_point: u64,
}

pub(super) enum Cause {
    Mark,
    Loss,
    /// With the time of the first RTO that no ACK has followed.
    Rto(Time),
}

impl Episode {
    pub fn new(cause: Cause, start: Time, scoreboard: &Scoreboard, prr: Option<Prr>) -> Self {
        Self { cause, start, prr, has_echoed_mark: false, recovery_point: scoreboard.snd_nxt() }
    }

    #[inline]
    pub fn is_for_loss(&self) -> bool {
        !matches!(self.cause, Cause::Mark)
    }

    /// Whether cwnd stays at ssthresh. After an RTO it grows in slow start instead.
    #[inline]
    pub fn holds_cwnd(&self) -> bool {
        !matches!(self.cause, Cause::Rto(_))
    }

    /// After a mark it also takes the ACK of the first new packet, which carries the CWR flag.
    #[inline]
    pub fn is_over(&self, scoreboard: &Scoreboard) -> bool {
        scoreboard.snd_una() >= self.recovery_point + u64::from(!self.is_for_loss())
    }
}
