//! From runs to verdicts.

use fairshare_measure::{Bound, Estimate};
use serde::Serialize;

use super::battery::{Basis, Check, Role, Trial};
use super::figures::{Figure, UTILIZATION};
use super::job::Job;
use super::{Evaluation, warnings};

/// A subject whose figure is no more times as bad as the reference's does about as badly.
const ABOUT_AS_BAD: f64 = 1.25;

/// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "&str")]
pub(super) enum Verdict {
    Fail,
    Warn,
    NotMeasured,
    Pass,
}

impl Verdict {
    pub const ALL: [Self; 4] = [Self::Fail, Self::Warn, Self::NotMeasured, Self::Pass];

    pub fn words(self) -> &'static str {
        match self {
            Self::Fail => "fail",
            Self::Warn => "warn",
            Self::NotMeasured => "not measured",
            Self::Pass => "pass",
        }
    }
}

impl From<Verdict> for &str {
    fn from(verdict: Verdict) -> Self {
        verdict.words()
    }
}

/// A mean over the seeds, or why there is none.
pub(super) type Reading = Result<Estimate, String>;

/// What a check found in one trial.
pub(super) struct Case<'a> {
    pub trial: &'a Trial,
    pub subject: Reading,
    pub reference: Reading,
    /// What the limits apply to.
    pub figure: Reading,
    /// By the figure alone.
    pub verdict: Verdict,
    /// Whether it would fail, if the reference did not do about as badly.
    pub is_excused: bool,
}

pub(super) struct Finding<'a> {
    pub check: &'a Check,
    pub cases: Vec<Case<'a>>,
    /// Never a pass if there are `doubts`.
    pub verdict: Verdict,
    /// The warnings of the runs behind the verdict, and the cases that it lacks.
    pub doubts: Vec<String>,
    worst: usize,
}

impl Finding<'_> {
    pub fn worst(&self) -> &Case<'_> {
        &self.cases[self.worst]
    }

    /// Whether only its doubts keep it from passing.
    pub fn would_pass(&self) -> bool {
        self.worst().verdict == Verdict::Pass && self.verdict != Verdict::Pass
    }
}

impl Case<'_> {
    /// Whether a limit lies within the figure's confidence interval.
    pub fn is_close(&self, check: &Check) -> bool {
        let mut limits = check.limits.fail.into_iter().chain([check.limits.warn]).map(Bound::value);
        self.figure
            .as_ref()
            .is_ok_and(|it| limits.any(|limit| it.low() < limit && limit < it.high()))
    }

    /// Greater for a figure that is further on the bad side.
    fn badness(&self, check: &Check) -> f64 {
        let limit = check.limits.fail.filter(|_| self.verdict == Verdict::Fail);
        let excess = |it: &Estimate| {
            check.limits.excess(it.mean, limit.unwrap_or(check.limits.warn).value())
        };
        self.figure.as_ref().map_or(f64::NEG_INFINITY, excess)
    }
}

impl Check {
    /// What the limits apply to, for this `reading`.
    pub(super) fn judged(&self, reading: &Reading, reference: &Reading) -> Reading {
        match (self.basis, reference) {
            (Basis::Due, Ok(usual)) if usual.mean >= 1.0 => reading.clone(),
            (Basis::Due | Basis::Ratio, _) => ratio(reading, reference),
            _ => reading.clone(),
        }
    }
}

pub(super) fn ratio(reading: &Reading, baseline: &Reading) -> Reading {
    let ratio = reading.clone()?.relative_to(baseline.clone()?);
    ratio.ok_or_else(|| "The value to compare it with is zero.".into())
}

