//! A claim, the tests that it must pass, and the verdict that follows from them.

use fairshare_measure::{Bound, Estimate};
use serde::{Serialize, Serializer};

use super::sample::Sample;

/// The decimal places that show `digits` significant digits of `value`, up to four.
fn decimals(value: f64, digits: i32) -> usize {
    (f64::from(digits - 1) - value.abs().log10().floor()).clamp(0.0, 4.0) as usize
}

fn round(value: f64, decimals: usize) -> f64 {
    let scale = 10f64.powi(decimals as i32);
    // Adding zero turns −0 into 0.
    (value * scale).round() / scale + 0.0
}

/// Formats `value` with at most four significant digits and three decimals, without trailing zeros.
pub(super) fn short(value: f64) -> String {
    round(value, decimals(value, 4).min(3)).to_string()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Reproduced,
    SameTrend,
    NotReproduced,
}

impl Verdict {
    pub const ALL: [Self; 3] = [Self::Reproduced, Self::SameTrend, Self::NotReproduced];

    pub fn words(self) -> &'static str {
        match self {
            Self::Reproduced => "reproduced",
            Self::SameTrend => "same trend",
            Self::NotReproduced => "not reproduced",
        }
    }
}

/// A bound, and whether it was met.
#[derive(Clone, Debug, Serialize)]
struct Check {
    must_be: String,
    passed: bool,
}

impl Check {
    fn of(ours: Option<Estimate>, test: Bound) -> Self {
        Self {
            must_be: test.describe(short),
            passed: ours.is_some_and(|ours| test.is_met_by(ours)),
        }
    }
}

/// One measured value of a claim, with its tests.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Reading {
    #[serde(rename = "measure")]
    pub metric: String,
    ours: Option<Estimate>,
    test: Option<Check>,
    trend: Option<Check>,
    /// A test of our explanation. It does not affect the verdict.
    cause: Option<Check>,
}

impl Reading {
    pub fn ours(&self) -> String {
        match self.ours {
            None => "no value".into(),
            Some(Estimate { mean, ci95: None, .. }) => short(mean),
            Some(Estimate { mean, ci95: Some(half), .. }) => {
                let places = decimals(mean, 4).min(decimals(half, 2));
                format!("{:.places$} ±{half:.places$}", round(mean, places))
            }
        }
    }

    /// Its tests and their results, as text.
    pub fn tests(&self) -> String {
        let words = |(purpose, check): (&str, &Option<Check>)| {
            let Check { must_be, passed } = check.as_ref()?;
            Some(format!("{purpose}{must_be}: {}", if *passed { "yes" } else { "no" }))
        };
        let tests = [("", &self.test), ("trend, ", &self.trend), ("cause, ", &self.cause)];
        tests.into_iter().filter_map(words).collect::<Vec<_>>().join("; ")
    }
}

#[derive(Clone, Debug)]
pub(super) struct Claim {
    pub statement: String,
    /// Where the paper states it. A claim with no section is derived by us.
    pub section: Option<&'static str>,
    /// The paper's value, if it gives one.
    pub paper: Option<String>,
    readings: Vec<Reading>,
    /// The same claim under each variant of the guessed settings.
    pub variants: Vec<(&'static str, Claim)>,
    reason: Option<&'static str>,
}

impl Claim {
    /// A claim that is derived by us.
    pub fn new(statement: impl Into<String>) -> Self {
        Self {
            statement: statement.into(),
            section: None,
            paper: None,
            readings: Vec::new(),
            variants: Vec::new(),
            reason: None,
        }
    }

    /// A claim that the paper makes in this section.
    pub fn stated(section: &'static str, statement: impl Into<String>) -> Self {
        Self { section: Some(section), ..Self::new(statement) }
    }

    pub fn paper(self, value: impl ToString) -> Self {
        Self { paper: Some(value.to_string()), ..self }
    }

    /// Adds a test. The claim is reproduced if all such tests pass.
    pub fn needs(self, metric: impl Into<String>, sample: Sample, test: Bound) -> Self {
        self.shows(metric, sample)
            .on_last(|reading| reading.test = Some(Check::of(reading.ours, test)))
    }

    /// The same test for each of several labelled samples.
    pub fn needs_each(self, metric: &str, samples: Vec<(String, Sample)>, test: Bound) -> Self {
        samples.into_iter().fold(self, |claim, (label, sample)| {
            claim.needs(format!("{metric}, {label}"), sample, test)
        })
    }

    /// Adds a trend test. A claim that is not reproduced has the same trend if all of these pass.
    pub fn trend(self, metric: impl Into<String>, sample: Sample, test: Bound) -> Self {
        self.shows(metric, sample).or_trend(test)
    }

    /// A test of the trend, on the reading that was added last.
    pub fn or_trend(self, test: Bound) -> Self {
        self.on_last(|reading| reading.trend = Some(Check::of(reading.ours, test)))
    }

    /// Adds a value that helps to explain the verdict, but does not affect it.
    pub fn shows(mut self, metric: impl Into<String>, sample: Sample) -> Self {
        let (metric, ours) = (metric.into(), sample.estimate());
        self.readings.push(Reading { metric, ours, test: None, trend: None, cause: None });
        self
    }

    /// Explains a difference from the paper. It is shown only if the claim is not reproduced.
    pub fn differs_because(self, reason: impl Into<Option<&'static str>>) -> Self {
        Self { reason: reason.into(), ..self }
    }

