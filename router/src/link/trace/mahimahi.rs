//! Mahimahi's link traces.
//!
//! Each line is a delivery opportunity: a millisecond at which the link may send 1500 bytes. A packet
//! may span several, unused bytes are lost, and the trace repeats with its last number as the period.

use std::collections::BTreeMap;
use std::fmt;

use fairshare_units::{Duration, InputError, Rate, Time};

use crate::link::reader::{Header, Source, is_comment};

const OPPORTUNITY_BYTES: u32 = 1500;
const NANOS_PER_MILLI: u64 = 1_000_000;

/// Its `Display` is the file's text.
#[derive(Clone, Debug, PartialEq)]
pub struct Mahimahi {
    /// Never empty or decreasing, and the last is above zero.
    millis: Vec<u32>,
    /// A histogram of the number of opportunities per millisecond, over one period.
    bursts: BTreeMap<u64, u64>,
}

impl Mahimahi {
    /// Whether `source` is a Mahimahi trace. A list of integer rates looks the same, so a file
    /// whose comments mention rates is ambiguous unless `time=ms` or `unit` is given.
    pub fn detect(source: &Source) -> Result<bool, InputError> {
        if entries(source).next().is_some_and(|line| line.parse::<u64>().is_err()) {
            return Ok(false);
        }
        if source.options.given().next().is_some() {
            return Ok(source.options.given().eq([("time", "ms".to_string())]));
        }
        match source
            .text
            .lines()
            .find(|line| is_comment(line) && Header::new(line).could_be::<Rate>())
        {
            Some(comment) => Err(source.error_at(
                comment,
                "the numbers in this file could be rates, or the milliseconds of a Mahimahi trace",
                format!(
                    "for rates, give their unit and interval, as in {}; for Mahimahi's, give {}",
                    source.suggest("unit=Mbit,every=1s"),
                    source.suggest("time=ms")
                ),
            )),
            None => Ok(true),
        }
    }

    pub fn read(source: &Source) -> Result<Self, InputError> {
        const FORM: &str = "a Mahimahi trace has one whole number of milliseconds on each line";
        let file = &source.file;
        let mut millis: Vec<u32> = Vec::new();
        for line in entries(source) {
            let malformed = |cause: String| {
                let as_rates = source.suggest("unit=Mbit,every=1s");
                let fix = format!(
                    "{FORM}, in order. If these are rates, give their unit and interval, as in \
                     {as_rates}"
                );
                source.error_at(line, cause, fix)
            };
            let milli = line
                .parse()
                .map_err(|_| malformed(format!("`{line:.40}` is not a time in a trace")))?;
            if let Some(before) = millis.last().filter(|&&before| milli < before) {
                return Err(malformed(format!("{milli} comes after {before}")));
            }
            millis.push(milli);
        }
        match millis.last() {
            None => Err(InputError::new(format!("the trace {file} is empty"), FORM)),
            Some(0) => Err(InputError::new(
                format!("the trace {file} holds only zeros, so it lasts no time"),
                "end it with its length in milliseconds: 60 lines of `1` are 720Mbit",
            )),
            Some(_) => Ok(Self { bursts: bursts(&millis), millis }),
        }
    }

    pub fn mean_rate(&self) -> Rate {
        Rate::from_bps(
            (self.millis.len() as u64 * u64::from(OPPORTUNITY_BYTES) * 8_000)
                .div_ceil(self.period_millis()),
        )
    }

    /// The maximum that may be sent in one millisecond.
    pub fn largest_burst_bytes(&self) -> u64 {
        self.bursts
            .keys()
            .last()
            .map_or(0, |opportunities| opportunities * u64::from(OPPORTUNITY_BYTES))
    }

    /// The fraction of the capacity that can be used with a backlog of at most `backlog` bytes.
    pub fn usable_fraction(&self, backlog: u64) -> f64 {
        let size = u64::from(OPPORTUNITY_BYTES);
        let usable = self
            .bursts
            .iter()
            .map(|(opportunities, times)| backlog.min(opportunities * size) * times);
        usable.sum::<u64>() as f64 / (self.millis.len() as u64 * size) as f64
    }

    pub fn first_opportunity(&self) -> Duration {
        self.time_of(0) - Time::ZERO
    }

    pub fn bytes_before(&self, time: Time) -> f64 {
        self.opportunities_before(time) as f64 * f64::from(OPPORTUNITY_BYTES)
    }

    fn period_millis(&self) -> u64 {
        u64::from(self.millis[self.millis.len() - 1])
    }

    /// Also the index, counted through all periods, of the first opportunity from `time` on.
    fn opportunities_before(&self, time: Time) -> u64 {
        let Some(last_milli) = time.as_nanos().div_ceil(NANOS_PER_MILLI).checked_sub(1) else {
            return 0;
        };
        let (periods, within) =
            (last_milli / self.period_millis(), last_milli % self.period_millis());
        let in_this_period = self.millis.partition_point(|&milli| u64::from(milli) <= within);
        periods.saturating_mul(self.millis.len() as u64).saturating_add(in_this_period as u64)
    }

    fn time_of(&self, opportunity: u64) -> Time {
        let count = self.millis.len() as u64;
        let milli = (opportunity / count).saturating_mul(self.period_millis())
            + u64::from(self.millis[(opportunity % count) as usize]);
        Time::from_nanos(milli.saturating_mul(NANOS_PER_MILLI))
    }
}

fn entries(source: &Source) -> impl Iterator<Item = &str> {
    source.text.lines().map(str::trim).filter(|line| !line.is_empty() && !is_comment(line))
}

fn bursts(millis: &[u32]) -> BTreeMap<u64, u64> {
    let mut sizes: Vec<usize> = millis.chunk_by(u32::eq).map(<[u32]>::len).collect();
    // The end of one period is the start of the next.
    if millis[0] == 0 {
        let at_the_end = sizes.pop().unwrap_or_default();
        sizes[0] += at_the_end;
    }
    let mut bursts = BTreeMap::new();
    sizes.into_iter().for_each(|size| *bursts.entry(size as u64).or_default() += 1);
    bursts
}

impl fmt::Display for Mahimahi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.millis.iter().try_for_each(|milli| writeln!(f, "{milli}"))
    }
}

/// The first byte of a trace that is still unused.
#[derive(Default)]
pub struct TraceCursor {
    opportunity: u64,
    used: u32,
}

impl TraceCursor {
    /// The times of the first and last opportunity that a packet, ready at `now`, uses.
    pub fn send(&mut self, trace: &Mahimahi, now: Time, size: u32) -> (Time, Time) {
        if trace.time_of(self.opportunity) < now {
            *self = Self { opportunity: trace.opportunities_before(now), used: 0 };
        }
        let (first, through) = (self.opportunity, self.used + size.max(1));
        *self = Self {
            opportunity: first + u64::from(through / OPPORTUNITY_BYTES),
            used: through % OPPORTUNITY_BYTES,
        };
        (trace.time_of(first), trace.time_of(first + u64::from((through - 1) / OPPORTUNITY_BYTES)))
    }
}
