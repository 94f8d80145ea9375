//! The loop that advances the runs, keeps their latest frames, and executes the page's commands.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use fairshare_measure::{Reading, catch_panic};
use fairshare_scenario::Execution;
use fairshare_units::{InputError, Time, Value as _};
use serde_json::{Value, json};

use crate::backend::Backend;
use crate::editable::{Edit, EditableScenario, FieldError, Fields};
use crate::frame::{Frame, STEP};
use crate::save::{Measured, Snapshot};

/// A little more than the page's plots hold.
const KEPT_FRAMES: usize = 480;
const SPEEDS: RangeInclusive<f64> = 0.01..=1000.0;
/// A simulation that falls further behind real time than this does not try to catch up.
const MAX_LAG: Duration = Duration::from_millis(200);
const IDLE_WAIT: Duration = Duration::from_millis(20);

pub type SessionCommand = Box<dyn FnOnce(&mut Session) + Send>;

#[derive(Clone, Copy)]
pub struct Pace {
    /// On real packets, this pauses only the display.
    pub paused: bool,
    pub speed: f64,
    pauses_at: Time,
}

pub struct Session<'a> {
    /// Distinguishes this run from those before a restart.
    pub id: String,
    pub editable: EditableScenario,
    pub backend: Box<dyn Backend + 'a>,
    pub now: Time,
    pub pace: Pace,
    pub frames: VecDeque<Arc<Frame>>,
    /// One for each set-up, after the first step.
    pub latest: Vec<Reading>,
    /// Why it has ended.
    pub ended: Option<String>,
    restart_requested: bool,
}

impl<'a> Session<'a> {
    pub fn new(editable: EditableScenario, backend: Box<dyn Backend + 'a>) -> Self {
        let began = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self {
            id: began.as_micros().to_string(),
            editable,
            backend,
            now: Time::ZERO,
            pace: Pace { paused: false, speed: 1.0, pauses_at: Time::NEVER },
            frames: VecDeque::new(),
            latest: Vec::new(),
            ended: None,
            restart_requested: false,
        }
    }

    /// Runs until `stop` or a restart. Returns true for a restart.
    pub fn run(mut self, commands: &Receiver<SessionCommand>, stop: &AtomicBool) -> bool {
        let mut due = Instant::now();
        while !stop.load(Ordering::Relaxed) && !self.restart_requested {
            let now = Instant::now();
            if now >= due {
                due = match self.step() {
                    false => now + IDLE_WAIT,
                    true if !self.is_simulated() => now,
                    true => {
                        let begun = now - (now - due).min(MAX_LAG);
                        begun + Duration::from(STEP).div_f64(self.pace.speed)
                    }
                };
            }
            let rest = due.saturating_duration_since(Instant::now()).min(IDLE_WAIT);
            if let Ok(command) = commands.recv_timeout(rest) {
                let speed = self.pace.speed;
                command(&mut self);
                due = if self.pace.speed == speed { due } else { Instant::now() };
            }
        }
        self.restart_requested
    }

    pub fn is_simulated(&self) -> bool {
        self.backend.execution() == Execution::Simulated
    }

    /// Returns whether it advanced.
    fn step(&mut self) -> bool {
        let duration = self.editable.scenario.duration;
        if self.now + STEP > Time::after(duration) {
            self.ended.get_or_insert_with(|| format!("it has reached its limit of {duration}"));
        } else if self.now >= self.pace.pauses_at {
            (self.pace.paused, self.pace.pauses_at) = (true, Time::NEVER);
        }
        if self.ended.is_some() || (self.pace.paused && self.is_simulated()) {
            return false;
        }
        // A user's algorithm may panic.
        let readings = catch_panic(|| self.backend.step()).flatten().unwrap_or_else(|error| {
            self.ended = Some(format!("{error:#}"));
            None
        });
        let Some(readings) = readings else { return false };
        self.now = readings[0].at;
        if self.frames.len() == KEPT_FRAMES {
            self.frames.pop_front();
        }
        let is_own_traffic = self.backend.observed().is_some();
        let number_of = |flow| if is_own_traffic { flow } else { self.editable.number_of[flow] };
        self.frames.push_back(Arc::new(Frame::new(&readings, number_of)));
        self.latest = readings;
        true
    }