    /// Adds a test of that explanation, shown under the same condition.
    pub fn cause(self, metric: impl Into<String>, sample: Sample, test: Bound) -> Self {
        self.shows(metric, sample)
            .on_last(|reading| reading.cause = Some(Check::of(reading.ours, test)))
    }

    pub fn reason(&self) -> Option<&'static str> {
        self.reason.filter(|_| self.verdict() != Verdict::Reproduced)
    }

    /// Whether the reason has tests, and passed them all.
    pub fn cause_holds(&self) -> bool {
        self.all_pass(|reading| &reading.cause)
    }

    pub fn readings(&self) -> impl Iterator<Item = &Reading> {
        let differs = self.verdict() != Verdict::Reproduced;
        self.readings.iter().filter(move |reading| differs || reading.cause.is_none())
    }

    /// The readings that decide whether it is reproduced.
    pub fn deciding(&self) -> impl Iterator<Item = &Reading> {
        self.readings.iter().filter(|reading| reading.test.is_some())
    }

    pub fn origin(&self) -> &'static str {
        if self.section.is_some() { "stated" } else { "derived" }
    }

    pub fn depends_on_a_guess(&self) -> bool {
        self.variants.iter().any(|(_, other)| other.verdict() != self.verdict())
    }

    fn all_pass(&self, check: fn(&Reading) -> &Option<Check>) -> bool {
        let mut checks = self.readings.iter().flat_map(check).peekable();
        checks.peek().is_some() && checks.all(|check| check.passed)
    }

    pub fn verdict(&self) -> Verdict {
        match (self.all_pass(|reading| &reading.test), self.all_pass(|reading| &reading.trend)) {
            (true, _) => Verdict::Reproduced,
            (false, true) => Verdict::SameTrend,
            (false, false) => Verdict::NotReproduced,
        }
    }

    fn on_last(mut self, change: impl FnOnce(&mut Reading)) -> Self {
        change(self.readings.last_mut().expect("a reading was added"));
        self
    }
}

impl Serialize for Claim {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let variants = self.variants.iter().map(|(variant, claim)| {
            serde_json::json!({
                "guess": variant,
                "readings": Vec::from_iter(claim.deciding()),
                "verdict": claim.verdict().words(),
            })
        });
        let row = serde_json::json!({
            "claim": self.statement,
            "origin": self.origin(),
            "section": self.section,
            "paper": self.paper,
            "readings": Vec::from_iter(self.readings()),
            "verdict": self.verdict().words(),
            "reason": self.reason(),
            "cause_holds": self.reason().map(|_| self.cause_holds()),
            "other_guesses": Vec::from_iter(variants),
            "hangs_on_a_guess": self.depends_on_a_guess(),
        });
        row.serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(values: &[f64]) -> Sample {
        values.iter().copied().map(Some).collect()
    }

    #[test]
    fn a_verdict_needs_every_test_of_its_kind() {
        let verdict = |min: [f64; 3]| {
            Claim::new("")
                .needs("", Sample::exact(1.0), Bound::AtLeast(min[0]))
                .needs("", Sample::exact(1.0), Bound::AtLeast(min[1]))
                .trend("", Sample::exact(1.0), Bound::AtLeast(min[2]))
                .verdict()
        };
        assert_eq!(verdict([1.0, 1.0, 2.0]), Verdict::Reproduced);
        assert_eq!(verdict([1.0, 2.0, 1.0]), Verdict::SameTrend);
        assert_eq!(verdict([2.0, 1.0, 2.0]), Verdict::NotReproduced);
        assert_eq!(Claim::new("").shows("", Sample::exact(1.0)).verdict(), Verdict::NotReproduced);
    }

    #[test]
    fn neither_a_cause_nor_another_guess_changes_a_verdict() {
        let claim = |test: f64, cause: f64| {
            Claim::new("").needs("", Sample::exact(1.0), Bound::AtLeast(test)).cause(
                "",
                Sample::exact(1.0),
                Bound::AtLeast(cause),
            )
        };
        let (held, mut failed) = (claim(1.0, 2.0), claim(2.0, 1.0));
        assert_eq!((held.verdict(), held.readings().count()), (Verdict::Reproduced, 1));
        assert!(failed.cause_holds() && !held.cause_holds() && !Claim::new("").cause_holds());
        failed.variants.push(("", claim(3.0, 1.0)));
        assert!(!failed.depends_on_a_guess());
        failed.variants.push(("", held));
        assert!(failed.depends_on_a_guess());
        assert_eq!((failed.verdict(), failed.readings().count()), (Verdict::NotReproduced, 2));
    }

    #[test]
    fn a_seed_without_a_value_fails_the_test() {
        let claim =
            Claim::new("").needs("", [Some(1.0), None].into_iter().collect(), Bound::AtLeast(0.0));
        assert_eq!(claim.verdict(), Verdict::NotReproduced);
        assert_eq!(claim.readings[0].ours(), "no value");
    }

    #[test]
    fn values_show_no_more_digits_than_they_have() {
        let shown = |values| Claim::new("").shows("", sample(values)).readings[0].ours();
        assert_eq!(shown(&[1.0, 2.0, 3.0]), "2.0 ±2.5");
        assert_eq!(shown(&[99.9023]), "99.9");
        assert_eq!(shown(&[-1e-9]), "0");
    }
}
