//! Reach: the part of the active flows that one congestion event tells.

use fairshare_units::{Duration, Time};

use super::flows::Flows;

struct CongestionEvent {
    opened: Time,
    ends: Time,
    active: usize,
    told: usize,
}

pub(super) struct Reach {
    event: Option<CongestionEvent>,
    /// How many events have opened, which is also the number of the open one.
    pub events: u64,
    last_told_in: Vec<u64>,
}

impl Reach {
    pub fn new(flows: usize) -> Self {
        Self { event: None, events: 0, last_told_in: vec![0; flows] }
    }

    pub fn ends(&self) -> Time {
        self.event.as_ref().map_or(Time::NEVER, |event| event.ends)
    }

    /// Notes a mark or a drop. If no event is open it opens one, which `lasts` as given.
    pub fn signal(&mut self, at: Time, flow: usize, lasts: Duration, flows: &Flows) {
        let event = self.event.get_or_insert_with(|| {
            self.events += 1;
            CongestionEvent {
                opened: at,
                ends: at + lasts,
                active: flows.competing().len(),
                told: 0,
            }
        });
        if flows.competes_since(flow, event.opened) && self.last_told_in[flow] != self.events {
            self.last_told_in[flow] = self.events;
            event.told += 1;
        }
    }

    /// Ends the open event. Its reach has no value if fewer than two flows were active.
    pub fn close(&mut self) -> Option<f64> {
        let event = self.event.take()?;
        (event.active >= 2 && event.told > 0).then(|| event.told as f64 / event.active as f64)
    }
}