    /// The earliest time at which a change can take effect. It is a multiple of 100 ms, the
    /// resolution at which the recorder computes the fair shares of a changing rate.
    fn next_change_time(&self) -> Result<Time, InputError> {
        let early = || InputError::new("the run is still being set up", "try again in a second");
        let (committed, tenth) =
            (self.backend.committed_until().ok_or_else(early)?, (STEP * 2).as_nanos());
        Ok(Time::from_nanos((committed.as_nanos() / tenth + 1).saturating_mul(tenth)))
    }

    pub fn edit(&mut self, edit: &Edit) -> Result<Value, FieldError> {
        if let Some(why) = &self.ended {
            return Err(InputError::new(format!("the run is over: {why}"), "restart it").into());
        }
        if !matches!(edit, Edit::Set { key, .. } if key.trim().to_lowercase().starts_with("link")) {
            self.refuse_own_traffic()?;
        }
        let at = self.next_change_time()?;
        let amendments = self.editable.edit(edit, at)?;
        self.backend.amend(amendments, &self.editable.plans);
        let added = matches!(edit, Edit::Add(_)).then_some(self.editable.scenario.flows.len());
        Ok(json!({ "at_s": at.as_secs_f64(), "flow": added }))
    }

    pub fn set_pace(&mut self, fields: &Fields) -> Result<Value, FieldError> {
        let mut pace = self.pace;
        for (key, text) in fields {
            self.read_pace(&mut pace, key, text)
                .map_err(|error| FieldError::at(key, error.about(key)))?;
        }
        self.pace = pace;
        Ok(json!({ "at_s": self.now.as_secs_f64() }))
    }

    fn read_pace(&self, pace: &mut Pace, key: &str, text: &str) -> Result<(), InputError> {
        match key {
            "paused" => pace.paused = bool::parse(text)?,
            "speed" | "until" if !self.is_simulated() => {
                return Err(InputError::new("real packets run in real time", "use `--on sim`"));
            }
            "speed" => {
                pace.speed = Some(f64::parse(text)?)
                    .filter(|speed| SPEEDS.contains(speed))
                    .ok_or_else(|| {
                        let fix = format!("give {} to {}", SPEEDS.start(), SPEEDS.end());
                        InputError::new(format!("{text} is out of range"), fix)
                    })?;
            }
            "until" => (pace.paused, pace.pauses_at) = (false, Time::after(text.parse()?)),
            _ => return Err(InputError::unknown("key", key, ["paused", "speed", "until"])),
        }
        Ok(())
    }

    pub fn restart(&mut self) -> Result<Value, FieldError> {
        self.refuse_own_traffic()?;
        self.restart_requested = true;
        Ok(json!({ "at_s": 0.0 }))
    }

    fn refuse_own_traffic(&self) -> Result<(), InputError> {
        let (cause, fix) =
            ("the traffic is your own", "change `link.rate`, `link.loss` or `link.queue`");
        self.backend.observed().map_or(Ok(()), |_| Err(InputError::new(cause, fix)))
    }

    pub fn snapshot(&mut self) -> Result<Snapshot, FieldError> {
        if self.now == Time::ZERO {
            return Err(InputError::new("nothing has happened yet", "let it run a little").into());
        }
        let measured = self.backend.measured();
        if matches!(measured, Measured::Runs(_)) {
            self.ended.get_or_insert_with(|| "Save ends a run on real packets".into());
        }
        let editable = &self.editable;
        let scenario = editable.replay(self.now, self.backend.observed().unwrap_or_default());
        Ok(Snapshot { scenario, seed: editable.seed, on: editable.runner.name(), measured })
    }
}
