//! Vegas (Brakmo and Peterson), as in Linux's net/ipv4/tcp_vegas.c. Once per RTT it estimates from
//! the delay how many packets it has queued, and moves cwnd by one to keep that between `alpha` and
//! `beta`. It responds to marks and losses as Reno does.

use fairshare_units::{Duration, InputError, Time, parameters};

use super::{Ack, Flow, FlowSetup, Response, Rule, Rules, Signal, whole};

/// With fewer RTT samples in a round, all of them may come from delayed ACKs.
const MIN_SAMPLES: u32 = 3;

parameters! {
    struct Settings {
        /// cwnd grows while fewer packets than this are queued.
        alpha: f64 = "2", from "0" to "10000";
        /// cwnd shrinks while more packets than this are queued.
        beta: f64 = "4", from "0" to "10000";
        /// Slow start ends once more packets than this are queued.
        gamma: f64 = "1", from "0" to "10000";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add("vegas", "Delay-based: keeps a few packets queued, as in Linux", build);
}

fn build(settings: &Settings, _: &FlowSetup) -> Result<Box<dyn Rule>, InputError> {
    if settings.alpha > settings.beta {
        return Err(InputError::new("`alpha` is above `beta`", "lower `alpha`, or raise `beta`"));
    }
    Ok(Box::new(Vegas { settings: settings.clone(), round: Round::new(Time::ZERO) }))
}

struct Vegas {
    settings: Settings,
    round: Round,
}

/// Ends when a packet that was sent within it is acknowledged.
struct Round {
    start: Time,
    min_rtt: Duration,
    samples: u32,
}

impl Round {
    fn new(start: Time) -> Self {
        Self { start, min_rtt: Duration::MAX, samples: 0 }
    }
}

impl Vegas {
    fn adjust_cwnd(&mut self, flow: &mut Flow, ack: &Ack) {
        let Settings { alpha, beta, gamma } = self.settings;
        let cwnd = whole(flow.window);
        let slow_start = (flow.window + ack.acked).min(flow.threshold);
        if ack.sent < self.round.start {
            flow.window = flow.window.max(slow_start);
            return;
        }
        let round = std::mem::replace(&mut self.round, Round::new(ack.now));
        let stretch = round.min_rtt.as_secs_f64() / flow.min_rtt.as_secs_f64();
        let queued = whole(cwnd * (stretch - 1.0));
        let has_estimate = round.samples >= MIN_SAMPLES;
        if flow.in_slow_start() && has_estimate && queued > gamma {
            flow.window = cwnd.min(whole(cwnd / stretch) + 1.0);
            flow.threshold = flow.window;
        } else if flow.in_slow_start() {
            flow.window = slow_start;
        } else if !has_estimate {
            flow.window += ack.acked / cwnd;
        } else if queued > beta {
            flow.window -= 1.0;
        } else if queued < alpha {
            flow.window += 1.0;
        }
    }
}

impl Rule for Vegas {
    fn observe(&mut self, flow: &mut Flow, ack: &Ack) {
        if flow.in_recovery {
            self.round = Round::new(ack.now);
        } else {
            self.round.min_rtt = self.round.min_rtt.min(ack.rtt);
            self.round.samples += 1;
        }
    }

    fn slow_start(&mut self, flow: &mut Flow, ack: &Ack) {
        self.adjust_cwnd(flow, ack);
    }

    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        self.adjust_cwnd(flow, ack);
    }

    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        flow.window = whole(flow.window / 2.0);
        Response::Reacted
    }
}
