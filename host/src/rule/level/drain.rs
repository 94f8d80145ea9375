//! The first phase of an epoch, in which all flows let the queue drain.

use fairshare_units::{Duration, Time};

use crate::rule::Ack;

/// How long flows with long RTTs may take to learn of the congestion.
const MAX_FEEDBACK_DELAY: Duration = Duration::from_millis(300);

#[derive(Debug)]
pub(super) struct Drain {
    /// When the marked packet was sent. It met the congestion at the same moment as every other
    /// flow's marked packet, so send times give all flows a common clock.
    start: Time,
    queue_delay: Duration,
    /// The send time of the first packet that found the queue empty.
    emptied: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DrainOutcome {
    Emptied,
    /// Other traffic keeps the queue up, or the route has become longer.
    TimedOut,
}

impl Drain {
    pub fn new(start: Time, queue_delay: Duration) -> Self {
        Self { start, queue_delay, emptied: None }
    }

    /// Whether a mark with this queueing delay belongs to the congestion event being drained.
    pub fn explains(&self, queue_delay: Duration) -> bool {
        queue_delay < self.queue_delay * 3 / 2
    }

    /// How and when the drain ended, if `ack` shows that it has.
    pub fn observe(&mut self, ack: &Ack, base_rtt: Duration) -> Option<(DrainOutcome, Time)> {
        if ack.sent - self.start > MAX_FEEDBACK_DELAY + self.queue_delay * 4 {
            return Some((DrainOutcome::TimedOut, self.emptied.unwrap_or(ack.sent)));
        }
        let is_empty = ack.rtt - base_rtt <= self.queue_delay / 4;
        is_empty.then(|| (DrainOutcome::Emptied, *self.emptied.get_or_insert(ack.sent)))
    }
}
