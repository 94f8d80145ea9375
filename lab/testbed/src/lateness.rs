//! Measures lateness by its duration, so that one long stall weighs as much as many short ones.

use fairshare_units::{Duration, Time};

/// tokio's timers are up to 2 ms late even on an idle machine.
pub const LATE: Duration = Duration::from_millis(5);
const MAX_LATE_FRACTION: f64 = 0.01;
/// A longer stall causes RTOs, however long the run is.
const MAX_LATENESS: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct LatenessMeter {
    total: Duration,
    worst: Duration,
    counted_until: Time,
    latest: Time,
}

impl LatenessMeter {
    /// Adds an event that was `due` and happened `at`. Events must come in order.
    pub fn add(&mut self, due: Time, at: Time) {
        self.latest = at;
        if at - due > LATE {
            self.total += at - due.max(self.counted_until);
            self.worst = self.worst.max(at - due);
            self.counted_until = at;
        }
    }

    pub fn worst(&self) -> Duration {
        self.worst
    }

    /// Describes the lateness, if it was enough to affect the results.
    pub fn describe_excess(&self) -> Option<String> {
        let fraction = self.total.as_secs_f64() / self.latest.as_secs_f64();
        (fraction > MAX_LATE_FRACTION || self.worst > MAX_LATENESS).then(|| {
            let (percent, worst) = (fraction * 100.0, self.worst.as_millis_f64());
            format!("late for {percent:.1}% of the time, by up to {worst:.0} ms")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For a run of 60 s, from pairs of due and actual times in milliseconds.
    fn describe_excess(events: impl IntoIterator<Item = (u64, u64)>) -> Option<String> {
        let time = |ms| Time::after(Duration::from_millis(ms));
        let mut meter = LatenessMeter::default();
        for (due, at) in events.into_iter().chain([(60_000, 60_000)]) {
            meter.add(time(due), time(at));
        }
        meter.describe_excess()
    }

    #[test]
    fn one_long_stall_or_many_short_ones_count_but_a_coarse_timer_does_not() {
        let every = |gap: u64, late| (0..60_000 / gap).map(move |n| (n * gap, n * gap + late));
        assert_eq!(describe_excess(every(20, 4)), None);
        assert_eq!(describe_excess(every(2000, 10)), None);
        assert_eq!(
            describe_excess(every(500, 10)).unwrap(),
            "late for 2.0% of the time, by up to 10 ms"
        );
        // Events delayed by the same stall count once.
        let frozen = describe_excess([(1000, 1300), (1100, 1300), (1200, 1300)]);
        assert_eq!(frozen.unwrap(), "late for 0.5% of the time, by up to 300 ms");
    }
}
