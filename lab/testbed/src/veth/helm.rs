//! The hosts' part in a steered run: flows that are added and stopped on the way.

use std::collections::{BTreeMap, VecDeque};
use std::sync::mpsc::{Receiver, Sender};

use anyhow::Result;
use fairshare_measure::Recorder;
use fairshare_scenario::plan::{Amendment, PlannedFlow};
use fairshare_units::{Diagnostic, Duration, Time};
use tokio::task::AbortHandle;

use super::steered::News;

/// A handshake that came before the router knew its port would see no delay.
const ROUTER_TAKES: Duration = Duration::from_millis(130);
const MOST_MISHAPS: usize = 4;

pub(super) struct Helm {
    amendments: Receiver<Amendment>,
    tell: Sender<News>,
    /// Each with the time from which it may shake hands.
    waiting: VecDeque<(Time, u32, PlannedFlow)>,
    running: BTreeMap<u32, AbortHandle>,
    stops: BTreeMap<u32, Time>,
    mishaps: Vec<Diagnostic>,
    next_review: Time,
}

impl Helm {
    /// How often the warnings are brought up to date.
    pub const REVIEW: Duration = Duration::from_secs(2);

    pub fn new(amendments: Receiver<Amendment>, tell: Sender<News>) -> Self {
        let (waiting, running, stops, mishaps) = Default::default();
        let next_review = Time::after(Self::REVIEW);
        Self { amendments, tell, waiting, running, stops, mishaps, next_review }
    }

    /// Takes up what has been asked for, and ends the flows whose time has come.
    pub fn steer(&mut self, now: Time, recorder: &mut Recorder) {
        for amendment in self.amendments.try_iter() {
            recorder.amend(&amendment);
            self.stops.extend(amendment.stopped);
            let added = amendment.added.into_iter();
            self.waiting.extend(added.map(|(number, flow)| (now + ROUTER_TAKES, number, flow)));
        }
        self.running.retain(|number, task| {
            if self.stops.get(number).is_some_and(|stop| *stop <= now) {
                task.abort();
            }
            !task.is_finished()
        });
    }

    /// The next added flow that may shake hands.
    pub fn next_flow(&mut self, now: Time) -> Option<(u32, PlannedFlow)> {
        let (_, number, flow) = self.waiting.pop_front_if(|(from, ..)| *from <= now)?;
        Some((number, flow))
    }

    /// Takes the task of any flow, to end it when it is to stop.
    pub fn hold(&mut self, number: u32, start: Time, task: AbortHandle) {
        if self.stops.get(&number).is_some_and(|stop| *stop <= start) {
            task.abort();
        }
        self.running.insert(number, task);
    }

    /// Now and then, tells what `look` finds: whether the hosts keep up, and the mishaps that are new.
    pub fn review(
        &mut self,
        now: Time,
        look: impl FnOnce() -> Result<(Option<Diagnostic>, Vec<Diagnostic>)>,
    ) -> Result<()> {
        if now >= self.next_review {
            self.next_review = now + Self::REVIEW;
            let (behind, mut new) = look()?;
            new.retain(|mishap| !self.mishaps.contains(mishap));
            self.mishaps.extend(new.into_iter().take(MOST_MISHAPS - self.mishaps.len()));
            let _ = self
                .tell
                .send(News::HostWarnings(behind.into_iter().chain(self.mishaps.clone()).collect()));
        }
        Ok(())
    }
}
