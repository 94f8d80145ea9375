//! Properties of every algorithm, under any sequence of events.

use proptest::prelude::*;

use super::*;

#[derive(Clone, Copy, Debug)]
enum Event {
    Ack { rtt_ms: f64, acked: f64, app_limited: bool },
    Signal(SignalKind),
    Timeout,
    Undo,
    Idle(Duration),
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let rtt_ms = prop_oneof![1 => Just(0.0), 20 => 50.0..70.0, 1 => 0.0..5000.0];
    let ack =
        (rtt_ms, 0..50u32, prop::bool::weighted(0.1)).prop_map(|(rtt_ms, acked, app_limited)| {
            Event::Ack { rtt_ms, acked: acked.into(), app_limited }
        });
    let event = prop_oneof![
        40 => ack,
        3 => Just(Event::Signal(SignalKind::Mark)),
        1 => Just(Event::Signal(SignalKind::Loss)),
        1 => Just(Event::Timeout),
        1 => Just(Event::Undo),
        1 => (0..100_000u64).prop_map(|millis| Event::Idle(Duration::from_millis(millis))),
    ];
    prop::collection::vec(event, 0..300)
}

fn apply(flow: &mut Driver, event: Event) {
    match event {
        Event::Ack { rtt_ms, acked, app_limited } => flow.exchange(rtt_ms, |feedback| {
            (feedback.acked, feedback.app_limited) = (acked, app_limited);
        }),
        Event::Signal(kind) => flow.signal(kind),
        Event::Timeout => flow.sender.on_timeout(flow.now),
        Event::Undo => flow.sender.undo(flow.now),
        Event::Idle(span) => flow.now += span,
    }
}

proptest! {
    #[test]
    fn cwnd_and_gauges_stay_valid(events in events()) {
        for rule in built_in().entries() {
            let mut flow = Driver::new(rule.name, &FlowSetup::default());
            for &event in &events {
                let before = flow.cwnd();
                apply(&mut flow, event);
                let (cwnd, ssthresh) = (flow.sender.unclamped_cwnd, flow.sender.flow().threshold);
                prop_assert!((0.0..1e8).contains(&cwnd), "{} set a cwnd of {cwnd}", rule.name);
                prop_assert!(ssthresh > 0.0, "{} set an ssthresh of {ssthresh}", rule.name);
                // With per-packet events, the pacing rate limits the flow instead.
                let is_paced = flow.sender.needs().every_packet;
                let min = if is_paced { 1.0 } else { 2.0 };
                prop_assert!(flow.sender.in_flight_limit() >= min, "{}", rule.name);
                if !is_paced && matches!(event, Event::Ack { app_limited: true, .. }) {
                    prop_assert!(flow.cwnd() <= before, "{} grew while limited", rule.name);
                }
                let pace = flow.sender.pacing_rate(false);
                prop_assert!(pace.is_none_or(|pace| pace > 0.0 && pace.is_finite()));
                flow.sender.rule().gauges(&mut |name, value| {
                    assert!(value.is_finite() && value >= 0.0, "{} {name} {value}", rule.name);
                });
            }
        }
    }
}

#[test]
fn every_algorithm_but_bbr_and_copa_backs_off_under_persistent_loss() {
    for rule in built_in().entries().filter(|rule| !["bbr", "bbr3", "copa"].contains(&rule.name)) {
        let mut flow = Driver::at(rule.name, 1000.0);
        for _ in 0..60 {
            flow.round(50.0);
            flow.signal(SignalKind::Loss);
        }
        assert!(flow.cwnd() < 10.0, "{} kept {}", rule.name, flow.cwnd());
    }
}
