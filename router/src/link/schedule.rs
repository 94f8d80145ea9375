//! A setting that changes at given times, written `20Mbit, 5Mbit@10s`.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use fairshare_units::{Duration, InputError, Rate, Spec, Time};

/// A step function of time. The first step starts at zero, and the others in increasing order.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Schedule<T = Rate>(Vec<(Time, T)>);

pub type DelaySchedule = Schedule<Duration>;

impl<T> Schedule<T> {
    /// `changes` must be in order of time.
    pub fn new(initial: T, changes: impl IntoIterator<Item = (Time, T)>) -> Self {
        Self([(Time::ZERO, initial)].into_iter().chain(changes).collect())
    }

    /// Appends a change, which must be later than all the others.
    #[must_use]
    pub fn then(mut self, start: Time, value: T) -> Self {
        self.0.push((start, value));
        self
    }

    /// Sets `value` from `start` on, and discards any later changes.
    pub fn set_from(&mut self, start: Time, value: T) {
        self.0.retain(|(other, _)| *other < start);
        self.0.push((start, value));
    }

    pub fn initial(&self) -> &T {
        &self.0[0].1
    }

    pub fn changes(&self) -> &[(Time, T)] {
        &self.0[1..]
    }

    pub fn steps(&self) -> &[(Time, T)] {
        &self.0
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|(_, value)| value)
    }

    #[inline]
    pub fn at(&self, time: Time) -> T
    where
        T: Clone,
    {
        self.0[self.index_at(time)].1.clone()
    }

    /// The index of the step that contains `time`.
    #[inline]
    pub(super) fn index_at(&self, time: Time) -> usize {
        self.0.partition_point(|(start, _)| *start <= time) - 1
    }

    /// The start, end and value of a step. The last step ends at `Time::NEVER`.
    pub(super) fn step(&self, index: usize) -> (Time, Time, &T) {
        let (start, value) = &self.0[index];
        (*start, self.0.get(index + 1).map_or(Time::NEVER, |(next, _)| *next), value)
    }
}

impl Schedule<Rate> {
    pub fn rates(&self) -> impl Iterator<Item = Rate> {
        self.values().copied()
    }

    pub(super) fn bytes_between(&self, from: Time, to: Time) -> f64 {
        (self.index_at(from)..self.0.len())
            .map(|index| self.step(index))
            .take_while(|(start, ..)| *start < to)
            .fold(0.0, |bytes, (start, end, rate)| {
                bytes + (to.min(end) - from.max(start)).as_secs_f64() * rate.bytes_per_sec()
            })
    }
}

impl Schedule<Duration> {
    pub fn shortest(&self) -> Duration {
        self.values().copied().fold(Duration::MAX, Duration::min)
    }

    pub fn longest(&self) -> Duration {
        self.values().copied().fold(Duration::ZERO, Duration::max)
    }

    /// The sum of two delays, which changes whenever either does.
    #[must_use]
    pub fn plus(&self, other: &Self) -> Self {
        let times: BTreeSet<Time> = self.0.iter().chain(&other.0).map(|(time, _)| *time).collect();
        Self(times.into_iter().map(|time| (time, self.at(time) + other.at(time))).collect())
    }
}

impl<T> From<T> for Schedule<T> {
    fn from(constant: T) -> Self {
        Self::new(constant, [])
    }
}

impl<T: Default> Default for Schedule<T> {
    fn default() -> Self {
        T::default().into()
    }
}

/// A setting whose schedule can be parsed.
pub trait Schedulable: FromStr<Err = InputError> {
    /// What error messages call the setting.
    const NOUN: &str;
    const EXAMPLE: &str;
    /// Whether a value may contain commas, as `red:min=5p,max=15p` does.
    const HAS_PARAMETERS: bool = false;

    /// Checks the value that holds until the end of the run.
    fn check_final(&self) -> Result<(), InputError> {
        Ok(())
    }
}

/// A rate of zero is an outage.
impl Schedulable for Rate {
    const NOUN: &str = "rate";
    const EXAMPLE: &str = "20Mbit, 5Mbit@10s";

    fn check_final(&self) -> Result<(), InputError> {
        if self.bps() == 0 {
            return Err(InputError::new(
                "a link that stays at a rate of zero never sends",
                "end with a rate above zero",
            ));
        }
        Ok(())
    }
}

impl Schedulable for Duration {
    const NOUN: &str = "delay";
    const EXAMPLE: &str = "25ms, 50ms@10s";
}

impl Schedulable for Spec {
    const NOUN: &str = "queue";
    const EXAMPLE: &str = "red, egcn@10s";
    const HAS_PARAMETERS: bool = true;
}

impl<T: Schedulable> FromStr for Schedule<T> {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let (noun, example) = (T::NOUN, T::EXAMPLE);
        let malformed = |cause: String| {
            let fix =
                format!("write the first {noun}, then each change with its time: `{example}`");
            Err(InputError::new(cause, fix))
        };
        // A comma between digits is a malformed number, not a list.
        let is_list =
            text.split_once(',').is_some_and(|(first, _)| first.contains(char::is_alphabetic));
        if is_list && !T::HAS_PARAMETERS && !text.contains('@') {
            return malformed(format!("`{}` does not say when the {noun} changes", text.trim()));
        }
        let mut steps: Vec<(Time, T)> = Vec::new();
        for step in split_steps(text) {
            let (value, start) = step.split_once('@').unwrap_or((&step, "0s"));
            let (start, step) = (Time::after(start.parse()?), step.trim());
            match steps.last() {
                None if start > Time::ZERO => {
                    return malformed(format!("`{step}` leaves no {noun} at the start"));
                }
                Some(_) if !step.contains('@') => {
                    return malformed(format!("`{step}` does not say when it starts"));
                }
                Some((previous, _)) if start <= *previous => {
                    return malformed(format!("`{step}` is not later than the previous step"));
                }
                _ => steps.push((start, value.parse()?)),
            }
        }
        steps[steps.len() - 1].1.check_final()?;
        Ok(Self(steps))
    }
}

/// Splits at commas, except those between the parameters of `red:min=5p,max=15p@10s`.
fn split_steps(text: &str) -> Vec<String> {
    if !text.contains('@') {
        return vec![text.into()];
    }
    let mut steps: Vec<String> = Vec::new();
    for piece in text.split(',') {
        let is_parameter = piece.contains('=') && !piece.contains(':');
        match steps.last_mut() {
            Some(step) if is_parameter && !step.contains('@') => *step += &format!(",{piece}"),
            _ => steps.push(piece.into()),
        }
    }
    steps
}

impl<T: fmt::Display> fmt::Display for Schedule<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.initial())?;
        for (start, value) in self.changes() {
            write!(f, ", {value}@{}", *start - Time::ZERO)?;
        }
        Ok(())
    }
}
