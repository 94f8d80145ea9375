//! A mean over seeds, with its confidence interval.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Student's t for a two-sided 95% interval, for 1 to 9 degrees of freedom.
const STUDENT_T: [f64; 9] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262];

/// Shown as `0.95 ±0.01`, with the formatter's precision.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub mean: f64,
    /// Half the width of the 95% confidence interval; one value alone gives none.
    pub ci95: Option<f64>,
    pub count: usize,
}

impl Estimate {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        Self::of_seeds(values.into_iter().map(Some))
    }

    /// There is none unless every seed has a value. The seeds that lack one tend to be the worst,
    /// such as those whose transfers did not finish, so a mean of the others would flatter.
    pub fn of_seeds(values: impl IntoIterator<Item = Option<f64>>) -> Option<Self> {
        let (mut moments, mut seeds) = (Moments::default(), 0);
        for value in values {
            moments.extend(value.filter(|value| value.is_finite()));
            seeds += 1;
        }
        moments.estimate_of(seeds)
    }

    /// This mean over a baseline's. The interval takes their errors as independent.
    pub fn relative_to(self, baseline: Self) -> Option<Self> {
        let mean = self.mean / baseline.mean;
        let halves = self.ci95.zip(baseline.ci95);
        let ci95 = halves.map(|(ours, theirs)| ours.hypot(mean * theirs) / baseline.mean);
        mean.is_finite().then_some(Self { mean, ci95, count: self.count.min(baseline.count) })
    }

    /// The same in a larger unit.
    #[must_use]
    pub fn over(self, unit: f64) -> Self {
        Self { mean: self.mean / unit, ci95: self.ci95.map(|half| half / unit), ..self }
    }

    pub fn low(&self) -> f64 {
        self.mean - self.ci95.unwrap_or_default()
    }

    pub fn high(&self) -> f64 {
        self.mean + self.ci95.unwrap_or_default()
    }
}

/// What an [`Estimate`] needs of values that come one at a time.
#[derive(Clone, Default)]
pub(crate) struct Moments {
    pub count: usize,
    sum: f64,
    /// Of the deviations from the mean, by Welford's method.
    squares: f64,
}

impl Moments {
    fn mean(&self) -> f64 {
        self.sum / self.count as f64
    }

    /// There is one only if each of the `seeds` gave a value.
    pub fn estimate_of(&self, seeds: usize) -> Option<Estimate> {
        let freedom = self.count.checked_sub(1).filter(|_| self.count == seeds)?;
        let standard_error = (self.squares / freedom as f64 / self.count as f64).sqrt();
        let ci95 = (freedom > 0).then(|| student_t(freedom) * standard_error);
        Some(Estimate { mean: self.mean(), ci95, count: self.count })
    }
}

impl Extend<f64> for Moments {
    fn extend<I: IntoIterator<Item = f64>>(&mut self, values: I) {
        for value in values {
            let mean_before = if self.count == 0 { value } else { self.mean() };
            self.count += 1;
            self.sum += value;
            self.squares += ((value - mean_before) * (value - self.mean())).max(0.0);
        }
    }
}

fn student_t(freedom: usize) -> f64 {
    // Past the table, Fisher's expansion about the normal quantile is right to three decimals.
    let n = freedom as f64;
    STUDENT_T
        .get(freedom - 1)
        .copied()
        .unwrap_or(1.959_964 + (2.372_272 + (2.822_5 + 2.555_85 / n) / n) / n)
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = f.precision().unwrap_or(3);
        write!(f, "{:.decimals$}", self.mean)?;
        self.ci95.map_or(Ok(()), |half| write!(f, " ±{half:.decimals$}"))
    }
}
