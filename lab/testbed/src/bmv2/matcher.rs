//! Infers a switch's marks, drops and sojourn times from its input and output.
//!
//! A packet's `handle` is its fingerprint, and `arrived` is when it passed the tap. The switch must
//! keep each flow in order: a packet overtaken by a later one of its flow counts as dropped.

use std::collections::{BTreeMap, HashMap, VecDeque};

use fairshare_router::link::Event;
use fairshare_router::queue::{DropCause, Ecn, Packet};
use fairshare_units::{Code, Diagnostic, Duration, Time};

/// The maximum delay before a tap reports a packet.
const TAP_LAG: Duration = Duration::from_millis(20);

enum Outcome {
    Unknown,
    Forwarded(Packet),
    Dropped,
}

pub struct Matcher {
    /// A packet that has not left the switch after this long was dropped.
    timeout: Duration,
    /// The packets that are not yet reported, by their number in the order of entry.
    entries: BTreeMap<u64, (Packet, Outcome)>,
    entered: u64,
    latest_entry: Time,
    /// For each flow, the entries whose outcome is unknown.
    inside: HashMap<u32, VecDeque<u64>>,
    /// Unmatched exits. The ingress tap may report a packet after the egress tap does.
    exits: VecDeque<Packet>,
    /// Departures wait here until all earlier marks and drops are known.
    departures: BTreeMap<(Time, u64), Event>,
    matched: u64,
    unmatched: u64,
    dropped: u64,
}

impl Matcher {
    pub fn new(timeout: Duration) -> Self {
        let (entries, inside, exits, departures) = Default::default();
        Self {
            timeout,
            entries,
            entered: 0,
            latest_entry: Time::ZERO,
            inside,
            exits,
            departures,
            matched: 0,
            unmatched: 0,
            dropped: 0,
        }
    }

    pub fn on_ingress(&mut self, packet: Packet) {
        self.entries.insert(self.entered, (packet, Outcome::Unknown));
        self.inside.entry(packet.flow).or_default().push_back(self.entered);
        self.entered += 1;
        self.latest_entry = packet.arrived;
    }

    pub fn on_egress(&mut self, packet: Packet) {
        self.exits.push_back(packet);
    }

    /// Reports, in time order, the events that nothing after `now` can change. Returns the time up
    /// to which they are complete.
    pub fn report(&mut self, now: Time, report: &mut impl FnMut(Event)) -> Time {
        self.match_exits(self.latest_entry);
        while let Some((_, (packet, outcome))) = self.entries.first_key_value() {
            if matches!(outcome, Outcome::Unknown) && now - packet.arrived < self.timeout {
                let known = packet.arrived;
                self.report_departures(known, report);
                return known;
            }
            self.report_first_entry(report);
        }
        self.report_departures(now - TAP_LAG, report);
        now - TAP_LAG
    }

    /// Reports the remaining events. A packet that may still be queued has none.
    pub fn finish(&mut self, now: Time, report: &mut impl FnMut(Event)) {
        self.match_exits(Time::NEVER);
        let timeout = self.timeout;
        self.entries.retain(|_, (packet, outcome)| {
            !matches!(outcome, Outcome::Unknown) || now - packet.arrived >= timeout
        });
        self.report(Time::NEVER, report);
    }

    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// Warns if the switch did something that matching cannot follow.
    pub fn warning(&self) -> Option<Diagnostic> {
        if self.unmatched > 0 {
            return Some(Code::SwitchAlteredPackets.with(format!(
                "{} packets left the switch modified, duplicated, very late or reordered within \
                 their flow, so they count as dropped",
                self.unmatched
            )));
        }
        (self.matched == 0 && self.entered > 0).then(|| {
            Code::SwitchAlteredPackets
                .with("no packet left the switch: the program must join ports 1 and 2")
        })
    }

    /// An exit before `cutoff` that matches no entry never will.
    fn match_exits(&mut self, cutoff: Time) {
        while let Some(&exit) = self.exits.front() {
            let inside = self.inside.entry(exit.flow).or_default();
            match inside.iter().position(|number| self.entries[number].0.handle == exit.handle) {
                Some(overtaken) => {
                    let outcomes =
                        (0..overtaken).map(|_| Outcome::Dropped).chain([Outcome::Forwarded(exit)]);
                    for (number, outcome) in inside.drain(..=overtaken).zip(outcomes) {
                        self.entries.entry(number).and_modify(|entry| entry.1 = outcome);
                    }
                    self.matched += 1;
                }
                None if exit.arrived < cutoff => self.unmatched += 1,
                None => return,
            }
            self.exits.pop_front();
        }
    }

