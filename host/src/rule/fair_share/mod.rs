//! The Fair-Share rule (`tcp-fs`) and the Fairness rule (`tcp-f`) of Tsioliaridou et al.,
//! "Fast-Fair Handling of Flows".
//!
//! While a queue grows, all flows add window at the same pace, so the slope of a flow's window
//! against its round-trip time is its fair rate. The guards around that formula are ours.

mod samples;

use fairshare_units::{Duration, Time, parameters};

use self::samples::{Sample, Samples};
use super::{Ack, Flow, Response, Rule, Rules, Signal};

parameters! {
    struct FairShareSettings {
        /// How far above the least round-trip time a sample must be to count as queued.
        knee: Duration = "1ms", from "0s" to "1s";
        /// The fewest samples from which to estimate; with fewer, the window is halved.
        samples: u32 = "4", from "4" to "100000";
        /// The estimate stays within this factor of the flow's present part of the pipe.
        clamp: f64 = "2", from "1" to "1000";
    }
}

parameters! {
    struct FairnessSettings {
        /// How far above the least round-trip time a sample must be to count as queued.
        knee: Duration = "1ms", from "0s" to "1s";
        /// The fewest samples from which to estimate; with fewer, the window is halved.
        samples: u32 = "4", from "4" to "100000";
        /// The estimate stays within this factor of the flow's present part of the pipe.
        clamp: f64 = "2", from "1" to "1000";
        /// The change in the estimate, as a part of the last one, that starts a payback.
        change: f64 = "0.1", from "0" to "10";
        /// The largest payback, as a part of the estimate.
        payback: f64 = "1/2", from "0" to "1";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "tcp-fs",
        "Works out its fair window from how the round-trip time grows, and goes there on a signal",
        |settings: &FairShareSettings, _| Ok(Box::new(FairShare::new(settings.clone(), None))),
    );
    rules.add(
        "tcp-f",
        "As tcp-fs, but pays back for one epoch what it had above or below its share",
        |&FairnessSettings { knee, samples, clamp, change, payback }, _| {
            let payback = Payback { change, most: payback, paid_last_epoch: false };
            Ok(Box::new(FairShare::new(FairShareSettings { knee, samples, clamp }, Some(payback))))
        },
    );
}

struct FairShare {
    settings: FairShareSettings,
    samples: Samples,
    /// The latest estimate.
    fair_window: Option<f64>,
    /// Only `tcp-f` has one.
    payback: Option<Payback>,
}

#[derive(Clone, Copy)]
struct Estimate {
    fair_window: f64,
    /// The paper's `u`: how many packets the flow was below its share; negative if above.
    shortfall: f64,
}

impl FairShare {
    fn new(settings: FairShareSettings, payback: Option<Payback>) -> Self {
        Self { settings, samples: Samples::default(), fair_window: None, payback }
    }

    fn estimate(&self, flow: &Flow) -> Option<Estimate> {
        if self.samples.count() < u64::from(self.settings.samples) {
            return None;
        }
        let (a, b) = (self.samples.middle(), self.samples.last_but_one());
        if b.window <= a.window || b.rtt <= a.rtt {
            return None;
        }
        let base_rtt = flow.min_rtt.as_secs_f64();
        let shortfall = (a.rtt * b.window - b.rtt * a.window) / (b.rtt - a.rtt);
        let fair_window = (b.window + shortfall) / b.rtt * base_rtt;
        let (in_pipe, clamp) = (flow.window * base_rtt / b.rtt, self.settings.clamp);
        Some(Estimate {
            fair_window: fair_window.clamp(in_pipe / clamp, in_pipe * clamp),
            shortfall,
        })
    }
}

impl Rule for FairShare {
    fn observe(&mut self, flow: &mut Flow, ack: &Ack) {
        let queued = ack.rtt > flow.min_rtt + self.settings.knee;
        if queued && !flow.in_recovery && !flow.in_slow_start() {
            self.samples.push(Sample { window: ack.window_when_sent, rtt: ack.rtt.as_secs_f64() });
        }
    }

    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window += ack.acked / flow.window;
    }

    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        let estimate = self.estimate(flow);
        self.samples.clear();
        let owed =
            self.payback.as_mut().map_or(0.0, |payback| payback.due(estimate, self.fair_window));
        match estimate {
            Some(Estimate { fair_window, .. }) => {
                flow.window = fair_window + owed;
                self.fair_window = Some(fair_window);
            }
            None => flow.window /= 2.0,
        }
        Response::Reacted
    }

    fn on_timeout(&mut self, _: &mut Flow, _: Time) {
        self.samples.clear();
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Some(window) = self.fair_window {
            report("fair_window_packets", window);
        }
    }
}

struct Payback {
    change: f64,
    most: f64,
    paid_last_epoch: bool,
}

impl Payback {
    /// What to add to the fair window for the epoch that begins now.
    fn due(&mut self, estimate: Option<Estimate>, last_fair_window: Option<f64>) -> f64 {
        let is_news = |estimate: &Estimate| {
            last_fair_window
                .is_none_or(|last| (estimate.fair_window - last).abs() > self.change * last)
        };
        let unsettled = estimate.filter(|estimate| !self.paid_last_epoch && is_news(estimate));
        self.paid_last_epoch = unsettled.is_some();
        unsettled.map_or(0.0, |Estimate { fair_window, shortfall }| {
            shortfall.clamp(-self.most * fair_window, self.most * fair_window)
        })
    }
}
