//! Policing, aggregation, traces, reordering, duplication, and changes of queue.

use std::sync::Arc;

use fairshare_units::{Bytes, Duration, Fraction, QueueSize, Rate, Spec, Time};
use proptest::prelude::*;

use super::reader::tests::table;
use super::*;
use crate::queue::{self, Actions, Admission, Arrival, Discipline, Ecn, Fifo, Packet, Verdict};

fn at(millis: u64) -> Time {
    Time::after(Duration::from_millis(millis))
}

/// A link that takes a millisecond for each packet.
fn plain() -> LinkSettings {
    let (capacity, buffer) =
        (Capacity::Rate("10Mbit".parse().unwrap()), Some(QueueSize::Packets(1e5)));
    LinkSettings { capacity, buffer, ..Default::default() }
}

fn droptail(settings: &LinkSettings) -> Box<dyn Discipline> {
    let link = settings.bottleneck(Duration::ZERO).unwrap();
    queue::built_in().choose(&Spec::named("droptail")).unwrap().build(&link).unwrap()
}

/// Offers a packet at each of `millis`, with its number as its handle, and checks the link's counts.
fn play(
    settings: &LinkSettings,
    queue: Box<dyn Discipline>,
    millis: impl IntoIterator<Item = u64>,
) -> Vec<Event> {
    let (mut link, mut events, mut inside) = (Link::with(settings, queue, 1), Vec::new(), 0);
    for (handle, millis) in (0..).zip(millis) {
        inside += 1;
        link.arrive(
            Packet { handle, ..Packet::new(at(millis), 1250, 0, Ecn::Ect0) },
            &mut |event| {
                match event {
                    Event::Duplicated { .. } => inside += 1,
                    Event::Dropped { .. } | Event::Departed { lost: true, .. } => inside -= 1,
                    _ => inside -= u32::from(event.delivery().is_some()),
                }
                events.push(event);
            },
        );
        assert_eq!(inside, link.held() + link.in_flight());
    }
    link.advance(Time::NEVER, &mut |event| events.push(event));
    assert!(events.is_sorted_by_key(Event::at) && link.held() + link.in_flight() == 0);
    events
}

/// The millisecond and the number of each packet delivered.
fn deliveries(settings: LinkSettings, millis: impl IntoIterator<Item = u64>) -> Vec<(u64, u64)> {
    let events = play(&settings, droptail(&settings), millis);
    let delivered = events.iter().filter_map(Event::delivery);
    delivered.map(|(at, packet)| (at.as_nanos() / 1_000_000, packet.handle)).collect()
}

#[test]
fn a_policer_passes_its_burst_and_then_its_rate_with_no_delay() {
    let police = Some("rate=2.5Mbit,burst=5kB".parse().unwrap());
    let passed = deliveries(LinkSettings { police, ..plain() }, (0..17).chain(1000..1007));
    assert!(passed.iter().all(|(millis, number)| millis % 1000 == number % 17 + 1));
    let numbers = Vec::from_iter(passed.iter().map(|(_, number)| *number));
    assert_eq!(numbers, [0, 1, 2, 3, 4, 8, 12, 16, 17, 18, 19, 20, 21]);
}

#[test]
fn aggregated_packets_leave_together() {
    let settings = LinkSettings { aggregate: Duration::from_millis(3), ..plain() };
    assert_eq!(deliveries(settings, [0, 0, 0, 0, 10]), [(3, 0), (3, 1), (3, 2), (6, 3), (12, 4)]);
}

#[test]
fn a_measured_delay_repeats_and_keeps_the_order() {
    let delay_trace = Some(Arc::new(table("30\n5\n", "unit=ms,every=10ms").unwrap()));
    let settings = LinkSettings { delay_trace, ..plain() };
    assert_eq!(deliveries(settings, [0, 12, 32, 40]), [(31, 0), (31, 1), (38, 2), (71, 3)]);
}

#[test]
fn a_measured_loss_acts_at_its_times() {
    let loss_trace =
        Some(Arc::new(table::<Fraction>("time,loss %\n0,0\n1,100\n2,25\n", "").unwrap()));
    let passed = deliveries(LinkSettings { loss_trace, ..plain() }, 0..3999);
    let count = |second| passed.iter().filter(|(millis, _)| millis / 1000 == second).count();
    assert_eq!([count(0), count(1), count(3)], [999, 0, 1000]);
    assert!((710..790).contains(&count(2)));
}

#[test]
fn reordering_holds_back_its_fraction_of_the_packets() {
    for (reorder, late) in [("10%", 4), ("10%,late=7ms", 7)] {
        let passed =
            deliveries(LinkSettings { reorder: reorder.parse().unwrap(), ..plain() }, 0..5000);
        let count =
            |delay| passed.iter().filter(|(millis, number)| millis - number == delay).count();
        assert!((440..560).contains(&count(1 + late)) && count(1) + count(1 + late) == 5000);
    }
}

#[test]
fn a_duplicate_takes_its_turn_on_the_link() {
    let settings = |percent: &str| LinkSettings { duplicate: percent.parse().unwrap(), ..plain() };
    assert_eq!(deliveries(settings("100%"), [0, 0]), [(1, 0), (2, 0), (3, 1), (4, 1)]);
    assert!((5440..5560).contains(&deliveries(settings("10%"), 0..5000).len()));
}

