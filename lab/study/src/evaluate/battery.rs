//! What a battery is made of.

use fairshare_measure::Bound;

use super::figures::Figure;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Subject,
    Reference,
}

pub(super) struct Battery {
    /// Such as `RFC 9743`.
    pub guideline: &'static str,
    /// What the subject is set beside.
    pub reference: &'static str,
    /// The trial that shows how much of the link the subject fills when nothing is in its way.
    pub alone: Option<Trial>,
    pub checks: Vec<Check>,
    pub contests: Vec<Contest>,
    /// The sections that no check is for, and their subjects.
    pub not_covered: &'static [(&'static str, &'static str)],
}

/// A scenario of `topologies/evaluate/`, with changes.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Trial {
    pub scenario: &'static str,
    /// Tells it from the other trials of its scenario, so it is empty only if nothing is changed.
    pub case: String,
    /// In place of the scenario's, for a sender.
    pub queue: Option<&'static str>,
    /// Keys and their values.
    pub changes: Vec<(String, String)>,
    /// Whether the quick form leaves it out.
    pub is_extra: bool,
    /// Whether the subject is to send transfers of a given size.
    pub gives_sizes: bool,
    /// From when the sender is meant to fall silent or give up, so that this is no cause for doubt.
    pub silent_from_s: Option<f64>,
}

impl Trial {
    pub fn of(scenario: &'static str) -> Self {
        Self { scenario, ..Self::default() }
    }

    pub fn case(self, case: impl Into<String>) -> Self {
        Self { case: case.into(), ..self }
    }

    pub fn set(mut self, key: &str, value: impl ToString) -> Self {
        self.changes.push((key.into(), value.to_string()));
        self
    }

    pub fn extra(self, is_extra: bool) -> Self {
        Self { is_extra, ..self }
    }

    /// Its case, or else its scenario.
    pub fn label(&self) -> &str {
        if self.case.is_empty() { self.scenario } else { &self.case }
    }
}

/// A flow named `victim`, without and with a rival.
pub(super) struct Contest {
    pub victim: &'static str,
    /// Such as the buffer, or the rival.
    pub setting: String,
    pub solo: Trial,
    pub shared: Trial,
}

/// One question of the RFC. Its figure is that of the worst of its trials.
pub(super) struct Check {
    pub section: &'static str,
    pub name: &'static str,
    pub figure: Figure,
    pub limits: Limits,
    pub basis: Basis,
    /// The part of the link that a sender must fill by itself, for the trials to put it to the test.
    pub least_load: f64,
    pub trials: Vec<Trial>,
}

/// What the reference has to do with a verdict.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Basis {
    /// Nothing: it is only shown.
    Absolute,
    /// The figure is the subject's over the reference's.
    Ratio,
    /// The same for a part of an equal share, but the reference's counts as at most 1: to leave a
    /// flow an equal share does it no wrong.
    Due,
    /// What fails is only warned of if the reference does about as badly, as on very slow links.
    UnlessReferenceToo,
}

impl Basis {
    pub fn is_ratio(self) -> bool {
        matches!(self, Self::Ratio | Self::Due)
    }
}

/// A check warns if its value misses the first bound, and fails if it misses the second.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub warn: Bound,
    pub fail: Option<Bound>,
}

impl Limits {
    pub const fn at_most(warn: f64, fail: f64) -> Self {
        Self { warn: Bound::AtMost(warn), fail: Some(Bound::AtMost(fail)) }
    }

    pub const fn at_least(warn: f64, fail: f64) -> Self {
        Self { warn: Bound::AtLeast(warn), fail: Some(Bound::AtLeast(fail)) }
    }

    /// For a check that cannot fail.
    pub const fn advise(warn: Bound) -> Self {
        Self { warn, fail: None }
    }

    /// How many times `value` is as bad as `other`.
    pub fn excess(&self, value: f64, other: f64) -> f64 {
        if self.warn.is_upper() { value / other } else { other / value }
    }
}

impl Check {
    pub fn new(
        (section, name): (&'static str, &'static str),
        figure: Figure,
        limits: Limits,
        trials: impl IntoIterator<Item = Trial>,
    ) -> Self {
        let trials = trials.into_iter().collect();
        Self { section, name, figure, limits, basis: Basis::Absolute, least_load: 0.0, trials }
    }

    pub fn basis(self, basis: Basis) -> Self {
        Self { basis, ..self }
    }

    pub fn needs_load(self, least_load: f64) -> Self {
        Self { least_load, ..self }
    }
}

impl Battery {
    /// Makes it the quick form.
    pub fn shorten(&mut self) {
        self.checks.iter_mut().for_each(|check| check.trials.retain(|trial| !trial.is_extra));
        self.contests.retain(|contest| !contest.shared.is_extra);
    }

    /// All that is to run, with repeats.
    pub fn trials(&self, is_quick: bool) -> Vec<(&Trial, Role)> {
        let mut all = Vec::from_iter(self.alone.iter().map(|trial| (trial, Role::Subject)));
        for check in &self.checks {
            let has_reference = !is_quick || check.basis != Basis::Absolute;
            for trial in &check.trials {
                all.push((trial, Role::Subject));
                all.extend(has_reference.then_some((trial, Role::Reference)));
            }
        }
        for trial in self.contests.iter().flat_map(|contest| [&contest.shared, &contest.solo]) {
            all.extend([(trial, Role::Subject), (trial, Role::Reference)]);
        }
        all
    }
}