    /// Marks and drops are timed at ingress, where our AQMs decide.
    fn report_first_entry(&mut self, report: &mut impl FnMut(Event)) {
        let Some((number, (packet, outcome))) = self.entries.pop_first() else { return };
        let at = packet.arrived;
        self.report_departures(at, report);
        if let Some(inside) = self.inside.get_mut(&packet.flow) {
            inside.pop_front_if(|first| *first == number);
        }
        // Packets before the run, such as handshakes, have time zero.
        if at == Time::ZERO {
            return;
        }
        let Outcome::Forwarded(exit) = outcome else {
            self.dropped += 1;
            // The cause of a drop is not visible from outside.
            return report(Event::Dropped { at, packet, cause: DropCause::Overflow });
        };
        if exit.ecn == Ecn::Ce && packet.ecn != Ecn::Ce {
            report(Event::Marked { at, packet });
        }
        let (left, waited) = (exit.arrived.max(at), exit.arrived - at);
        self.departures
            .insert((left, number), Event::Departed { at: left, packet, waited, lost: false });
    }

    fn report_departures(&mut self, until: Time, report: &mut impl FnMut(Event)) {
        while let Some(first) = self.departures.first_entry().filter(|first| first.key().0 <= until)
        {
            report(first.remove());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: u64) -> Time {
        Time::after(Duration::from_millis(millis))
    }

    fn packet(millis: u64, flow: u32, handle: u64, ecn: Ecn) -> Packet {
        let mut packet = Packet::new(at(millis), 1250, 0, ecn);
        (packet.flow, packet.handle) = (flow, handle);
        packet
    }

    fn describe(event: Event) -> String {
        let millis = |time: Time| time.as_nanos() / 1_000_000;
        match event {
            Event::Marked { at, packet } => format!("{} marks {}", millis(at), packet.handle),
            Event::Dropped { at, packet, .. } => format!("{} drops {}", millis(at), packet.handle),
            Event::Duplicated { .. } | Event::Delivered { .. } => unreachable!(),
            Event::Departed { at, packet, waited, .. } => {
                format!("{} sends {} after {waited}", millis(at), packet.handle)
            }
        }
    }

    fn reported(matcher: &mut Matcher, now: u64) -> Vec<String> {
        let mut events = Vec::new();
        matcher.report(at(now), &mut |event| events.push(describe(event)));
        events
    }

    #[test]
    fn events_come_in_time_order_though_flows_overtake_each_other() {
        let mut matcher = Matcher::new(Duration::from_secs(1));
        for (millis, flow, handle) in [(1, 0, 10), (2, 0, 11), (3, 1, 20), (6, 0, 12)] {
            matcher.on_ingress(packet(millis, flow, handle, Ecn::Ect0));
        }
        matcher.on_egress(packet(4, 1, 20, Ecn::Ect0));
        matcher.on_egress(packet(5, 0, 10, Ecn::Ce));
        assert_eq!(reported(&mut matcher, 8), ["1 marks 10"]);
        matcher.on_egress(packet(9, 0, 12, Ecn::Ect0));
        let rest =
            ["2 drops 11", "4 sends 20 after 1ms", "5 sends 10 after 4ms", "9 sends 12 after 3ms"];
        assert_eq!(reported(&mut matcher, 100), rest);
        assert_eq!((matcher.dropped(), matcher.warning()), (1, None));
    }

    #[test]
    fn a_flows_last_packet_counts_as_dropped_only_after_a_long_wait() {
        let mut matcher = Matcher::new(Duration::from_secs(1));
        matcher.on_ingress(packet(1, 0, 10, Ecn::Ect0));
        matcher.on_ingress(packet(500, 0, 11, Ecn::Ect0));
        assert_eq!(reported(&mut matcher, 1000), [""; 0]);
        assert_eq!(reported(&mut matcher, 1001), ["1 drops 10"]);
        matcher.finish(at(1100), &mut |event| panic!("{event:?}"));
        assert_eq!(matcher.matched, 0);
        assert_eq!(matcher.warning().unwrap().code, Code::SwitchAlteredPackets);
    }

    #[test]
    fn an_exit_waits_for_its_entry_and_an_unmatched_one_gives_a_warning() {
        let mut matcher = Matcher::new(Duration::from_secs(1));
        matcher.on_egress(packet(2, 0, 10, Ecn::Ect0));
        assert_eq!(reported(&mut matcher, 3), [""; 0]);
        matcher.on_ingress(packet(1, 0, 10, Ecn::Ect0));
        matcher.on_ingress(packet(4, 0, 11, Ecn::Ect0));
        matcher.on_egress(packet(5, 0, 99, Ecn::Ect0));
        matcher.on_egress(packet(6, 0, 11, Ecn::Ect0));
        matcher.on_ingress(packet(7, 0, 12, Ecn::Ect0));
        assert_eq!(reported(&mut matcher, 50), ["2 sends 10 after 1ms", "6 sends 11 after 2ms"]);
        assert_eq!(matcher.unmatched, 1);
        assert_eq!(matcher.warning().unwrap().code, Code::SwitchAlteredPackets);
    }
}
