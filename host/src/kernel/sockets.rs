//! The sockets of one congestion control: events in, commands out.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use fairshare_units::Time;

use super::message::{Command, Ecn, Event, EventKind};
use super::{Counters, Offer, Shared, SocketController, lock};
use crate::rule::{Feedback, FlowSetup, Sender, SignalKind};

/// Linux's TCP_INFINITE_SSTHRESH.
const INFINITE_SSTHRESH: f64 = i32::MAX as f64;

pub struct Sockets {
    /// For sockets that have no algorithm assigned.
    registration: Offer,
    shared: Arc<Shared>,
    by_slot: HashMap<u32, Socket>,
    /// The slots with events that no command has answered yet.
    changed: Vec<u32>,
    pub counters: Counters,
}

struct Socket {
    generation: u32,
    /// None for a socket that is left to Reno.
    controller: Option<Arc<Mutex<SocketController>>>,
    as_of: Time,
    changed: bool,
}

impl Sockets {
    pub fn new(registration: Offer, shared: Arc<Shared>) -> Self {
        let counters = Counters::default();
        Self { registration, shared, by_slot: HashMap::new(), changed: Vec::new(), counters }
    }

    pub fn on_event(&mut self, event: &Event) {
        self.counters.events += 1;
        self.counters.fallbacks += u64::from(event.was_reno);
        if event.kind == EventKind::Close {
            self.by_slot.remove(&event.slot);
        } else {
            // Another generation means that the slot's last socket closed while the ring was full.
            if self.by_slot.get(&event.slot).is_none_or(|old| old.generation != event.generation) {
                let socket = self.open(event);
                self.by_slot.insert(event.slot, socket);
            }
            let socket = self.by_slot.get_mut(&event.slot).expect("it was just opened");
            socket.on_event(event);
            if !std::mem::replace(&mut socket.changed, true) {
                self.changed.push(event.slot);
            }
        }
        self.counters.open = self.by_slot.len() as u64;
    }

    /// One command for each socket that had events, however many.
    pub fn commands(&mut self) -> impl Iterator<Item = Command> {
        self.changed.drain(..).filter_map(|slot| Some(self.by_slot.get_mut(&slot)?.command(slot)))
    }

    fn open(&mut self, event: &Event) -> Socket {
        let assigned = lock(&self.shared.assigned).remove(&event.cookie);
        let controller = assigned.or_else(|| {
            let (initial_window, seed) = (event.cwnd.into(), self.registration.seed);
            let setup = FlowSetup { initial_window, seed, ..FlowSetup::default() };
            let setup = setup.for_flow(self.counters.connections);
            let sender = Sender::new(self.registration.rule.as_ref()?, &setup).ok()?;
            Some(Arc::new(Mutex::new(SocketController { sender, always_paced: false })))
        });
        let lacks_accecn = |controller: &Arc<Mutex<SocketController>>| {
            event.ecn == Ecn::Classic && lock(controller).sender.rule().counts_marks()
        };
        self.counters.connections += 1;
        self.counters.without_ecn += u64::from(event.ecn == Ecn::Off);
        self.counters.without_accecn += u64::from(controller.as_ref().is_some_and(lacks_accecn));
        Socket {
            generation: event.generation,
            controller: controller.filter(|controller| !lacks_accecn(controller)),
            as_of: event.now,
            changed: false,
        }
    }
}

impl Socket {
    fn on_event(&mut self, event: &Event) {
        let Event { now, sent, .. } = *event;
        self.as_of = self.as_of.max(now);
        let Some(controller) = &self.controller else { return };
        let sender = &mut lock(controller).sender;
        match event.kind {
            EventKind::Ack => {
                let mut feedback = Feedback::new(now, sent);
                feedback.acked = event.acked.into();
                feedback.marked = event.marked.min(event.acked).into();
                feedback.app_limited = event.app_limited;
                sender.on_ack(feedback);
                if event.marked > 0 {
                    sender.on_signal(now, sent, SignalKind::Mark);
                }
            }
            EventKind::Loss => sender.on_signal(now, sent, SignalKind::Loss),
            EventKind::Timeout => sender.on_timeout(now),
            EventKind::Close => {}
        }
    }