#[test]
fn a_table_of_rates_is_sent_smoothly_and_repeats() {
    let trace = Trace::parse("f", "time_ms,mbps\n0,10\n2,0\n4,5\n").unwrap();
    assert_eq!(Trace::parse("f", &trace.to_string()).as_ref(), Ok(&trace));
    let capacity = Capacity::Trace(Arc::new(trace));
    assert_eq!(capacity.nominal_rate(), Some(Rate::from_bps(5_000_000)));
    assert!((capacity.bytes_between(at(1), at(11)).unwrap() - 4.5 * 1250.0).abs() < 1e-6);
    let passed = deliveries(LinkSettings { capacity, ..plain() }, [0; 5]);
    assert_eq!(passed, [(1, 0), (2, 1), (6, 2), (7, 3), (8, 4)]);
}

/// Sends one packet in each 10 ms.
struct Shaper(Vec<Packet>);

impl Discipline for Shaper {
    fn enqueue(&mut self, packet: Packet, _: &mut Actions) {
        self.0.push(packet);
    }

    fn dequeue(&mut self, now: Time, actions: &mut Actions) -> Option<Packet> {
        let due = at(10 * self.0.first()?.handle);
        if now < due {
            actions.wake_at(due);
            return None;
        }
        Some(self.0.remove(0))
    }

    fn waiting(&self) -> u32 {
        self.0.len() as u32
    }
}

#[test]
fn a_discipline_is_woken_when_it_asks() {
    for aggregate in [Duration::ZERO, Duration::from_millis(1)] {
        let events =
            play(&LinkSettings { aggregate, ..plain() }, Box::new(Shaper(vec![])), [0, 0, 5]);
        let times = events.iter().filter_map(Event::delivery).map(|(at, _)| at);
        assert_eq!(Vec::from_iter(times), [at(1), at(11), at(21)]);
    }
}

#[test]
fn a_policy_sees_the_bytes_that_wait_and_the_present_rate() {
    struct Watcher(std::sync::mpsc::Sender<(u64, u64)>);
    impl Admission for Watcher {
        fn judge(&mut self, arrival: &Arrival) -> Verdict {
            self.0.send((arrival.waiting_bytes, arrival.rate.bps() / 1_000_000)).unwrap();
            Verdict::Pass
        }
    }
    let capacity = Capacity::Rate("10Mbit, 0@5ms, 2Mbit@9ms".parse().unwrap());
    let (settings, (sender, seen)) =
        (LinkSettings { capacity, ..plain() }, std::sync::mpsc::channel());
    let link = settings.bottleneck(Duration::ZERO).unwrap();
    play(&settings, Fifo::boxed(Watcher(sender), &link), [0, 5, 6, 7, 9]);
    assert_eq!(Vec::from_iter(seen), [(0, 10), (0, 0), (0, 0), (1250, 0), (2500, 2)]);
}

#[test]
fn a_buffer_in_bytes_counts_packets_unless_told_and_needs_a_discipline_that_can() {
    let buffer = Some(QueueSize::Bytes(Bytes::new(12_600)));
    let mut settings = LinkSettings { buffer, ..plain() };
    let holds = |link: &LinkSettings| link.bottleneck(Duration::ZERO).unwrap().holds(126, 12_600);
    assert!(!holds(&settings) && settings.check_queue(&Shaper(vec![])).is_ok());
    settings.buffer_counts = BufferCounts::Bytes;
    assert!(holds(&settings) && settings.check_queue(&Shaper(vec![])).is_err());
    settings.police = Some("rate=1Mbit,burst=1kB".parse().unwrap());
    assert!(settings.check_policer().unwrap_err().cause().contains("1kB"));
}

/// The maximum and minimum backlog of a flooded link after its first change of queue.
fn held_under_flood(first: &str, buffer_counts: BufferCounts, packet_size: u32) -> (u32, u32) {
    let settings = LinkSettings {
        capacity: Capacity::Rate("10Mbit".parse().unwrap()),
        buffer: Some(QueueSize::Packets(40.0)),
        buffer_counts,
        ..LinkSettings::default()
    };
    let bottleneck = settings.bottleneck(Duration::from_millis(50)).unwrap();
    let build = |name: &str| {
        queue::built_in().choose(&name.parse().unwrap()).unwrap().build(&bottleneck).unwrap()
    };
    let at_micros = |micros| Time::after(Duration::from_micros(micros));
    let mut link = Link::with(&settings, build(first), 1);
    // The second change comes while the first queue is still draining.
    let changes = [20_000, 30_000].map(|micros| (at_micros(micros), build("droptail"), bottleneck));
    link.follow(Changes::new(Time::ZERO, &settings, changes));
    let (mut max, mut min) = (0, u32::MAX);
    for micros in (0..100_000).step_by(20) {
        link.arrive(Packet::new(at_micros(micros), packet_size, 7, Ecn::Ect0), &mut |_| {});
        if micros >= 20_000 {
            (max, min) = (max.max(link.held()), min.min(link.held()));
        }
    }
    (max, min)
}

#[test]
fn the_old_and_the_new_queue_share_one_buffer() {
    // One more is being sent.
    assert_eq!(held_under_flood("droptail", BufferCounts::Packets, 1250), (41, 41));
    for first in ["droptail", "codel", "pie", "dualpi2"] {
        assert_eq!(held_under_flood(first, BufferCounts::Bytes, 250), (201, 201), "{first}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn all_impairments_together_lose_track_of_no_packet(mut millis in prop::collection::vec(0..80_u64, 1..150)) {
        millis.sort_unstable();
        let settings = LinkSettings {
            buffer: Some(QueueSize::Packets(5.0)),
            loss: "10%".parse().unwrap(),
            delay_trace: Some(Arc::new(table("9\n0\n2\n", "unit=ms,every=3ms").unwrap())),
            police: Some("rate=12Mbit,burst=9kB".parse().unwrap()),
            aggregate: Duration::from_micros(1500),
            reorder: "20%".parse().unwrap(),
            duplicate: "20%".parse().unwrap(),
            ..plain()
        };
        play(&settings, droptail(&settings), millis);
    }
}
