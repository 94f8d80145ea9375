//! Evaluates a congestion control algorithm by RFC 9743, or an AQM by RFC 7928.
//!
//! A *suite* is a list of checks, each of which reads a metric from some *trials*. A trial is a
//! scenario of `topologies/evaluate/`, run once with the subject and once with a reference
//! algorithm. To add a check, list it in `senders.rs` or `queues.rs`.

mod app_limited;
mod baseline;
mod ci;
mod execute;
mod harm;
mod job;
mod metrics;
mod page;
mod present;
mod queues;
mod saved;
mod senders;
mod subject;
mod suite;
mod verdict;
mod warnings;

use anyhow::Result;
use fairshare_measure::results::RunStore;
use fairshare_scenario::Catalog;

use job::Job;
pub use subject::{Options, Subject};
use suite::{Role, Suite, Trial};

/// A test suite applied to one subject, with the runs completed so far.
pub struct Evaluation {
    subject: Subject,
    options: Options,
    suite: Suite,
    jobs: Vec<Job>,
    /// Unused unless the evaluation has a directory.
    store: RunStore,
    /// Why the program cannot be evaluated, once that is known.
    program_fault: Option<String>,
    baseline: baseline::CaseValues,
}

impl Evaluation {
    /// Validates every run first, so that none is refused minutes into the suite.
    pub fn new(subject: Subject, options: Options, catalog: &Catalog) -> Result<Self> {
        subject.check(&options, catalog)?;
        let mut suite = match subject {
            Subject::Queue(_) => queues::suite(&options),
            _ => senders::suite(subject.is_program(), subject.is_l4s(catalog)),
        };
        if options.is_quick {
            suite.make_quick();
        }
        Self::of_suite(suite, subject, options, catalog)
    }

    fn of_suite(
        suite: Suite,
        subject: Subject,
        options: Options,
        catalog: &Catalog,
    ) -> Result<Self> {
        let mut jobs: Vec<Job> = Vec::new();
        for (trial, role) in suite.trials(&options) {
            if subject.can_run(trial) && !jobs.iter().any(|job| job.serves(trial, role)) {
                let job = Job::new(trial, role, &subject, &options, catalog)?;
                options.runner.check(&job.plans)?;
                job.add_to(&mut jobs);
            }
        }
        let runs = jobs.iter_mut().flat_map(|job| &mut job.is_own);
        options.shard.select(runs, "run")?.into_iter().for_each(|is_own| *is_own = true);
        Ok(Self {
            subject,
            options,
            suite,
            jobs,
            store: RunStore::default(),
            program_fault: None,
            baseline: Default::default(),
        })
    }

    fn job(&self, trial: &Trial, role: Role) -> Option<&Job> {
        self.jobs.iter().find(|job| job.serves(trial, role))
    }

    /// The number of runs in this shard, and the number still pending.
    pub fn counts(&self) -> (usize, usize) {
        let count = |of: fn(&Job) -> usize| self.jobs.iter().map(of).sum();
        (count(|job| job.own_plans().count()), count(|job| job.pending().count()))
    }

    /// The number of runs in all shards, and the number missing here.
    fn total_counts(&self) -> (usize, usize) {
        let all = self.jobs.iter().map(|job| job.plans.len()).sum();
        (all, all - self.jobs.iter().map(|job| job.runs().len()).sum::<usize>())
    }
}
