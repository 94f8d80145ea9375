//! A rate, delay or loss that was measured over time, and is replayed in a loop.

use std::fmt;
use std::path::Path;

use fairshare_units::{Duration, InputError, Time};

use crate::link::reader::{self, Quantity, Samples, Source};
use crate::link::schedule::Schedule;

/// A link visits every step that a packet spans, so finer steps would stall it.
const MIN_MEAN_STEP: Duration = Duration::from_micros(10);

/// A schedule that repeats. Its `Display` is the text of a file that needs no options.
#[derive(Clone, Debug, PartialEq)]
pub struct Measured<T> {
    schedule: Schedule<T>,
    period: Duration,
}

impl<T: Quantity> Measured<T> {
    /// The `path` may end in options, as in `pings.txt:unit=ms,every=10ms`.
    pub fn load(path: &Path) -> Result<Self, InputError> {
        Self::read(&Source::open(path)?)
    }

    #[cfg(test)]
    pub(crate) fn parse(file: &str, text: &str) -> Result<Self, InputError> {
        Self::read(&Source::new(file, text))
    }

    pub(in crate::link) fn read(source: &Source) -> Result<Self, InputError> {
        let Samples { mut steps, mut end } = reader::read::<T>(source)?;
        // A saved file has no line for its end, so its last two steps must be equally long.
        if let [.., (before, _), (last, value)] = steps[..]
            && end - last != last - before
        {
            let half = Duration::from_micros((end - last).as_micros().div_ceil(2).max(1));
            steps.push((last + half, value));
            end = last + half * 2;
        }
        if end < MIN_MEAN_STEP * steps.len() as u64 {
            let cause = format!("the samples in {} are under {MIN_MEAN_STEP} apart", source.file);
            return Err(InputError::new(cause, "check the unit of its times"));
        }
        let changes = steps[1..].iter().map(|&(start, value)| (Time::after(start), value));
        Ok(Self { schedule: Schedule::new(steps[0].1, changes), period: end })
    }

    pub fn at(&self, time: Time) -> T {
        self.step_at(time).0
    }

    /// The value and the length of each step.
    pub fn spans(&self) -> impl Iterator<Item = (T, Duration)> {
        (0..self.schedule.steps().len()).map(|index| self.span(index))
    }

    pub(super) fn span(&self, index: usize) -> (T, Duration) {
        let (start, end, value) = self.schedule.step(index);
        (*value, end.min(Time::after(self.period)) - start)
    }

    pub(super) fn period(&self) -> Duration {
        self.period
    }

    /// The value at `time`, and when its step ends.
    pub(super) fn step_at(&self, time: Time) -> (T, Time) {
        let (_, index, into_step) = self.locate(time);
        let (value, length) = self.span(index);
        (value, time + (length - into_step))
    }

    /// The whole periods before `time`, the index of its step, and the time into that step.
    pub(super) fn locate(&self, time: Time) -> (u64, usize, Duration) {
        let (nanos, period) = (time.as_nanos(), self.period.as_nanos());
        let within = Time::from_nanos(nanos % period);
        let index = self.schedule.index_at(within);
        (nanos / period, index, within - self.schedule.steps()[index].0)
    }
}

impl Measured<Duration> {
    /// The time-weighted mean.
    pub fn mean(&self) -> Duration {
        let sum: f64 =
            self.spans().map(|(delay, length)| delay.as_secs_f64() * length.as_secs_f64()).sum();
        Duration::from_secs_f64(sum / self.period.as_secs_f64())
    }
}

impl<T: Quantity> fmt::Display for Measured<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "time,{}", T::HEADER)?;
        for (start, value) in self.schedule.steps() {
            writeln!(f, "{},{value}", *start - Time::ZERO)?;
        }
        Ok(())
    }
}
