//! Works out what a switch did, from the packets that went in and those that came out.
//!
//! A packet's `handle` is its fingerprint, and `arrived` is when it passed the tap. The switch must
//! keep each flow's packets in order: one that is overtaken by its own flow counts as dropped.

use std::collections::{BTreeMap, HashMap, VecDeque};

use fairshare_router::link::Event;
use fairshare_router::queue::{DropCause, Ecn, Packet};
use fairshare_units::{Code, Diagnostic, Duration, Time};

/// How long a tap may take to pass on a packet that it has seen.
const TAP_LAG: Duration = Duration::from_millis(20);

enum Fate {
    Unknown,
    CameOut(Packet),
    Dropped,
}

pub struct Matcher {
    /// A packet that has not come out after this long was dropped.
    patience: Duration,
    /// The packets that are not yet reported, by their number in the order of entry.
    entries: BTreeMap<u64, (Packet, Fate)>,
    entered: u64,
    latest_entry: Time,
    /// For each flow, the numbers of the entries whose fate is unknown.
    inside: HashMap<u32, VecDeque<u64>>,
    /// Exits that are not yet matched. The tap on the way in may be the later to report.
    exits: VecDeque<Packet>,
    /// Departures wait here until all earlier marks and drops are known.
    departures: BTreeMap<(Time, u64), Event>,
    matched: u64,
    strangers: u64,
    dropped: u64,
}

impl Matcher {
    pub fn new(patience: Duration) -> Self {
        let (entries, inside, exits, departures) = Default::default();
        Self {
            patience,
            entries,
            entered: 0,
            latest_entry: Time::ZERO,
            inside,
            exits,
            departures,
            matched: 0,
            strangers: 0,
            dropped: 0,
        }
    }

    pub fn went_in(&mut self, packet: Packet) {
        self.entries.insert(self.entered, (packet, Fate::Unknown));
        self.inside.entry(packet.flow).or_default().push_back(self.entered);
        self.entered += 1;
        self.latest_entry = packet.arrived;
    }

    pub fn came_out(&mut self, packet: Packet) {
        self.exits.push_back(packet);
    }

    /// Reports, in order of time, the events that nothing after `now` can change, and says up to
    /// when they are complete.
    pub fn report(&mut self, now: Time, report: &mut impl FnMut(Event)) -> Time {
        self.match_exits(self.latest_entry);
        while let Some((_, (packet, fate))) = self.entries.first_key_value() {
            if matches!(fate, Fate::Unknown) && now - packet.arrived < self.patience {
                let known = packet.arrived;
                self.report_departures(known, report);
                return known;
            }
            self.report_first_entry(report);
        }
        self.report_departures(now - TAP_LAG, report);
        now - TAP_LAG
    }

    /// Reports the rest. A packet that may still be waiting has no event.
    pub fn finish(&mut self, now: Time, report: &mut impl FnMut(Event)) {
        self.match_exits(Time::NEVER);
        let patience = self.patience;
        self.entries.retain(|_, (packet, fate)| {
            !matches!(fate, Fate::Unknown) || now - packet.arrived >= patience
        });
        self.report(Time::NEVER, report);
    }

    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// Says so if the switch did what the measures cannot follow.
    pub fn warning(&self) -> Option<Diagnostic> {
        if self.strangers > 0 {
            return Some(Code::SwitchAlteredPackets.with(format!(
                "{} packets left the switch changed, copied, very late or out of their flow's \
                 order, so they count as dropped",
                self.strangers
            )));
        }
        (self.matched == 0 && self.entered > 0).then(|| {
            Code::SwitchAlteredPackets
                .with("no packet left the switch: the program must join ports 1 and 2")
        })
    }

    /// An exit from before `overdue` that matches no entry never will.
    fn match_exits(&mut self, overdue: Time) {
        while let Some(&exit) = self.exits.front() {
            let inside = self.inside.entry(exit.flow).or_default();
            match inside.iter().position(|number| self.entries[number].0.handle == exit.handle) {
                Some(overtaken) => {
                    let fates = (0..overtaken).map(|_| Fate::Dropped).chain([Fate::CameOut(exit)]);
                    for (number, fate) in inside.drain(..=overtaken).zip(fates) {
                        self.entries.entry(number).and_modify(|entry| entry.1 = fate);
                    }
                    self.matched += 1;
                }
                None if exit.arrived < overdue => self.strangers += 1,
                None => return,
            }
            self.exits.pop_front();
        }
    }

    /// A mark or drop is timed at the packet's entry, where our disciplines decide.
    fn report_first_entry(&mut self, report: &mut impl FnMut(Event)) {
        let Some((number, (packet, fate))) = self.entries.pop_first() else { return };
        let at = packet.arrived;
        self.report_departures(at, report);
        if let Some(inside) = self.inside.get_mut(&packet.flow) {
            inside.pop_front_if(|first| *first == number);
        }
        // The taps stamp all that comes before the run, such as handshakes, with zero.
        if at == Time::ZERO {
            return;
        }
        let Fate::CameOut(exit) = fate else {
            self.dropped += 1;
            // From outside, the causes of a drop look alike.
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
    fn marks_drops_and_waits_come_in_order_of_time_though_flows_overtake_each_other() {
        let mut matcher = Matcher::new(Duration::from_secs(1));
        for (millis, flow, handle) in [(1, 0, 10), (2, 0, 11), (3, 1, 20), (6, 0, 12)] {
            matcher.went_in(packet(millis, flow, handle, Ecn::Ect0));
        }
        matcher.came_out(packet(4, 1, 20, Ecn::Ect0));
        matcher.came_out(packet(5, 0, 10, Ecn::Ce));
        assert_eq!(reported(&mut matcher, 8), ["1 marks 10"]);
        matcher.came_out(packet(9, 0, 12, Ecn::Ect0));
        let rest =
            ["2 drops 11", "4 sends 20 after 1ms", "5 sends 10 after 4ms", "9 sends 12 after 3ms"];
        assert_eq!(reported(&mut matcher, 100), rest);
        assert_eq!((matcher.dropped(), matcher.warning()), (1, None));
    }

    #[test]
    fn a_flows_last_packet_counts_as_dropped_only_after_a_long_wait() {
        let mut matcher = Matcher::new(Duration::from_secs(1));
        matcher.went_in(packet(1, 0, 10, Ecn::Ect0));
        matcher.went_in(packet(500, 0, 11, Ecn::Ect0));
        assert_eq!(reported(&mut matcher, 1000), [""; 0]);
        assert_eq!(reported(&mut matcher, 1001), ["1 drops 10"]);
        matcher.finish(at(1100), &mut |event| panic!("{event:?}"));
        assert!(matcher.warning().unwrap().text.contains("no packet left"));
    }

    #[test]
    fn an_exit_waits_for_its_entry_and_a_stranger_is_warned_of() {
        let mut matcher = Matcher::new(Duration::from_secs(1));
        matcher.came_out(packet(2, 0, 10, Ecn::Ect0));
        assert_eq!(reported(&mut matcher, 3), [""; 0]);
        matcher.went_in(packet(1, 0, 10, Ecn::Ect0));
        matcher.went_in(packet(4, 0, 11, Ecn::Ect0));
        matcher.came_out(packet(5, 0, 99, Ecn::Ect0));
        matcher.came_out(packet(6, 0, 11, Ecn::Ect0));
        matcher.went_in(packet(7, 0, 12, Ecn::Ect0));
        assert_eq!(reported(&mut matcher, 50), ["2 sends 10 after 1ms", "6 sends 11 after 2ms"]);
        assert!(matcher.warning().unwrap().text.starts_with("1 packets"));
    }
}
