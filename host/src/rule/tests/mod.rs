//! Tests of the algorithms, driven through [`Sender`] as a transport would drive them.

mod any_rule;
mod baselines;
mod bbr3;
mod delay_based;
mod fair_share;
mod level;
mod paced;
mod path;
mod published;
mod sender;

use fairshare_units::{Duration, Time};

use super::{Feedback, FlowSetup, Sender, SignalKind, built_in};

/// A sender and its clock.
struct Driver {
    sender: Sender,
    now: Time,
}

impl Driver {
    fn new(rule: &str, setup: &FlowSetup) -> Self {
        let rule = built_in().choose(&rule.parse().unwrap()).unwrap();
        Self { sender: Sender::new(&rule, setup).unwrap(), now: Time::ZERO }
    }

    /// In congestion avoidance, starting from `cwnd`.
    fn at(rule: &str, cwnd: f64) -> Self {
        Self::new(
            rule,
            &FlowSetup { initial_window: cwnd, slow_start: false, ..FlowSetup::default() },
        )
    }

    fn cwnd(&self) -> f64 {
        self.sender.flow().window
    }

    fn gauge(&self, wanted: &str) -> Option<f64> {
        let mut found = None;
        self.sender.rule().gauges(&mut |name, value| {
            if name == wanted {
                found = Some(value);
            }
        });
        found
    }

    /// Sends a packet now, and delivers its ACK `rtt_ms` later, as changed by `edit`.
    fn exchange(&mut self, rtt_ms: f64, edit: impl FnOnce(&mut Feedback)) {
        let sent = self.now;
        self.sender.on_sent(sent, 1.0);
        self.now += Duration::from_secs_f64(rtt_ms / 1e3);
        let mut feedback = Feedback::new(self.now, sent);
        edit(&mut feedback);
        self.sender.on_ack(feedback);
    }

    /// Acknowledges a whole cwnd at once.
    fn round(&mut self, rtt_ms: f64) {
        let cwnd = self.cwnd();
        self.exchange(rtt_ms, |feedback| feedback.acked = cwnd);
    }

    fn rounds(&mut self, count: u32, rtt_ms: f64) {
        (0..count).for_each(|_| self.round(rtt_ms));
    }

    fn signal(&mut self, kind: SignalKind) {
        if kind == SignalKind::Loss {
            self.sender.on_lost(self.now, self.now, 1.0, 0.0);
        }
        self.sender.on_signal(self.now, self.now, kind);
    }

    fn mark(&mut self) {
        self.signal(SignalKind::Mark);
    }
}

#[track_caller]
fn assert_near(actual: f64, expected: f64) {
    assert!((actual - expected).abs() < 1e-6, "{actual} is not {expected}");
}

#[track_caller]
fn assert_in(value: f64, range: impl std::ops::RangeBounds<f64> + std::fmt::Debug) {
    assert!(range.contains(&value), "{value} is not in {range:?}");
}

/// Reno, with a channel that receives the seed of each flow that it is built for.
pub(crate) fn seed_recorder() -> (super::RuleChoice, std::sync::mpsc::Receiver<u64>) {
    let (record, seeds) = std::sync::mpsc::channel();
    let mut rules = built_in();
    let reno = rules.choose(&"reno".parse().unwrap()).unwrap();
    rules.add_with("recorder", "", &[], move |_| {
        let (record, reno) = (record.clone(), reno.clone());
        Ok(move |setup: &FlowSetup| {
            record.send(setup.seed).unwrap();
            reno.build(setup)
        })
    });
    (rules.choose(&"recorder".parse().unwrap()).unwrap(), seeds)
}
