//! The time for which the router did not run.

use fairshare_units::{Code, Diagnostic, Duration};

/// A shorter delay is ordinary lateness.
const SHORTEST: Duration = Duration::from_millis(10);
const TOLERABLE_LENGTH: Duration = Duration::from_millis(100);
/// One part in so many of the run.
const TOLERABLE_PART: u64 = 50;

/// Counted in time, since senders fall silent while the router stands still, and few packets are late.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stalls {
    pub total: Duration,
    pub longest: Duration,
}

impl Stalls {
    /// The router came back to work `overdue` after it meant to.
    #[inline]
    pub(super) fn record(&mut self, overdue: Duration) {
        if overdue >= SHORTEST {
            tracing::warn!(length = %overdue, "stood still");
            self.total += overdue;
            self.longest = self.longest.max(overdue);
        }
    }

    pub(super) fn warning(&self, run: Duration) -> Option<Diagnostic> {
        let is_much = self.total > TOLERABLE_LENGTH.max(run / TOLERABLE_PART);
        (is_much || self.longest > TOLERABLE_LENGTH).then(|| {
            let [total, run, longest] = [self.total, run, self.longest].map(Duration::as_secs_f64);
            Code::RouterStalled.with(format!(
                "the router stood still for {total:.2}s of {run:.1}s (at most {longest:.2}s at a \
                 time), so rates and delays are not as set; it was suspended, or had no core to run on"
            )).with_value(total)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_long_stall_or_many_short_ones_give_a_warning() {
        for (millis, count, warns) in
            [(300, 1, true), (30, 50, true), (30, 5, false), (5, 5000, false)]
        {
            let mut stalls = Stalls::default();
            (0..count).for_each(|_| stalls.record(Duration::from_millis(millis)));
            let warning = stalls.warning(Duration::from_secs(60));
            assert_eq!(warning.is_some(), warns, "{count} of {millis} ms");
        }
    }
}
