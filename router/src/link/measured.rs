//! A rate, delay or loss that was measured over time, and is played back for ever.

use std::fmt;
use std::path::Path;

use fairshare_units::{Duration, InputError, Time};

use super::ping;
use super::quantity::Quantity;
use super::samples::{self, Samples};
use super::source::Source;

/// A link walks through every step that a packet spans, so finer steps would stall it.
const MIN_MEAN_STEP: Duration = Duration::from_micros(10);

/// Values that each hold until the next. After the last they repeat.
/// Its `Display` is the text of a file that needs no layout.
#[derive(Clone, Debug, PartialEq)]
pub struct Measured<T> {
    /// When each step begins, from zero up, and last when the period ends.
    edges: Vec<Duration>,
    values: Vec<T>,
}

impl<T: Quantity> Measured<T> {
    /// The `path` may end in a layout, as in `pings.txt:unit=ms,every=10ms`.
    pub fn load(path: &Path) -> Result<Self, InputError> {
        Self::read(&Source::open(path)?)
    }

    /// Reads the `text` of `file`, which must name its own columns and units.
    pub fn parse(file: &str, text: &str) -> Result<Self, InputError> {
        Self::read(&Source::new(file, text))
    }

    pub(super) fn read(source: &Source) -> Result<Self, InputError> {
        let Samples { mut steps, mut end } = read_samples::<T>(source)?;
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
        let (mut edges, values): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
        edges.push(end);
        Ok(Self { edges, values })
    }

    pub fn at(&self, time: Time) -> T {
        self.step_at(time).0
    }

    /// Each value, and how long it lasts.
    pub fn spans(&self) -> impl Iterator<Item = (T, Duration)> {
        self.values
            .iter()
            .zip(self.edges.windows(2))
            .map(|(value, ends)| (*value, ends[1] - ends[0]))
    }

    pub fn period(&self) -> Duration {
        self.edges[self.values.len()]
    }

    /// The value at `time`, and when its step ends.
    pub(super) fn step_at(&self, time: Time) -> (T, Time) {
        let (_, step, into_step) = self.locate(time);
        (self.values[step], time + (self.edges[step + 1] - self.edges[step] - into_step))
    }

    /// The whole periods before `time`, the step that it lies in, and how far into that step.
    pub(super) fn locate(&self, time: Time) -> (u64, usize, Duration) {
        let (nanos, period) = (time.as_nanos(), self.period().as_nanos());
        let within = Duration::from_nanos(nanos % period);
        let step = self.edges.partition_point(|edge| *edge <= within) - 1;
        (nanos / period, step, within - self.edges[step])
    }

    pub(super) fn value(&self, step: usize) -> T {
        self.values[step]
    }
}

fn read_samples<T: Quantity>(source: &Source) -> Result<Samples<T>, InputError> {
    if super::iperf::is_report(source) {
        return super::iperf::read(source);
    }
    if ping::is_log(source) { ping::read(source) } else { samples::read_table(source) }
}

impl Measured<Duration> {
    /// The mean over time.
    pub fn mean(&self) -> Duration {
        let sum: f64 =
            self.spans().map(|(delay, lasts)| delay.as_secs_f64() * lasts.as_secs_f64()).sum();
        Duration::from_secs_f64(sum / self.period().as_secs_f64())
    }
}

impl<T: Quantity> fmt::Display for Measured<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "time,{}", T::HEADER)?;
        self.edges
            .iter()
            .zip(&self.values)
            .try_for_each(|(time, value)| writeln!(f, "{time},{value}"))
    }
}
