//! Harm, after Ware, Mukerjee, Seshan and Sherry, "Beyond Jain's Fairness Index" (HotNets 2019).
//! If a victim gets `x` alone and `y` beside a rival, the harm is `(x - y) / x` where more is
//! better, and `(y - x) / y` where less is.

use fairshare_measure::Estimate;

use super::Evaluation;
use super::battery::{Contest, Role};
use super::figures::{Figure, VICTIM_RATE, VICTIM_RTT};
use super::verdict::{Reading, doubts_of, ratio};

pub(super) const MEASURES: [&str; 2] = ["throughput", "delay"];

pub(super) struct Harm<'a> {
    pub contest: &'a Contest,
    pub measure: &'static str,
    pub unit: &'static str,
    /// What the victim gets without and with the rival, in the subject's runs.
    pub alone: Reading,
    pub beside: Reading,
    pub subject: Reading,
    pub reference: Reading,
    pub doubts: Vec<String>,
}

/// From 0 for none to 1. A victim that does better than alone has come to no harm.
fn harm(alone: &Reading, beside: &Reading, is_more_better: bool) -> Reading {
    let kept = if is_more_better { ratio(beside, alone) } else { ratio(alone, beside) }?;
    Ok(Estimate { mean: (1.0 - kept.mean).max(0.0), ..kept })
}

impl Evaluation {
    /// Measure by measure, and then victim by victim.
    pub(super) fn harms(&self) -> Vec<Harm<'_>> {
        let measures = MEASURES.into_iter().zip([(&VICTIM_RATE, true), (&VICTIM_RTT, false)]);
        let contests = || self.battery.contests.iter();
        measures.flat_map(|measure| contests().map(move |it| self.harm(it, measure))).collect()
    }

    fn harm<'a>(
        &self,
        contest: &'a Contest,
        (measure, (figure, is_more_better)): (&'static str, (&Figure, bool)),
    ) -> Harm<'a> {
        let (trials, roles) = ([&contest.solo, &contest.shared], [Role::Subject, Role::Reference]);
        let [[alone, beside], usual] =
            roles.map(|role| trials.map(|trial| self.read(figure, trial, role)));
        let jobs = trials.into_iter().flat_map(|trial| roles.map(|role| self.job(trial, role)));
        Harm {
            contest,
            measure,
            unit: figure.unit,
            subject: harm(&alone, &beside, is_more_better),
            reference: harm(&usual[0], &usual[1], is_more_better),
            alone,
            beside,
            doubts: doubts_of(jobs.flatten()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn harm_is_the_part_of_the_better_value_that_is_lost() {
        let of = |alone, beside, is_more_better| {
            let [alone, beside] = [alone, beside].map(|it| Ok(Estimate::of([it]).unwrap()));
            harm(&alone, &beside, is_more_better).unwrap().mean
        };
        assert_eq!(of(8.0, 2.0, true), 0.75);
        assert_eq!(of(8.0, 0.0, true), 1.0);
        assert_eq!(of(50.0, 200.0, false), 0.75);
        assert_eq!(of(50.0, 40.0, false), 0.0);
    }
}
