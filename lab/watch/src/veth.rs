//! The backend that runs each set-up on real packets, in its own network namespaces.

use anyhow::Result;
use fairshare_measure::Reading;
use fairshare_measure::recording::Run;
use fairshare_scenario::plan::{Amendment, Plan};
use fairshare_testbed::veth::LiveHandle;
use fairshare_units::{Diagnostic, Time};

use crate::backend::Backend;
use crate::frame::STEP;
use crate::history::History;
use crate::save::Measured;

pub struct VethBackend {
    runs: Vec<LiveRun>,
    /// The results, once the runs have ended.
    outcome: Option<Result<Vec<Run>>>,
}

struct LiveRun {
    handle: LiveHandle,
    /// The next step's reading, held until the other runs have theirs.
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

impl VethBackend {
    pub fn new(plans: &[Plan]) -> Self {
        let start = |plan: &Plan| LiveRun {
            handle: LiveHandle::start(plan.clone(), STEP),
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

impl Backend for VethBackend {
    fn step(&mut self) -> Result<Option<Vec<Reading>>> {
        let mut behind = self.runs.iter_mut().filter(|run| run.reading.is_none());
        if let Err(why) = behind.try_for_each(LiveRun::read) {
            // Stop the other runs, whose readings would pile up.
            self.runs.clear();
            self.outcome = Some(Err(anyhow::anyhow!("{why:#}")));
            return Err(why);
        }
        let is_complete = self.runs.iter().all(|run| run.reading.is_some());
        Ok(is_complete.then(|| self.runs.iter_mut().filter_map(|run| run.reading.take()).collect()))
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

    /// The runs share the machine, so their warnings differ only in the numbers.
    fn warnings(&self) -> Vec<Diagnostic> {
        self.runs.iter().map(|run| run.handle.warnings()).max_by_key(Vec::len).unwrap_or_default()
    }
}
