//! The set-ups on real packets, each in a private network.

use anyhow::Result;
use fairshare_measure::Reading;
use fairshare_measure::recording::Run;
use fairshare_scenario::plan::{Amendment, Plan};
use fairshare_testbed::veth::Steered;
use fairshare_units::{Diagnostic, Time};

use crate::STEP;
use crate::history::History;
use crate::save::Measured;
use crate::stage::Stage;

pub struct Live {
    runs: Vec<LiveRun>,
    /// Once the runs have ended: what they measured, or why they failed.
    outcome: Option<Result<Vec<Run>>>,
}

struct LiveRun {
    handle: Steered,
    /// For the next step, while it waits for the other runs' readings.
    reading: Option<Reading>,
    history: History,
}

impl LiveRun {
    fn read(&mut self) -> Result<()> {
        self.reading = self.handle.next_reading()?.inspect(|reading| self.history.add(reading));
        Ok(())
    }

    fn finish(mut self) -> Result<Run> {
        let run = self.handle.finish(|reading| self.history.add(reading))?;
        Ok(Run { series: self.history.series(), ..run })
    }
}

impl Live {
    pub fn new(plans: &[Plan]) -> Self {
        let start = |plan: &Plan| LiveRun {
            handle: Steered::start(plan.clone(), STEP),
            reading: None,
            history: History::new(),
        };
        Self { runs: plans.iter().map(start).collect(), outcome: None }
    }

    fn end(&mut self) -> &Result<Vec<Run>> {
        self.runs.iter().for_each(|run| run.handle.stop());
        self.outcome.get_or_insert_with(|| self.runs.drain(..).map(LiveRun::finish).collect())
    }
}

impl Stage for Live {
    fn step(&mut self) -> Result<Option<Vec<Reading>>> {
        let mut behind = self.runs.iter_mut().filter(|run| run.reading.is_none());
        if let Err(why) = behind.try_for_each(LiveRun::read) {
            // The others must not go on unread.
            self.runs.clear();
            self.outcome = Some(Err(anyhow::anyhow!("{why:#}")));
            return Err(why);
        }
        let is_whole = self.runs.iter().all(|run| run.reading.is_some());
        Ok(is_whole.then(|| self.runs.iter_mut().filter_map(|run| run.reading.take()).collect()))
    }

    fn measured(&mut self) -> Measured {
        match self.end() {
            Ok(runs) => Measured::Runs(runs.clone()),
            Err(why) => Measured::Lost(format!("{why:#}")),
        }
    }

    fn committed_until(&self) -> Option<Time> {
        self.runs
            .iter()
            .try_fold(Time::ZERO, |latest, run| Some(run.handle.committed_until()?.max(latest)))
    }

    fn amend(&mut self, amendments: Vec<Amendment>, _: &[Plan]) {
        self.runs.iter().zip(amendments).for_each(|(run, amendment)| run.handle.amend(amendment));
    }

    /// The runs share the machine, and would say the same with other figures.
    fn warnings(&self) -> Vec<Diagnostic> {
        self.runs.iter().map(|run| run.handle.warnings()).max_by_key(Vec::len).unwrap_or_default()
    }
}
