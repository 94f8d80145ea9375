//! The second phase of an epoch, in which cwnd and the queue grow.

use fairshare_units::{Duration, Time};

use super::fit::{LinearFit, Slope};
use crate::rule::Ack;

/// A rise in the RTT of this much always counts as a queue.
const MAX_KNEE: Duration = Duration::from_millis(1);
/// Bounds on how long the queue must stay empty before the link is taken to have spare capacity.
const MIN_WAIT: Duration = Duration::from_millis(300);
const MAX_WAIT: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(super) struct Climb {
    pub start: Time,
    /// The samples since the queue was last empty.
    fit: LinearFit,
    min_srtt: Duration,
    /// The rise above `min_srtt` from which a queue is assumed.
    knee: Duration,
    empty_since: Time,
    queued_since: Time,
    last_ack: Time,
    wait: Duration,
    /// The send time of the packet whose ACK triggered the last review.
    last_review: Time,
}

/// Measurements of the previous epoch.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LastEpoch {
    pub length: Duration,
    pub queue_delay: Duration,
    pub ended_in_burst: bool,
}

impl Climb {
    pub fn new(ack: &Ack, last: LastEpoch) -> Self {
        Self {
            start: ack.now,
            fit: LinearFit::default(),
            min_srtt: Duration::MAX,
            knee: (last.queue_delay / 8).min(MAX_KNEE),
            empty_since: ack.now,
            queued_since: ack.now,
            last_ack: ack.now,
            // After a Reno flow halves, the link is underused for less than half an epoch. That
            // capacity is left to it.
            wait: last.length.clamp(MIN_WAIT, MAX_WAIT),
            last_review: ack.sent,
        }
    }

    #[inline]
    pub fn observe(&mut self, ack: &Ack, srtt: Duration) {
        self.min_srtt = self.min_srtt.min(srtt);
        // A flow that is not cwnd-limited learns nothing about the link.
        let interrupted = ack.app_limited || ack.sent > self.last_ack + srtt;
        let queued = srtt > self.min_srtt + self.knee;
        self.last_ack = ack.now;
        if queued || interrupted {
            self.empty_since = ack.now;
        }
        if !queued {
            self.queued_since = ack.now;
        }
        if queued && !interrupted {
            self.fit.push(ack.window_when_sent, ack.rtt.as_secs_f64());
        } else {
            self.fit.clear();
        }
    }

    pub fn slope(&self) -> Option<Slope> {
        self.fit.slope()
    }

    pub fn queued_for(&self, now: Time) -> Duration {
        now - self.queued_since
    }

    /// Whether there is no queue, although the climb has had an RTT to build one.
    #[inline]
    pub fn is_empty(&self, now: Time, srtt: Duration) -> bool {
        self.empty_since < now && now - self.start > srtt
    }

    /// Whether the queue has been empty so long that flows must have left or the link sped up.
    #[inline]
    pub fn has_spare_capacity(&self, now: Time, srtt: Duration) -> bool {
        now - self.empty_since > self.wait + srtt
    }

    /// Returns the slope once per `period`. All flows began together, so they review together.
    #[inline]
    pub fn review(&mut self, ack: &Ack, period: Duration) -> Option<Slope> {
        if ack.sent - self.last_review < period {
            return None;
        }
        self.last_review = ack.sent;
        self.slope()
    }

    /// Discards the samples after a jump in cwnd.
    pub fn restart(&mut self) {
        self.fit.clear();
        self.min_srtt = Duration::MAX;
    }
}
