use std::time::{Duration, Instant};

use fairshare_units::parameters;
use quinn::congestion::Controller;

use super::*;
use crate::rule::{self, Ack, Flow, Response, Rule, Signal};

const MTU: u64 = 1200;

parameters! {
    struct NoParameters {}
}

/// Adds a packet to cwnd for each marked one, and does nothing else.
struct MarkCounter;

impl Rule for MarkCounter {
    fn observe(&mut self, flow: &mut Flow, ack: &Ack) {
        flow.window += ack.marked;
    }
    fn slow_start(&mut self, _: &mut Flow, _: &Ack) {}
    fn grow(&mut self, _: &mut Flow, _: &Ack) {}
    fn on_signal(&mut self, _: &mut Flow, _: &Signal) -> Response {
        Response::Ignored
    }
    fn counts_marks(&self) -> bool {
        true
    }
}

fn choose(name: &str) -> RuleChoice {
    let mut rules = rule::built_in();
    rules.add("counter", "", |_: &NoParameters, _| Ok(Box::new(MarkCounter)));
    rules.choose(&name.parse().unwrap()).unwrap()
}

/// Calls a controller in quinn's order, with times in milliseconds.
struct Harness(RuleController, Instant);

impl Harness {
    fn new(rule: &str) -> Self {
        let (sender, start) = (Sender::new(&choose(rule), &FlowSetup::default()), Instant::now());
        Self(RuleController::new(sender.unwrap(), Some(start), MTU as u16), start)
    }

    fn at(&self, millis: u64) -> Instant {
        self.1 + Duration::from_millis(millis)
    }

    fn ack(&mut self, now: u64, sent: u64, sizes: &[u64]) {
        sizes.iter().for_each(|&size| self.0.acknowledge(self.at(now), self.at(sent), size, false));
        self.0.on_end_acks(self.at(now), 0, false, None);
    }

    fn signal(&mut self, now: u64, sent: u64, persistent: bool, lost: u64) {
        self.0.on_congestion_event(self.at(now), self.at(sent), persistent, lost);
    }

    /// cwnd, which PRR may not have reached yet.
    fn packets(&self) -> u64 {
        self.0.state().sender.flow().window as u64
    }

    /// Sends what the window allows, and returns how many packets that was.
    fn fill(&mut self, now: u64, in_flight: &mut u64) -> u64 {
        let room = ((self.0.window() - 1) / MTU).saturating_sub(*in_flight);
        (0..room).for_each(|_| self.0.on_sent(self.at(now), MTU, 0));
        *in_flight += room;
        room
    }

    /// Acknowledges one packet, of which `in_flight` keeps count.
    fn ack_one(&mut self, now: u64, sent: u64, in_flight: &mut u64) {
        *in_flight -= 1;
        self.0.acknowledge(self.at(now), self.at(sent), MTU, false);
        self.0.on_end_acks(self.at(now), *in_flight * MTU, false, None);
    }
}

#[test]
fn reno_grows_halves_once_per_rtt_and_restarts_after_persistent_congestion() {
    let mut harness = Harness::new("reno");
    assert_eq!(harness.packets(), 10);
    harness.ack(50, 0, &[MTU; 6]);
    harness.ack(51, 1, &[MTU; 4]);
    assert_eq!(harness.packets(), 20);
    harness.signal(100, 50, false, 0);
    harness.signal(101, 51, false, 0);
    assert_eq!(harness.packets(), 10);
    harness.ack(160, 110, &[MTU]);
    harness.signal(160, 105, false, MTU);
    assert_eq!(harness.packets(), 5);
    harness.signal(900, 500, true, 5 * MTU);
    assert_eq!((harness.0.window() - 1) / MTU, 2);
}

#[test]
fn a_reduction_is_spread_over_the_rtt() {
    let (mut harness, mut in_flight) = (Harness::new("reno"), 0);
    harness.fill(0, &mut in_flight);
    let sent = Vec::from_iter((50..60).map(|now| {
        harness.ack_one(now, 0, &mut in_flight);
        harness.signal(now, 0, false, 0);
        harness.fill(now, &mut in_flight)
    }));
    assert_eq!(sent, [1, 0, 1, 0, 1, 0, 1, 0, 0, 1]);
}

#[test]
fn recovery_lasts_until_the_lost_data_has_arrived_and_reduces_cwnd_once() {
    let mut harness = Harness::new("reno");
    harness.ack(50, 1, &[MTU; 10]);
    // A packet is lost, and so is its retransmission.
    for (now, sent) in [(51, 0), (101, 52)] {
        harness.ack(now, sent + 1, &[MTU]);
        harness.signal(now, sent, false, MTU);
        harness.0.on_sent(harness.at(now + 1), MTU, 0);
    }
    let state = |harness: &Harness| {
        let flow = *harness.0.state().sender.flow();
        (flow.in_recovery, flow.window as u64)
    };
    assert_eq!(state(&harness), (true, 10));
    harness.ack(152, 102, &[MTU]);
    assert_eq!(state(&harness), (false, 10));
}

#[test]
fn a_mark_arrives_with_its_ack_even_beside_a_loss() {
    let mut harness = Harness::new("counter");
    harness.ack(50, 0, &[MTU]);
    harness.signal(50, 0, false, 0);
    harness.ack(51, 1, &[MTU]);
    harness.ack(52, 2, &[MTU]);
    harness.signal(52, 0, false, MTU);
    harness.signal(52, 2, false, 0);
    assert_eq!(harness.packets(), 12);

    // The receiver's CE count includes marks whose own ACKs were lost.
    harness.0.state().reported_marks = Some(Arc::new(5.into()));
    harness.ack(53, 3, &[MTU; 4]);
    harness.signal(53, 3, false, 0);
    assert_eq!((harness.packets(), harness.0.state().marks), (15, 5));
}

#[test]
fn a_short_packet_gives_no_rtt_sample() {
    let mut harness = Harness::new("reno");
    harness.ack(40, 0, &[80]);
    harness.ack(50, 0, &[MTU]);
    assert_eq!(harness.0.state().sender.flow().min_rtt.as_micros(), 50_000);
}

#[test]
fn an_algorithm_that_counts_marks_or_needs_every_packet_is_rejected() {
    for rule in ["counter", "bbr", "bbr3", "prague"] {
        let result =
            use_rule(&mut TransportConfig::default(), &choose(rule), &FlowSetup::default());
        assert!(result.unwrap_err().cause().contains(&format!("`{rule}`")));
    }
}

#[test]
fn each_connection_gets_a_seed_of_its_own() {
    let seeds = |seed| {
        let (rule, seeds) = rule::tests::seed_recorder();
        let factory = Arc::new(RuleFactory::new(&rule, &FlowSetup { seed, ..Default::default() }));
        (0..3).for_each(|_| drop(factory.clone().build(Instant::now(), MTU as u16)));
        Vec::from_iter(seeds.try_iter())
    };
    assert_eq!(seeds(1), seeds(1));
    assert_eq!(std::collections::BTreeSet::from_iter([seeds(1), seeds(2)].concat()).len(), 6);
}
