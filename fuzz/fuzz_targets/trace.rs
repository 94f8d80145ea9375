//! Any text, as a trace or a schedule. A link that follows it must send every packet, in order.
#![no_main]

use std::sync::Arc;

use fairshare_router::link::{Capacity, Event, Link, LinkSettings, Trace};
use fairshare_router::queue::{self, Bottleneck, Ecn, Packet};
use fairshare_units::{Bytes, Duration, Spec, Time};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let capacity = match (Trace::parse("fuzz", text), text.parse()) {
        (Ok(trace), _) => Capacity::Trace(Arc::new(trace)),
        (_, Ok(schedule)) => Capacity::Rate(schedule),
        _ => return,
    };
    assert!(capacity.bytes_between(Time::ZERO, Time::from_nanos(1 << 40)) >= Some(0.0));
    let rate = capacity.nominal_rate().unwrap();
    let sized = Bottleneck::new(rate, None, Bytes::new(1500), Duration::ZERO).unwrap();
    let queue = queue::built_in().choose(&Spec::named("droptail")).unwrap().build(&sized).unwrap();
    let settings = LinkSettings { capacity, ..LinkSettings::default() };
    let (mut link, mut times) = (Link::with(&settings, queue, 1), Vec::new());
    let mut report = |event| match event {
        Event::Departed { at, .. } => times.push(at),
        other => panic!("{other:?}"),
    };
    for (nanos, size) in [(0, 1500), (0, 1), (1 << 20, 65_535), (1 << 40, 40)] {
        let now = Time::from_nanos(nanos);
        while link.next_departure() <= now {
            link.depart(&mut report);
        }
        link.offer(Packet::new(now, size, 0, Ecn::Ect0), &mut report);
    }
    while link.next_departure() != Time::NEVER {
        link.depart(&mut report);
    }
    assert!(times.len() == 4 && times.is_sorted());
});
