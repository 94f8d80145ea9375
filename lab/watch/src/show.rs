//! The loop that takes the runs forward, keeps their latest frames, and does the page's errands.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use fairshare_measure::{Reading, catch_panic};
use fairshare_study::Runner;
use fairshare_units::{InputError, Time, Value as _};
use serde_json::{Value, json};

use crate::frame::Frame;
use crate::save::{Measured, Snapshot};
use crate::script::{Edit, Fields, Refusal};
use crate::stage::Stage;
use crate::{STEP, Script};

/// A little more than the page's plots hold.
const KEPT_FRAMES: usize = 480;
const SPEEDS: RangeInclusive<f64> = 0.01..=1000.0;
/// A simulation that has fallen further behind than this does not hurry to catch up.
const MOST_ARREARS: Duration = Duration::from_millis(200);
/// How long to wait when there is nothing to do.
const REST: Duration = Duration::from_millis(20);

pub type Errand = Box<dyn FnOnce(&mut Show) + Send>;

#[derive(Clone, Copy)]
pub struct Pace {
    /// Real packets go on, and only the page holds still.
    pub paused: bool,
    pub speed: f64,
    pauses_at: Time,
}

pub struct Show<'a> {
    /// Tells this run from those before a restart.
    pub id: String,
    pub script: Script,
    pub stage: Box<dyn Stage + 'a>,
    pub now: Time,
    pub pace: Pace,
    pub frames: VecDeque<Arc<Frame>>,
    /// One for each set-up, after the first step.
    pub latest: Vec<Reading>,
    /// Why it cannot go on.
    pub ended: Option<String>,
    restarts: bool,
}

impl<'a> Show<'a> {
    pub fn new(script: Script, stage: Box<dyn Stage + 'a>) -> Self {
        let began = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self {
            id: began.as_micros().to_string(),
            script,
            stage,
            now: Time::ZERO,
            pace: Pace { paused: false, speed: 1.0, pauses_at: Time::NEVER },
            frames: VecDeque::new(),
            latest: Vec::new(),
            ended: None,
            restarts: false,
        }
    }

    /// Goes on until `stop` or a restart, and says whether it was the restart.
    pub fn run(mut self, errands: &Receiver<Errand>, stop: &AtomicBool) -> bool {
        let mut due = Instant::now();
        while !stop.load(Ordering::Relaxed) && !self.restarts {
            let now = Instant::now();
            if now >= due {
                due = match self.step() {
                    false => now + REST,
                    true if !self.is_simulated() => now,
                    true => {
                        let begun = now - (now - due).min(MOST_ARREARS);
                        begun + Duration::from(STEP).div_f64(self.pace.speed)
                    }
                };
            }
            let rest = due.saturating_duration_since(Instant::now()).min(REST);
            if let Ok(errand) = errands.recv_timeout(rest) {
                let speed = self.pace.speed;
                errand(&mut self);
                due = if self.pace.speed == speed { due } else { Instant::now() };
            }
        }
        self.restarts
    }

    pub fn is_simulated(&self) -> bool {
        self.script.on == Runner::Sim.name()
    }

    /// Says whether there was a step to take.
    fn step(&mut self) -> bool {
        let duration = self.script.scenario.duration;
        if self.now + STEP > Time::after(duration) {
            self.ended.get_or_insert_with(|| format!("it has reached its limit of {duration}"));
        } else if self.now >= self.pace.pauses_at {
            (self.pace.paused, self.pace.pauses_at) = (true, Time::NEVER);
        }
        if self.ended.is_some() || (self.pace.paused && self.is_simulated()) {
            return false;
        }
        // A user's algorithm may panic.
        let readings = catch_panic(|| self.stage.step()).flatten().unwrap_or_else(|error| {
            self.ended = Some(format!("{error:#}"));
            None
        });
        let Some(readings) = readings else { return false };
        self.now = readings[0].at;
        if self.frames.len() == KEPT_FRAMES {
            self.frames.pop_front();
        }
        let is_own = self.stage.observed().is_some();
        let number_of = |flow| if is_own { flow } else { self.script.number_of[flow] };
        self.frames.push_back(Arc::new(Frame::new(&readings, number_of)));
        self.latest = readings;
        true
    }

