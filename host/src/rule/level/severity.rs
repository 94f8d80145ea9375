//! Classifies congestion signals by how strong a response they need.

use fairshare_units::{Duration, Time};

use crate::rule::{Flow, Signal, SignalKind};

/// Less than this may be jitter rather than congestion.
pub(super) const MIN_QUEUE_DELAY: Duration = Duration::from_millis(1);
/// This many signals in quick succession mean persistent congestion. One may be chance, or an epoch
/// that is shorter than this flow's RTT.
const MAX_CONSECUTIVE: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Severity {
    /// An isolated loss with no queue, as on a wireless link.
    RandomLoss,
    /// Draining the queue is enough.
    Mild,
    /// cwnd must be reduced at once.
    Severe,
}

#[derive(Debug, Default)]
pub(super) struct RecentSignals {
    last_loss: Option<Time>,
    consecutive_losses: u32,
    consecutive_marks: u32,
    path_marks: bool,
}

impl RecentSignals {
    /// `climbed` is how long the flow has been climbing, if it is.
    pub fn classify(
        &mut self,
        flow: &Flow,
        signal: &Signal,
        queue_delay: Duration,
        climbed: Option<Duration>,
    ) -> Severity {
        let count =
            |so_far: u32, is_consecutive| if is_consecutive { so_far.saturating_add(1) } else { 0 };
        if signal.kind == SignalKind::Mark {
            self.path_marks = true;
            let Some(climbed) = climbed else { return Severity::Mild };
            self.consecutive_marks = count(self.consecutive_marks, climbed < flow.srtt);
            return if self.consecutive_marks >= MAX_CONSECUTIVE {
                Severity::Severe
            } else {
                Severity::Mild
            };
        }
        // The first of the two RTTs is recovery, in which signals are suppressed.
        let last_loss = self.last_loss.replace(signal.now);
        let is_consecutive = last_loss.is_some_and(|last| signal.now - last < flow.srtt * 2);
        self.consecutive_losses = count(self.consecutive_losses, is_consecutive);
        // An AQM with ECN would have marked first. Without one, a loss at a long queue is overflow.
        let overflowed = !self.path_marks && queue_delay > flow.srtt / 5;
        if self.consecutive_losses >= MAX_CONSECUTIVE {
            Severity::Severe
        } else if queue_delay < MIN_QUEUE_DELAY {
            Severity::RandomLoss
        } else if overflowed || flow.in_slow_start() {
            Severity::Severe
        } else {
            Severity::Mild
        }
    }
}
