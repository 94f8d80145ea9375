//! Stalls: periods in which the router's thread did not run.

use fairshare_units::{Code, Diagnostic, Duration};

/// A shorter delay is ordinary lateness.
const MIN_STALL: Duration = Duration::from_millis(10);
const MAX_TOLERATED: Duration = Duration::from_millis(100);
/// Stalls may add up to 1/50 of the run.
const RUN_DIVISOR: u64 = 50;

/// Measured in time rather than in late packets, because senders fall silent during a stall.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stalls {
    pub total: Duration,
    pub longest: Duration,
}

impl Stalls {
    /// The thread resumed `overdue` after it should have.
    #[inline]
    pub(super) fn record(&mut self, overdue: Duration) {
        if overdue >= MIN_STALL {
            tracing::warn!(length = %overdue, "stalled");
            self.total += overdue;
            self.longest = self.longest.max(overdue);
        }
    }

    pub(super) fn warning(&self, run: Duration) -> Option<Diagnostic> {
        let is_total_too_long = self.total > MAX_TOLERATED.max(run / RUN_DIVISOR);
        (is_total_too_long || self.longest > MAX_TOLERATED).then(|| {
            let [total, run, longest] = [self.total, run, self.longest].map(Duration::as_secs_f64);
            Code::RouterStalled
                .with(format!(
                    "the router stalled for {total:.2}s of {run:.1}s (at most {longest:.2}s at a \
                 time), so rates and delays are not as set; it was suspended, or had no free core"
                ))
                .with_value(total)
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
            let code = stalls.warning(Duration::from_secs(60)).map(|warning| warning.code);
            assert_eq!(code, warns.then_some(Code::RouterStalled), "{count} of {millis} ms");
        }
    }
}
