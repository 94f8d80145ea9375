//! The Fair-Share (`tcp-fs`) and Fairness (`tcp-f`) algorithms of Tsioliaridou et al., "Fast-Fair
//! Handling of Flows".
//!
//! While a queue builds, all flows increase cwnd at the same rate, so the slope of a flow's cwnd
//! against its RTT is its fair rate. The guards around that formula are not in the paper.

mod samples;

use fairshare_units::{Duration, Time, parameters};

use self::samples::{Sample, Samples};
use super::{Ack, Flow, Response, Rule, Rules, Signal};

parameters! {
    struct FairShareSettings {
        /// The queueing delay above the minimum RTT from which a sample is used.
        knee: Duration = "1ms", from "0s" to "1s";
        /// The minimum number of samples for an estimate; with fewer, cwnd is halved.
        samples: u32 = "4", from "4" to "100000";
        /// The estimate stays within this factor of the flow's current share of the BDP.
        clamp: f64 = "2", from "1" to "1000";
    }
}

parameters! {
    struct FairnessSettings {
        /// The queueing delay above the minimum RTT from which a sample is used.
        knee: Duration = "1ms", from "0s" to "1s";
        /// The minimum number of samples for an estimate; with fewer, cwnd is halved.
        samples: u32 = "4", from "4" to "100000";
        /// The estimate stays within this factor of the flow's current share of the BDP.
        clamp: f64 = "2", from "1" to "1000";
        /// The relative change in the estimate that starts a payback.
        change: f64 = "0.1", from "0" to "10";
        /// The maximum payback, as a fraction of the estimate.
        payback: f64 = "1/2", from "0" to "1";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "tcp-fs",
        "Estimates its fair cwnd from the rise in RTT, and sets cwnd to it on congestion",
        |settings: &FairShareSettings, _| Ok(Box::new(FairShare::new(settings.clone(), None))),
    );
    rules.add(
        "tcp-f",
        "Like tcp-fs, but compensates for one epoch for having been above or below its share",
        |&FairnessSettings { knee, samples, clamp, change, payback }, _| {
            let payback = Payback { change, max_fraction: payback, paid_last_epoch: false };
            Ok(Box::new(FairShare::new(FairShareSettings { knee, samples, clamp }, Some(payback))))
        },
    );
}

struct FairShare {
    settings: FairShareSettings,
    samples: Samples,
    /// The latest estimate.
    fair_cwnd: Option<f64>,
    /// Only `tcp-f` has one.
    payback: Option<Payback>,
}

#[derive(Clone, Copy)]
struct Estimate {
    fair_cwnd: f64,
    /// The paper's `u`: how many packets the flow was below its share; negative if above.
    shortfall: f64,
}

impl FairShare {
    fn new(settings: FairShareSettings, payback: Option<Payback>) -> Self {
        Self { settings, samples: Samples::default(), fair_cwnd: None, payback }
    }

    fn estimate(&self, flow: &Flow) -> Option<Estimate> {
        if self.samples.count() < u64::from(self.settings.samples) {
            return None;
        }
        let (a, b) = (self.samples.middle(), self.samples.last_but_one());
        if b.cwnd <= a.cwnd || b.rtt <= a.rtt {
            return None;
        }
        let base_rtt = flow.min_rtt.as_secs_f64();
        let shortfall = (a.rtt * b.cwnd - b.rtt * a.cwnd) / (b.rtt - a.rtt);
        let fair_cwnd = (b.cwnd + shortfall) / b.rtt * base_rtt;
        let (in_pipe, clamp) = (flow.window * base_rtt / b.rtt, self.settings.clamp);
        Some(Estimate { fair_cwnd: fair_cwnd.clamp(in_pipe / clamp, in_pipe * clamp), shortfall })
    }
}

impl Rule for FairShare {
    fn observe(&mut self, flow: &mut Flow, ack: &Ack) {
        let queued = ack.rtt > flow.min_rtt + self.settings.knee;
        if queued && !flow.in_recovery && !flow.in_slow_start() {
            self.samples.push(Sample { cwnd: ack.window_when_sent, rtt: ack.rtt.as_secs_f64() });
        }
    }

    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window += ack.acked / flow.window;
    }

    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        let estimate = self.estimate(flow);
        self.samples.clear();
        let owed =
            self.payback.as_mut().map_or(0.0, |payback| payback.due(estimate, self.fair_cwnd));
        match estimate {
            Some(Estimate { fair_cwnd, .. }) => {
                flow.window = fair_cwnd + owed;
                self.fair_cwnd = Some(fair_cwnd);
            }
            None => flow.window /= 2.0,
        }
        Response::Reacted
    }

    fn on_timeout(&mut self, _: &mut Flow, _: Time) {
        self.samples.clear();
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if let Some(cwnd) = self.fair_cwnd {
            report("fair_window_packets", cwnd);
        }
    }
}

struct Payback {
    change: f64,
    max_fraction: f64,
    paid_last_epoch: bool,
}

impl Payback {
    /// What to add to the fair cwnd for the epoch that begins now.
    fn due(&mut self, estimate: Option<Estimate>, last_fair_cwnd: Option<f64>) -> f64 {
        let has_changed = |estimate: &Estimate| {
            last_fair_cwnd.is_none_or(|last| (estimate.fair_cwnd - last).abs() > self.change * last)
        };
        let unsettled = estimate.filter(|estimate| !self.paid_last_epoch && has_changed(estimate));
        self.paid_last_epoch = unsettled.is_some();
        unsettled.map_or(0.0, |Estimate { fair_cwnd, shortfall }| {
            shortfall.clamp(-self.max_fraction * fair_cwnd, self.max_fraction * fair_cwnd)
        })
    }
}
