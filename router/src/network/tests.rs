use fairshare_units::{Bytes, Duration, QueueSize, Random, Rate, Spec, Time};

use super::{Network, Traffic, link_seed};
use crate::link::{Capacity, Event, Link, LinkSettings};
use crate::queue::{self, Bottleneck, Ecn, Packet};

#[derive(Default)]
struct Log {
    paths: Vec<Vec<usize>>,
    events: Vec<(usize, Event)>,
    delivered: Vec<(Time, Packet)>,
}

impl Traffic for Log {
    fn path(&self, packet: &Packet) -> &[usize] {
        &self.paths[packet.flow as usize]
    }

    fn report(&mut self, link: usize, event: Event) {
        self.events.push((link, event));
    }

    fn deliver(&mut self, at: Time, packet: Packet) {
        self.delivered.push((at, packet));
    }
}

fn link(kbit: u64, queue: &str, loss: &str, seed: u64) -> Link {
    let (rate, buffer) = (Rate::from_bps(kbit * 1000), Some(QueueSize::Packets(20.0)));
    let size = Bottleneck::new(rate, buffer, Bytes::new(1250), Duration::from_millis(20)).unwrap();
    let queue = queue::built_in().choose(&Spec::named(queue)).unwrap().build(&size).unwrap();
    let (capacity, loss) = (Capacity::Rate(rate.into()), loss.parse().unwrap());
    Link::with(&LinkSettings { capacity, loss, ..LinkSettings::default() }, queue, seed)
}

fn packet(micros: u64, flow: u32) -> Packet {
    let arrived = Time::after(Duration::from_micros(micros));
    Packet { flow, handle: micros, ..Packet::new(arrived, 1250, flow, Ecn::Ect0) }
}

fn run(links: Vec<Link>, paths: &[&[usize]], packets: &[Packet]) -> Log {
    let mut log = Log { paths: paths.iter().map(|path| path.to_vec()).collect(), ..Log::default() };
    let mut network = Network::new(links);
    for packet in packets {
        network.arrive(paths[packet.flow as usize][0], *packet, &mut log);
    }
    network.advance(Time::NEVER, &mut log);
    assert_eq!(network.next_event(), Time::NEVER);
    log
}

#[test]
fn a_packet_takes_each_links_time_and_waits_at_the_bottleneck() {
    // A packet takes 1, 10 and 2 ms.
    let links = [10_000, 1_000, 5_000].map(|kbit| link(kbit, "droptail", "0%", 1));
    let log = run(links.into(), &[&[0, 1, 2], &[2, 0]], &[0, 0, 1].map(|flow| packet(0, flow)));
    let times = log.delivered.iter().map(|(at, packet)| (packet.flow, at.as_nanos() / 1_000_000));
    assert_eq!(Vec::from_iter(times), [(1, 3), (0, 13), (0, 23)]);
}

#[test]
fn a_packet_does_not_meet_one_that_leaves_as_it_arrives() {
    for path in [[0, 1], [1, 0]] {
        // The second link is full from the start, and then gets a packet as each one leaves.
        let links = [1, 2].map(|seed| link(10_000, "droptail", "0%", seed));
        let packets = [[packet(0, 0); 21], [packet(0, 1); 21]].concat();
        assert_eq!(run(links.into(), &[&path, &path[1..]], &packets).delivered.len(), 42);
    }
}

/// Each link must do in the network just what it does alone with the same arrivals.
#[test]
fn a_network_is_its_links_run_one_by_one() {
    const LINKS: [(u64, &str); 5] =
        [(9_001, "red"), (7_001, "fq-codel"), (8_009, "droptail"), (3_001, "pie"), (5_003, "egcn")];
    let fresh = |index: usize| link(LINKS[index].0, LINKS[index].1, "2%", link_seed(7, index));
    let paths: [&[usize]; 4] = [&[0, 1, 2, 3, 4], &[4, 2, 0], &[3], &[1, 4]];
    let mut random = Random::new(1, "flows");
    let packets: Vec<_> = (0..5000).map(|index| packet(index * 401, random.bits() % 4)).collect();
    let log = run((0..5).map(fresh).collect(), &paths, &packets);
    assert!(log.events.is_sorted_by_key(|(_, event)| event.at()));

    let passed = log.events.iter().filter_map(|(from, event)| Some((*from, event.delivery()?)));
    let is_last = |from, packet: &Packet| paths[packet.flow as usize].last() == Some(&from);
    let out =
        passed.clone().filter(|(from, (_, packet))| is_last(*from, packet)).map(|pair| pair.1);
    assert_eq!(log.delivered, Vec::from_iter(out));
    assert!((1000..4000).contains(&log.delivered.len()), "{}", log.delivered.len());
    for index in 0..5 {
        let path = |packet: &Packet| paths[packet.flow as usize];
        let mut arrivals: Vec<Packet> = passed
            .clone()
            .filter(|(from, (_, packet))| path(packet).windows(2).any(|hop| hop == [*from, index]))
            .map(|(_, (arrived, packet))| Packet { arrived, ..packet })
            .chain(packets.iter().copied().filter(|packet| path(packet)[0] == index))
            .collect();
        arrivals.sort_by_key(|packet| packet.arrived);
        let alone = run(vec![fresh(index)], &[&[0][..]; 4], &arrivals).events;
        let within = log.events.iter().filter(|(link, _)| *link == index);
        assert!(alone.iter().map(|pair| pair.1).eq(within.map(|pair| pair.1)), "link {index}");
    }
}
