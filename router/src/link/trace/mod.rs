//! Traces: a link's capacity, delay or loss over time, as a file gives it.

mod mahimahi;
mod series;

use std::fmt;
use std::path::Path;

use fairshare_units::{Duration, InputError, Rate, Time};

use super::reader::Source;
pub(super) use mahimahi::{Mahimahi, TraceCursor};
pub use series::Measured;

/// A link's capacity over time, which repeats. Its `Display` is the text of a file.
#[derive(Clone, Debug, PartialEq)]
pub enum Trace {
    Mahimahi(Mahimahi),
    Rates(RateTrace),
}

impl Trace {
    /// The `path` may end in options, as in `lte.log:unit=Mbit`.
    pub fn load(path: &Path) -> Result<Self, InputError> {
        Self::read(&Source::open(path)?)
    }

    /// Parses the `text` of `file`. It is a Mahimahi trace if its first line is an integer.
    pub fn parse(file: &str, text: &str) -> Result<Self, InputError> {
        Self::read(&Source::new(file, text))
    }

    pub(super) fn read(source: &Source) -> Result<Self, InputError> {
        if Mahimahi::detect(source)? {
            Mahimahi::read(source).map(Self::Mahimahi)
        } else {
            RateTrace::read(source).map(Self::Rates)
        }
    }

    pub fn mean_rate(&self) -> Rate {
        match self {
            Self::Mahimahi(mahimahi) => mahimahi.mean_rate(),
            Self::Rates(rates) => rates.mean_rate(),
        }
    }

    pub(super) fn bytes_before(&self, time: Time) -> f64 {
        match self {
            Self::Mahimahi(mahimahi) => mahimahi.bytes_before(time),
            Self::Rates(rates) => rates.bytes_before(time),
        }
    }

    /// The rate at `now`, and when it next changes. For a Mahimahi trace, it is the recent mean.
    pub(super) fn rate_at(&self, now: Time) -> (Rate, Time) {
        const WINDOW: Duration = Duration::from_millis(100);
        let mahimahi = match self {
            Self::Mahimahi(mahimahi) => mahimahi,
            Self::Rates(trace) => return trace.rates.step_at(now),
        };
        let from = now - WINDOW;
        let bytes = mahimahi.bytes_before(from + WINDOW) - mahimahi.bytes_before(from);
        (Rate::from_bps((8.0 * bytes / WINDOW.as_secs_f64()).round() as u64), now + WINDOW / 10)
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mahimahi(mahimahi) => mahimahi.fmt(f),
            Self::Rates(trace) => trace.rates.fmt(f),
        }
    }
}

/// Rates, each of which holds until the next.
#[derive(Clone, Debug, PartialEq)]
pub struct RateTrace {
    rates: Measured<Rate>,
    /// The bytes sent before each step, followed by those of a whole period.
    totals: Vec<f64>,
}

impl RateTrace {
    fn read(source: &Source) -> Result<Self, InputError> {
        let rates = Measured::<Rate>::read(source)?;
        let mut totals = vec![0.0];
        for (rate, length) in rates.spans() {
            totals.push(totals[totals.len() - 1] + rate.bytes_per_sec() * length.as_secs_f64());
        }
        let trace = Self { rates, totals };
        if trace.mean_rate().bps() < 1000 {
            return Err(InputError::new(
                format!("the trace {} sends only {}/s on average", source.file, trace.mean_rate()),
                "check the unit of its rates",
            ));
        }
        Ok(trace)
    }

    fn bytes_per_period(&self) -> f64 {
        self.totals[self.totals.len() - 1]
    }

    fn mean_rate(&self) -> Rate {
        let bps = 8.0 * self.bytes_per_period() / self.rates.period().as_secs_f64();
        Rate::from_bps(bps.round() as u64)
    }

    fn bytes_before(&self, time: Time) -> f64 {
        let (periods, step, into_step) = self.rates.locate(time);
        let in_step = self.rates.span(step).0.bytes_per_sec() * into_step.as_secs_f64();
        periods as f64 * self.bytes_per_period() + self.totals[step] + in_step
    }
}
