use std::time::{Duration, Instant};

use fairshare_units::parameters;
use quinn::congestion::Controller;

use super::*;
use crate::rule::{self, Ack, Flow, Response, Rule, Signal};

const MTU: u64 = 1200;

parameters! {
    struct NoParameters {}
}

/// Adds a packet to the window for each marked one, and does nothing else.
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
struct Script(RuleController, Instant);

impl Script {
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

    fn packets(&self) -> u64 {
        (self.0.window() - 1) / MTU
    }
}

#[test]
fn reno_grows_halves_once_per_round_trip_and_restarts_after_persistent_congestion() {
    let mut script = Script::new("reno");
    assert_eq!(script.packets(), 10);
    script.ack(50, 0, &[MTU; 6]);
    script.ack(51, 1, &[MTU; 4]);
    assert_eq!(script.packets(), 20);
    script.signal(100, 50, false, 0);
    script.signal(101, 51, false, MTU);
    assert_eq!(script.packets(), 10);
    script.signal(160, 110, false, MTU);
    assert_eq!(script.packets(), 5);
    script.signal(900, 500, true, 5 * MTU);
    assert_eq!(script.packets(), 2);
}

#[test]
fn a_mark_reaches_the_rule_with_its_packet_even_beside_a_loss() {
    let mut script = Script::new("counter");
    script.ack(50, 0, &[MTU]);
    script.signal(50, 0, false, 0);
    script.ack(51, 1, &[MTU]);
    script.ack(52, 2, &[MTU]);
    script.signal(52, 0, false, MTU);
    script.signal(52, 2, false, 0);
    assert_eq!(script.packets(), 12);

    // The receiver's total tells of marks whose own acknowledgements were lost.
    script.0.state().reported_marks = Some(Arc::new(5.into()));
    script.ack(53, 3, &[MTU; 4]);
    script.signal(53, 3, false, 0);
    assert_eq!((script.packets(), script.0.state().marks), (15, 5));
}

#[test]
fn a_short_packet_gives_no_round_trip_time() {
    let mut script = Script::new("reno");
    script.ack(40, 0, &[80]);
    script.ack(50, 0, &[MTU]);
    assert_eq!(script.0.state().sender.flow().min_rtt.as_micros(), 50_000);
}

#[test]
fn a_rule_that_counts_marks_or_sets_its_pace_is_refused_with_the_reason() {
    let refusal =
        use_rule(&mut TransportConfig::default(), &choose("counter"), &FlowSetup::default());
    assert!(refusal.unwrap_err().cause().contains("number of marked packets"));
    for rule in ["bbr", "bbr3", "prague"] {
        let refusal =
            use_rule(&mut TransportConfig::default(), &choose(rule), &FlowSetup::default());
        assert!(refusal.unwrap_err().cause().contains("its own pace"));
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