    fn command(&mut self, slot: u32) -> Command {
        self.changed = false;
        let Self { generation, as_of, .. } = *self;
        let reno = Command { slot, generation, as_of, cwnd: 0, ssthresh: 0, pacing_rate: None };
        let Some(controller) = self.controller.as_deref().map(lock) else { return reno };
        let flow = controller.sender.flow();
        Command {
            cwnd: flow.window as u32,
            ssthresh: flow.threshold.clamp(2.0, INFINITE_SSTHRESH) as u32,
            pacing_rate: controller.sender.pacing_rate(controller.always_paced),
            ..reno
        }
    }
}

#[cfg(test)]
mod tests {
    use fairshare_units::Duration;

    use super::*;

    fn sockets(rule: &str) -> Sockets {
        let rule = crate::rule::built_in().choose(&rule.parse().unwrap()).unwrap();
        Sockets::new(Offer::new(rule, 1), Arc::default())
    }

    fn event(kind: EventKind, now_ms: u64) -> Event {
        let now = Time::after(Duration::from_millis(now_ms));
        Event {
            kind,
            now,
            sent: now - Duration::from_millis(50),
            cookie: 0,
            slot: 7,
            generation: 1,
            acked: 2,
            marked: 0,
            cwnd: 10,
            ecn: Ecn::Classic,
            app_limited: false,
            was_reno: false,
        }
    }

    fn cwnds(sockets: &mut Sockets) -> Vec<u32> {
        sockets.commands().map(|command| command.cwnd).collect()
    }

    #[test]
    fn a_batch_gets_one_command_and_repeated_ece_reduces_cwnd_once() {
        let mut sockets = sockets("reno");
        (100..114).for_each(|now| sockets.on_event(&event(EventKind::Ack, now)));
        assert_eq!(cwnds(&mut sockets), [10 + 14 * 2]);
        (150..199)
            .for_each(|now| sockets.on_event(&Event { marked: 2, ..event(EventKind::Ack, now) }));
        assert_eq!(cwnds(&mut sockets), [(38 + 2) / 2]);
        assert_eq!(cwnds(&mut sockets), []);
    }

    #[test]
    fn a_slot_starts_afresh_even_when_its_close_was_lost() {
        let mut sockets = sockets("reno");
        sockets.on_event(&event(EventKind::Timeout, 100));
        assert_eq!(cwnds(&mut sockets), [2]);
        sockets.on_event(&Event { generation: 3, ..event(EventKind::Ack, 200) });
        assert_eq!((cwnds(&mut sockets), sockets.counters.open), (vec![12], 1));
        sockets.on_event(&Event { generation: 3, ..event(EventKind::Close, 300) });
        assert_eq!((sockets.counters.connections, sockets.counters.open), (2, 0));
    }

    #[test]
    fn each_socket_gets_a_seed_of_its_own() {
        let seeds = |seed| {
            let (rule, seeds) = crate::rule::tests::seed_recorder();
            let mut sockets = Sockets::new(Offer::new(rule, seed), Arc::default());
            (0..3).for_each(|slot| sockets.on_event(&Event { slot, ..event(EventKind::Ack, 100) }));
            Vec::from_iter(seeds.try_iter())
        };
        assert_eq!(seeds(1), seeds(1));
        assert_eq!(std::collections::BTreeSet::from_iter([seeds(1), seeds(2)].concat()).len(), 6);
    }

    #[test]
    fn dctcp_needs_accurate_ecn() {
        let mut sockets = sockets("dctcp");
        sockets.on_event(&event(EventKind::Ack, 100));
        sockets.on_event(&Event { slot: 8, ecn: Ecn::Accurate, ..event(EventKind::Ack, 100) });
        assert_eq!((cwnds(&mut sockets), sockets.counters.without_accecn), (vec![0, 12], 1));
    }
}
