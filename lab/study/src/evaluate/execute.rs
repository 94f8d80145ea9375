//! Runs what an evaluation still lacks. Live runs go in turns, and are saved between them, since the
//! work of saving would make other runs late.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use anyhow::{Result, bail};
use fairshare_measure::Control;
use fairshare_measure::recording::Run;
use fairshare_measure::results::Folder;
use fairshare_scenario::plan::Plan;
use fairshare_units::Duration;

use super::job::Job;
use super::{Evaluation, warnings};

/// What a live run takes beyond its duration, to set up and to save.
const OVERHEAD: Duration = Duration::from_secs(2);
/// How long a program is watched before the battery, for a command that fails at once.
const TRYING: Duration = Duration::from_secs(2);

/// A run that is still to do.
struct Task {
    job: usize,
    plan: Plan,
    was_neglected: bool,
}

fn plans_of(tasks: &[Task]) -> Vec<Plan> {
    tasks.iter().map(|task| task.plan.clone()).collect()
}

impl Evaluation {
    /// Seed by seed, so that a battery that is stopped early has a figure for as many checks as can be.
    fn tasks(&self) -> Vec<Task> {
        let mut tasks = Vec::new();
        for (job, pending) in self.jobs.iter().map(Job::pending).enumerate() {
            tasks.extend(pending.cloned().map(|plan| Task { job, plan, was_neglected: false }));
        }
        tasks.sort_by_key(|task| task.plan.seed);
        tasks
    }

    /// What the progress reports of [`Self::run`] will add up to.
    pub fn pending_time(&self) -> Vec<Duration> {
        self.jobs.iter().flat_map(Job::pending).map(|plan| plan.duration).collect()
    }

    fn at_once(&self, tasks: &[Task]) -> usize {
        let most = self.options.at_once.filter(|_| self.options.is_live());
        self.options.runner.at_once(&plans_of(tasks)).min(most.unwrap_or(usize::MAX)).max(1)
    }

    /// How long the rest will take, if it is live, and how many runs go side by side.
    pub fn forecast(&self) -> Option<(Duration, usize)> {
        let tasks = self.options.is_live().then(|| self.tasks())?;
        let at_once = self.at_once(&tasks);
        let trying = if self.subject.is_program() { TRYING + OVERHEAD } else { Duration::ZERO };
        let turns = tasks.chunks(at_once).map(|turn| turn[0].plan.duration + OVERHEAD);
        Some((turns.fold(trying, |sum, turn| sum + turn), at_once))
    }

    /// Runs until done or stopped. With a `folder`, it saves live runs there.
    pub fn run(&mut self, control: &Control, folder: Option<&Folder>) -> Result<()> {
        let mut tasks = self.tasks();
        let folder = folder.filter(|_| self.options.is_live());
        if let Some(folder) = folder {
            tasks
                .iter_mut()
                .for_each(|it| folder.keep_output(&mut it.plan, &self.jobs[it.job].name));
        }
        if let Some(task) = tasks.iter().find(|task| task.plan.programs().next().is_some()) {
            self.try_program(&task.plan, control)?;
        }
        let at_once = self.at_once(&tasks);
        while !tasks.is_empty() && !control.is_stopped() {
            let turn = tasks.drain(..at_once.min(tasks.len())).collect();
            let again = self.take_turn(turn, control, folder)?;
            tasks.splice(..0, again);
        }
        Ok(())
    }

    /// Gives back the runs that the machine neglected. If it does so twice, it is too busy to go on.
    fn take_turn(
        &mut self,
        turn: Vec<Task>,
        control: &Control,
        folder: Option<&Folder>,
    ) -> Result<Vec<Task>> {
        let is_first = self.subject.is_program() && self.jobs[0].runs().is_empty();
        let runs = self.run_plans(&plans_of(&turn), control)?;
        let (mut done, mut again, mut complaint) = (Vec::new(), Vec::new(), None);
        for (task, run) in turn.into_iter().zip(runs).filter_map(|(task, run)| Some((task, run?))) {
            match run.as_ref().ok().and_then(warnings::long_stall) {
                Some(warning) if task.was_neglected => complaint = Some(warning.clone()),
                Some(_) => again.push(Task { was_neglected: true, ..task }),
                None => {
                    self.jobs[task.job].add(&task.plan, run);
                    done.push(task.job);
                }
            }
        }
        // The first job has the program alone. What fails there would fail everywhere.
        let alone = self.jobs[0].runs().first().filter(|_| is_first);
        if let Some(fault) = alone.and_then(|run| warnings::fault(run, self.jobs[0].trial())) {
            // These runs must not be resumed once the program has been mended.
            self.jobs.iter_mut().for_each(|job| job.results.runs.clear());
            self.give_up(fault)?;
        }
        if let Some(folder) = folder {
            done.into_iter().try_for_each(|job| self.jobs[job].save(folder))?;
        }
        match complaint.filter(|_| !control.is_stopped()) {
            Some(warning) => bail!(
                "the machine is too busy: {warning}. Free a core or lower --at-once, and give the \
                 command again to resume"
            ),
            None => Ok(again),
        }
    }

    /// What came of each plan that began.
    fn run_plans(&self, plans: &[Plan], control: &Control) -> Result<Vec<Option<Result<Run>>>> {
        let ended = Vec::from_iter(plans.iter().map(|_| OnceLock::new()));
        self.options.runner.run(plans, control, &|index, run| _ = ended[index].set(run))?;
        Ok(ended.into_iter().map(OnceLock::into_inner).collect())
    }

    fn try_program(&mut self, plan: &Plan, control: &Control) -> Result<()> {
        let (stop, micros) = (AtomicBool::new(false), AtomicU64::new(0));
        let progress = |span: Duration| {
            let so_far = micros.fetch_add(span.as_micros(), Relaxed);
            stop.store(so_far >= TRYING.as_micros() || control.is_stopped(), Relaxed);
        };
        let briefly = Control { stop: &stop, progress: &progress };
        let run =
            self.run_plans(std::slice::from_ref(plan), &briefly)?.pop().flatten().transpose()?;
        let failure = run.as_ref().and_then(|run| run.summary.program_failure());
        failure.map_or(Ok(()), |failure| self.give_up(failure.into()))
    }

    fn give_up(&mut self, obstacle: String) -> Result<()> {
        bail!("the program cannot be evaluated. {}", self.obstacle.insert(obstacle))
    }
}
