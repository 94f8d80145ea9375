//! For the settings that are stored as an initial value and a list of changes.

use fairshare_units::{Duration, Time};

use super::schedule::Schedule;

pub fn value_at<'a, T>(initial: &'a T, changes: &'a [(Time, T)], time: Time) -> &'a T {
    changes.iter().rfind(|(start, _)| *start <= time).map_or(initial, |(_, value)| value)
}

pub fn set_from<T>(changes: &mut Vec<(Time, T)>, start: Time, value: T) {
    changes.retain(|(other, _)| *other < start);
    changes.push((start, value));
}

pub fn sum(a: &[(Time, Duration)], b: &[(Time, Duration)]) -> Vec<(Time, Duration)> {
    Schedule::<Duration>::from(a.to_vec()).plus(&b.to_vec().into()).steps().to_vec()
}

impl From<Vec<(Time, Duration)>> for Schedule<Duration> {
    fn from(steps: Vec<(Time, Duration)>) -> Self {
        Self::new(steps[0].1, steps.into_iter().skip(1))
    }
}

impl<T: Clone> Schedule<T> {
    pub fn to_parts(&self) -> (T, Vec<(Time, T)>) {
        (self.initial().clone(), self.changes().to_vec())
    }
}
