//! Executes an evaluation's pending runs. Live runs go in rounds, so that a failing program or an
//! overloaded machine is detected in the first round.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use anyhow::{Result, bail};
use fairshare_measure::Control;
use fairshare_measure::recording::Run;
use fairshare_measure::results::{JOURNAL_FILE, ResultDirectory};
use fairshare_units::Duration;

use super::job::Job;
use super::{Evaluation, warnings};
use crate::executor::{Executor, Outcome, Storage, Task};

/// The time that a live run needs for set-up and saving.
const OVERHEAD: Duration = Duration::from_secs(2);
/// How long a program is run before the evaluation, to catch a command that fails at once.
pub(super) const SMOKE_TEST: Duration = Duration::from_secs(2);

struct Pending {
    job: usize,
    task: Task,
    has_stalled: bool,
}

impl Evaluation {
    /// Ordered by seed, so that an interrupted evaluation has a value for as many checks as possible.
    fn pending(&self) -> Vec<Pending> {
        let mut pending = Vec::new();
        for (index, job) in self.jobs.iter().enumerate() {
            let tasks = job.pending().map(|plan| job.task(plan));
            pending.extend(tasks.map(|task| Pending { job: index, task, has_stalled: false }));
        }
        pending.sort_by_key(|run| run.task.plan.seed);
        pending
    }

    /// The total duration that [`Self::run`] will report as progress.
    pub fn pending_time(&self) -> Duration {
        self.jobs
            .iter()
            .flat_map(Job::pending)
            .fold(Duration::ZERO, |sum, plan| sum + plan.duration)
    }

    fn round_size(&self, pending: &[Pending]) -> usize {
        let plans = Vec::from_iter(pending.iter().map(|run| run.task.plan.clone()));
        let limit = self.options.at_once.filter(|_| self.options.is_live());
        self.options.runner.at_once(&plans).min(limit.unwrap_or(usize::MAX)).max(1)
    }

    /// For a live evaluation: the estimated time left, and the number of concurrent runs.
    pub fn forecast(&self) -> Option<(Duration, usize)> {
        let pending = self.options.is_live().then(|| self.pending())?;
        let size = self.round_size(&pending);
        let before = if self.subject.is_program() { SMOKE_TEST + OVERHEAD } else { Duration::ZERO };
        let rounds = pending.chunks(size).map(|round| round[0].task.plan.duration + OVERHEAD);
        Some((rounds.fold(before, |sum, round| sum + round), size))
    }

    /// Runs until done or stopped, saving each run in `directory` if there is one.
    pub fn run(&mut self, control: &Control, directory: Option<&ResultDirectory>) -> Result<()> {
        let mut pending = self.pending();
        if let Some(run) = pending.iter().find(|run| run.task.plan.programs().next().is_some())
            && let Some(run) = self.run_briefly(&run.task, SMOKE_TEST, control, directory)?
            && let Some(failure) = run.summary.program_failure()
        {
            self.give_up(failure.into())?;
        }
        let size = self.round_size(&pending);
        while !pending.is_empty() && !control.is_stopped() {
            let round = pending.drain(..size.min(pending.len())).collect();
            let stalled = self.run_round(round, control, directory)?;
            pending.splice(..0, stalled);
        }
        Ok(())
    }

    fn executor<'a>(
        &'a mut self,
        control: &Control<'a>,
        directory: Option<&'a ResultDirectory>,
    ) -> Executor<'a> {
        let storage = directory.map(|directory| Storage {
            accepts: |run| warnings::long_stall(run).is_none(),
            ..Storage::new(directory, &mut self.store)
        });
        Executor { runner: &*self.options.runner, control: *control, storage }
    }

    /// Returns the runs to repeat because the router stalled. A second stall of one run is an error.
    fn run_round(
        &mut self,
        round: Vec<Pending>,
        control: &Control,
        directory: Option<&ResultDirectory>,
    ) -> Result<Vec<Pending>> {
        let is_first = self.subject.is_program() && self.jobs[0].runs().is_empty();
        let tasks = Vec::from_iter(round.iter().map(|run| run.task.clone()));
        let (outcomes, ended) = self.executor(control, directory).collect(&tasks);
        let (mut again, mut second_stall) = (Vec::new(), None);
        for (pending, outcome) in round.into_iter().zip(outcomes) {
            match outcome {
                Some(Outcome::Complete(ref run)) if let Some(stall) = warnings::long_stall(run) => {
                    match pending.has_stalled {
                        true => second_stall = Some(stall.clone()),
                        false => again.push(Pending { has_stalled: true, ..pending }),
                    }
                }
                Some(outcome) => self.jobs[pending.job].add(outcome),
                None => {}
            }
        }
        ended?;
        // The first job runs the program alone, so a fault there would recur in every trial.
        let alone = self.jobs[0].runs().first().filter(|_| is_first);
        if let Some(fault) = alone.and_then(|run| warnings::fault(run, self.jobs[0].trial())) {
            // These runs must not be resumed after the program is fixed.
            self.jobs.iter_mut().for_each(|job| job.results.runs.clear());
            directory.map_or(Ok(()), |directory| directory.remove_if_ours(JOURNAL_FILE))?;
            self.give_up(fault)?;
        }
        match second_stall.filter(|_| !control.is_stopped()) {
            Some(stall) => bail!(
                "the machine is too busy: {stall}. Free a core or lower --at-once, and repeat the \
                 command to resume"
            ),
            None => Ok(again),
        }
    }

    /// Runs `task` for only `span`.
    pub(super) fn run_briefly(
        &mut self,
        task: &Task,
        span: Duration,
        control: &Control,
        directory: Option<&ResultDirectory>,
    ) -> Result<Option<Run>> {
        let (stop, micros) = (AtomicBool::new(false), AtomicU64::new(0));
        let progress = |step: Duration| {
            let so_far = micros.fetch_add(step.as_micros(), Relaxed);
            stop.store(so_far >= span.as_micros() || control.is_stopped(), Relaxed);
        };
        let briefly = Control { stop: &stop, progress: &progress };
        let (mut outcomes, ended) =
            self.executor(&briefly, directory).collect(std::slice::from_ref(task));
        match outcomes.pop().flatten() {
            Some(Outcome::Failed(error)) => Err(error),
            Some(Outcome::Complete(run) | Outcome::CutShort(run)) => ended.map(|()| Some(run)),
            None => ended.map(|()| None),
        }
    }

    fn give_up(&mut self, program_fault: String) -> Result<()> {
        bail!("the program cannot be evaluated. {}", self.program_fault.insert(program_fault))
    }
}
