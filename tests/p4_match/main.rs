//! The P4 program on a real `simple_switch` against the Rust disciplines, packet by packet.
//!
//! A Rust link is offered a long stream of frames. The switch then gets the same frames, each with
//! the queue length, time and random number that the link saw, and must return the same bytes.
#![cfg(target_os = "linux")]

#[path = "../common/mod.rs"]
mod common;
mod frames;
mod reference;
mod switch;

use reference::{Case, link};
use switch::Switch;

use fairshare_router::queue::switch::bmv2::register_commands;

const PACKETS_PER_DISCIPLINE: usize = 100_000;

/// Each discipline's parameter sets, with a buffer in packets. They share its packets equally.
const SETTINGS: [&[(&str, u32)]; 5] = [
    &[("droptail", 1), ("droptail", 60)],
    &[
        ("red", 100),
        ("red:wait=false,max_p=0.02,min=5p,max=90p", 100),
        ("red:weight=0.2,min=3.5p,max_p=0.5,mark_limit=0.4", 40),
        ("red:weight=0.2,min=3.5p,mark_limit=1", 40),
        ("red:weight=0.0005,min=7%", 500),
    ],
    &[
        ("egcn", 125),
        ("egcn:hold=400ms,min=10p,max=45p", 125),
        ("egcn:audience=once", 125),
        ("egcn:weight=1/4,hold=7ms,grace=2ms,min=5.5p,max=12p", 30),
        ("egcn:audience=0.4,sync=0.25,hold=20ms,grace=6ms,weight=1/128", 125),
    ],
    &[("step", 100), ("step:threshold=0p", 10)],
    &[
        ("targeted", 100),
        ("targeted:burst=10ms,limit=20ms", 40),
        ("targeted:target=1.5p,burst=1ms,limit=1ms,queues=1", 200),
        ("targeted:target=7ms,burst=30ms,isolate=host", 150),
        ("targeted:weights=0:16+1:3+10:2+46:5+63:7,limit=100ms", 100),
    ],
];

/// Parameters for Rust, and for the switch the same with one threshold moved by a single packet, or
/// with one other setting changed.
const MISMATCHED: [[(&str, u32); 2]; 10] = [
    [("droptail", 60), ("droptail", 61)],
    [("red:min=10p,max=30p", 100), ("red:min=11p,max=30p", 100)],
    [("red:weight=0.2,mark_limit=0.4", 80), ("red:weight=0.2,mark_limit=0.43", 80)],
    [("egcn:hold=400ms", 125), ("egcn:hold=400ms,grace=30ms", 125)],
    [("egcn:min=30p,max=40p", 125), ("egcn:min=30p,max=41p", 125)],
    [("step:threshold=20p", 100), ("step:threshold=21p", 100)],
    [("targeted:target=2p,burst=1ms", 100), ("targeted:target=3p,burst=1ms", 100)],
    [("targeted", 100), ("targeted:queues=1", 100)],
    [("targeted", 100), ("targeted:isolate=host", 100)],
    [("targeted:weights=46:2", 100), ("targeted:weights=46:3", 100)],
];

/// The indices of the packets for which the switch and the link differ.
fn mismatches(switch: &mut Switch, case: &Case) -> Vec<usize> {
    let output = switch.replay(&case.input);
    (0..output.len()).filter(|&index| output[index] != case.output[index]).collect()
}

fn commands((queue, buffer): (&str, u32), port: u16) -> String {
    register_commands(&queue.parse().unwrap(), &link(buffer), port).unwrap()
}

#[test]
#[ignore = "needs BMv2 and root"]
fn every_verdict_and_byte_match_and_a_moved_threshold_shows_needs_bmv2_needs_root() {
    // Each case has a port of its own, and all are set up before any packet comes.
    let matched: Vec<_> = SETTINGS
        .iter()
        .flat_map(|all| all.iter().map(|&each| (each, PACKETS_PER_DISCIPLINE / all.len())))
        .zip(1..)
        .collect();
    let mismatched = || MISMATCHED.into_iter().zip(100..);
    let mut switch = Switch::start();
    let settings = matched.iter().map(|&((settings, _), port)| commands(settings, port));
    let moved = mismatched().map(|([_, moved], port)| commands(moved, port));
    switch.control(&settings.chain(moved).collect::<String>());

    let mut counters = Vec::new();
    for &(((queue, buffer), packets), port) in &matched {
        let case = Case::new(queue, buffer, port, packets);
        case.assert_coverage(queue);
        if let wrong @ [first, ..] = &mismatches(&mut switch, &case)[..] {
            panic!("{queue}: {} packets differ, the first being {first}", wrong.len());
        }
        println!("{queue}: {packets} packets match; {:?}", case.counters);
        counters.extend(case.counters.into_iter().map(|(name, count)| (name, port, count)));
    }

    let reads = counters.iter().map(|(name, port, _)| format!("counter_read aqm.{name} {port}\n"));
    let replies = switch.control(&reads.collect::<String>());
    for (name, port, count) in counters {
        let reply = replies.lines().find(|line| line.contains(&format!("aqm.{name}[{port}]=")));
        let reply = reply.expect("the switch has the counter");
        assert!(reply.ends_with(&format!(" {count} packets)")), "{reply}, not {count}");
    }

    for ([(queue, buffer), _], port) in mismatched() {
        let wrong = mismatches(&mut switch, &Case::new(queue, buffer, port, 3000));
        println!("{queue}, moved on one side: {} of 3000 packets differ", wrong.len());
        assert!(!wrong.is_empty(), "{queue}: a moved threshold went unseen");
    }
}
