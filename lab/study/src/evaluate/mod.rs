//! Judges a sender by RFC 9743, or a queue by RFC 7928.
//!
//! A *battery* is a list of checks, each of which reads a figure from some *trials*. A trial is a
//! scenario of `topologies/evaluate/`, run with the subject and with a reference in its place. To
//! add a check, list it in `senders.rs` or `queues.rs`.

mod battery;
mod execute;
mod figures;
mod harm;
mod job;
mod page;
mod present;
mod queues;
mod saved;
mod senders;
mod subject;
mod verdict;
mod warnings;

use anyhow::Result;
use fairshare_measure::results::RunStore;
use fairshare_scenario::Catalog;

use battery::{Battery, Role, Trial};
use job::Job;
pub use subject::{Options, Subject};

/// A battery for one subject, with the runs that it has so far.
pub struct Evaluation {
    subject: Subject,
    options: Options,
    battery: Battery,
    jobs: Vec<Job>,
    /// That of its directory, if it has one.
    store: RunStore,
    /// Why the program cannot be evaluated, once that is known.
    obstacle: Option<String>,
}

impl Evaluation {
    /// Checks every run, so that none is refused minutes into the battery.
    pub fn new(subject: Subject, options: Options, catalog: &Catalog) -> Result<Self> {
        subject.check(&options, catalog)?;
        let mut battery = match subject {
            Subject::Queue(_) => queues::battery(&options),
            _ => senders::battery(),
        };
        if options.is_quick {
            battery.shorten();
        }
        let mut jobs: Vec<Job> = Vec::new();
        for (trial, role) in battery.trials(options.is_quick) {
            if subject.can_run(trial) && !jobs.iter().any(|job| job.serves(trial, role)) {
                let job = Job::new(trial, role, &subject, &options, catalog)?;
                options.runner.check(&job.plans)?;
                job.add_to(&mut jobs);
            }
        }
        Ok(Self { subject, options, battery, jobs, store: RunStore::default(), obstacle: None })
    }

    fn job(&self, trial: &Trial, role: Role) -> Option<&Job> {
        self.jobs.iter().find(|job| job.serves(trial, role))
    }

    /// How many runs the battery has, and how many of them are still to do.
    pub fn counts(&self) -> (usize, usize) {
        let count = |of: fn(&Job) -> usize| self.jobs.iter().map(of).sum();
        (count(|job| job.plans.len()), count(|job| job.pending().count()))
    }
}