    /// The first moment at which a change can still take effect. It is a whole tenth of a second, as
    /// the recorder works out the fair shares of a changing rate for those.
    fn next_moment(&self) -> Result<Time, InputError> {
        let early = || InputError::new("the run is still being set up", "try again in a second");
        let (committed, tenth) =
            (self.stage.committed_until().ok_or_else(early)?, (STEP * 2).as_nanos());
        Ok(Time::from_nanos((committed.as_nanos() / tenth + 1).saturating_mul(tenth)))
    }

    pub fn edit(&mut self, edit: &Edit) -> Result<Value, Refusal> {
        if let Some(why) = &self.ended {
            return Err(InputError::new(format!("the run is over: {why}"), "restart it").into());
        }
        if !matches!(edit, Edit::Set { key, .. } if key.trim().to_lowercase().starts_with("link")) {
            self.refuse_if_own()?;
        }
        let at = self.next_moment()?;
        let amendments = self.script.edit(edit, at)?;
        self.stage.amend(amendments, &self.script.plans);
        let added = matches!(edit, Edit::Add(_)).then_some(self.script.scenario.flows.len());
        Ok(json!({ "at_s": at.as_secs_f64(), "flow": added }))
    }

    pub fn set_pace(&mut self, fields: &Fields) -> Result<Value, Refusal> {
        let mut pace = self.pace;
        for (key, text) in fields {
            self.read_pace(&mut pace, key, text).map_err(|it| Refusal::at(key, it.about(key)))?;
        }
        self.pace = pace;
        Ok(json!({ "at_s": self.now.as_secs_f64() }))
    }

    fn read_pace(&self, pace: &mut Pace, key: &str, text: &str) -> Result<(), InputError> {
        match key {
            "paused" => pace.paused = bool::parse(text)?,
            "speed" | "until" if !self.is_simulated() => {
                return Err(InputError::new("real packets keep their own time", "use `--on sim`"));
            }
            "speed" => {
                pace.speed =
                    Some(f64::parse(text)?).filter(|it| SPEEDS.contains(it)).ok_or_else(|| {
                        let fix = format!("give {} to {}", SPEEDS.start(), SPEEDS.end());
                        InputError::new(format!("{text} is past the limit"), fix)
                    })?;
            }
            "until" => (pace.paused, pace.pauses_at) = (false, Time::after(text.parse()?)),
            _ => return Err(InputError::unknown("key", key, ["paused", "speed", "until"])),
        }
        Ok(())
    }

    pub fn restart(&mut self) -> Result<Value, Refusal> {
        self.refuse_if_own()?;
        self.restarts = true;
        Ok(json!({ "at_s": 0.0 }))
    }

    fn refuse_if_own(&self) -> Result<(), InputError> {
        let (cause, fix) =
            ("the traffic is your own", "change `link.rate`, `link.loss` or `link.queue`");
        self.stage.observed().map_or(Ok(()), |_| Err(InputError::new(cause, fix)))
    }

    pub fn snapshot(&mut self) -> Result<Snapshot, Refusal> {
        if self.now == Time::ZERO {
            return Err(InputError::new("nothing has happened yet", "let it run a little").into());
        }
        let measured = self.stage.measured();
        if matches!(measured, Measured::Runs(_)) {
            self.ended.get_or_insert_with(|| "Save ends a run on real packets".into());
        }
        let script = &self.script;
        let scenario = script.replay(self.now, self.stage.observed().unwrap_or_default());
        Ok(Snapshot { scenario, seed: script.seed, on: script.runner.name(), measured })
    }
}
