//! What a watched run reports to its handle.

use std::sync::mpsc::Sender;
use std::time::Instant;

use fairshare_measure::recording::Run;
use fairshare_measure::{Monitor, Reading, Recorder};
use fairshare_router::forward::{self, EventFeed, Record, Router};
use fairshare_units::{Diagnostic, Duration, Time};

use crate::records;

/// How often the warnings are updated.
pub const WARNING_INTERVAL: Duration = Duration::from_secs(2);

pub type AmendRouter = Box<dyn Fn(forward::Amendment) + Send>;

pub enum RunEvent {
    Started {
        zero: Instant,
        amend_router: AmendRouter,
    },
    Reading(Box<Reading>),
    /// Replaces the previous list, as does `HostWarnings`.
    RouterWarnings(Vec<Diagnostic>),
    HostWarnings(Vec<Diagnostic>),
    Ended(anyhow::Result<Box<Run>>),
}

pub struct Reporter {
    /// The interval between readings.
    pub step: Duration,
    monitor: Option<Monitor>,
    events: Sender<RunEvent>,
}

impl Reporter {
    pub fn new(step: Duration, events: Sender<RunEvent>) -> Self {
        Self { step, monitor: None, events }
    }

    pub fn begin(&mut self, zero: Instant, router: &Router, recorder: &Recorder) {
        self.monitor = Some(Monitor::new(recorder));
        self.send(RunEvent::Started { zero, amend_router: Box::new(router.amender()) });
    }

    /// Feeds the recorder, and takes a reading at each of the router's queue samples.
    pub fn record(&mut self, feed: &mut EventFeed, router: &Router, recorder: &mut Recorder) {
        let mut updates_warnings = false;
        for record in feed.drain() {
            match (record, &mut self.monitor) {
                (Record::Queue { link: 0, at, .. }, Some(monitor)) if at > Time::ZERO => {
                    let reading = monitor.read(recorder, at);
                    self.send(RunEvent::Reading(Box::new(reading)));
                    updates_warnings |= at.as_nanos().is_multiple_of(WARNING_INTERVAL.as_nanos());
                }
                _ => records::record(record, recorder),
            }
        }
        if updates_warnings {
            let mut warnings = router.totals().warnings();
            warnings.extend(records::missed_records(feed.missed()));
            self.send(RunEvent::RouterWarnings(warnings));
        }
    }

    fn send(&self, event: RunEvent) {
        // If the handle is gone, the run is about to be stopped.
        let _ = self.events.send(event);
    }
}