impl Evaluation {
    /// The worst first, and passes in the RFC's order.
    pub(super) fn findings(&self) -> Vec<Finding<'_>> {
        let mut all: Vec<Finding> = self.battery.checks.iter().map(|it| self.find(it)).collect();
        let section = |it: &Finding| -> Vec<u32> {
            it.check.section.split('.').flat_map(str::parse).collect()
        };
        let badness = |it: &Finding| match it.worst().verdict {
            Verdict::Fail | Verdict::Warn => it.worst().badness(it.check),
            _ => 0.0,
        };
        all.sort_by(|a, b| {
            let by_verdict = a.verdict.cmp(&b.verdict);
            by_verdict.then(badness(b).total_cmp(&badness(a))).then(section(a).cmp(&section(b)))
        });
        all
    }

    /// The names of the checks that fail.
    pub fn failures(&self) -> Vec<&'static str> {
        let failed = self.findings().into_iter().filter(|it| it.verdict == Verdict::Fail);
        failed.map(|finding| finding.check.name).collect()
    }

    pub(super) fn read(&self, figure: &Figure, trial: &Trial, role: Role) -> Reading {
        if !self.subject.can_run(trial) {
            return Err("A program cannot be given the size of a transfer.".into());
        } else if let Some(obstacle) = &self.obstacle {
            return Err(obstacle.clone());
        }
        let job = self.job(trial, role).ok_or("The quick form leaves it out.")?;
        if let Some(error) = job.errors.first().filter(|_| job.runs().is_empty()) {
            return Err(format!("The run of {} failed: {error}", job.name));
        } else if let Some(fault) = job.runs().iter().find_map(|run| warnings::fault(run, trial)) {
            return Err(fault);
        } else if job.runs().is_empty() {
            return Err("The runs have not been done.".into());
        }
        Estimate::of_seeds(job.runs().iter().map(figure.read)).ok_or_else(|| figure.lacking.into())
    }

    /// The part of the link that the subject fills by itself, if it is a sender.
    pub(super) fn load(&self) -> Option<Reading> {
        Some(self.read(&UTILIZATION, self.battery.alone.as_ref()?, Role::Subject))
    }

    fn find<'a>(&'a self, check: &'a Check) -> Finding<'a> {
        let cases: Vec<Case> = check.trials.iter().map(|trial| self.case(check, trial)).collect();
        let rank = |case: &Case| (case.figure.is_err(), case.verdict);
        let worst = (0..cases.len()).min_by(|&a, &b| {
            let (a, b) = (&cases[a], &cases[b]);
            rank(a).cmp(&rank(b)).then(b.badness(check).total_cmp(&a.badness(check)))
        });
        let worst = worst.expect("a check has a trial");
        let (measured, lacking): (Vec<&Case>, _) = cases.iter().partition(|it| it.figure.is_ok());
        let jobs = measured.iter().flat_map(|case| {
            let needs_reference = check.basis.is_ratio() || case.is_excused;
            let roles = [Some(Role::Subject), needs_reference.then_some(Role::Reference)];
            roles.into_iter().filter_map(|role| self.job(case.trial, role?))
        });
        let mut doubts = doubts_of(jobs);
        doubts.extend(lacking.iter().filter(|_| !measured.is_empty()).filter_map(|case| {
            Some(format!("{} is not measured. {}", case.trial.label(), case.figure.as_ref().err()?))
        }));
        let verdict = match cases[worst].verdict {
            Verdict::Pass if !doubts.is_empty() => Verdict::Warn,
            verdict => verdict,
        };
        Finding { check, cases, verdict, doubts, worst }
    }

    fn case<'a>(&self, check: &Check, trial: &'a Trial) -> Case<'a> {
        let [subject, reference] =
            [Role::Subject, Role::Reference].map(|role| self.read(&check.figure, trial, role));
        let figure = match self.load().filter(|_| subject.is_ok() && check.least_load > 0.0) {
            Some(Err(reason)) => Err(reason),
            Some(Ok(load)) if load.mean < check.least_load => Err(format!(
                "By itself it fills only {:.0}% of the link, too little for a test.",
                100.0 * load.mean
            )),
            _ => check.judged(&subject, &reference),
        };
        let misses = |bound: Bound| figure.as_ref().is_ok_and(|value| !bound.is_met_by(*value));
        let is_much_worse_than = |other: &Estimate| {
            figure
                .as_ref()
                .is_ok_and(|value| check.limits.excess(value.mean, other.mean) > ABOUT_AS_BAD)
        };
        let fails = check.limits.fail.is_some_and(misses);
        let is_excused = fails
            && check.basis == Basis::UnlessReferenceToo
            && reference.as_ref().is_ok_and(|reference| !is_much_worse_than(reference));
        let verdict = match figure {
            Err(_) => Verdict::NotMeasured,
            _ if fails && !is_excused => Verdict::Fail,
            _ if misses(check.limits.warn) => Verdict::Warn,
            _ => Verdict::Pass,
        };
        Case { trial, subject, reference, figure, verdict, is_excused }
    }
}

/// The warnings of these jobs, and the runs that they lack. A job may be given more than once.
pub(super) fn doubts_of<'a>(jobs: impl Iterator<Item = &'a Job>) -> Vec<String> {
    let mut jobs: Vec<&Job> = jobs.collect();
    jobs.dedup_by_key(|job| &job.name);
    let mut doubts = warnings::doubts(jobs.iter().copied());
    if jobs.iter().any(|job| job.pending().next().is_some()) {
        doubts.push("Not all of its runs have been done.".into());
    }
    doubts
}
