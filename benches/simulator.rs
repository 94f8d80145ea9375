//! Benchmarks `compare --on sim`: its speed against other simulators, and how it scales.
//!
//! ns-2 and ns-3 take part if they are installed, and htsim if `$HTSIM` names its directory `sim`,
//! with `libhtsim.a` built.
#![allow(clippy::print_stdout, dead_code)]

#[path = "../tests/ns3/chain.rs"]
mod chain;
#[path = "../tests/common/mod.rs"]
mod common;
#[path = "../tests/ns2/dumbbell.rs"]
mod dumbbell;

use std::path::{Path, PathBuf};
use std::process::Command;

use chain::{Chain, FREE, Flow};
use common::{Sandbox, repository, stdout_of};
use dumbbell::Dumbbell;

const ROUNDS: usize = 5;
const SMALL: Dumbbell = Dumbbell {
    flows: 20,
    mbit: 100,
    rtt_s: 0.05,
    queue: "droptail",
    ecn: false,
    loss_percent: 0.0,
    seconds: 60,
    rtt_step_ms: None,
    recovery: "rack",
};
const LONG: Dumbbell = Dumbbell { seconds: 600, ..SMALL };
const LARGE: Dumbbell = Dumbbell { flows: 2000, mbit: 10_000, rtt_s: 0.02, seconds: 20, ..SMALL };

#[cfg(target_os = "linux")]
fn children_cpu_s() -> f64 {
    use nix::sys::resource::{UsageWho, getrusage};
    use nix::sys::time::TimeValLike;

    let usage = getrusage(UsageWho::RUSAGE_CHILDREN).unwrap();
    (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6
}

#[cfg(not(target_os = "linux"))]
fn children_cpu_s() -> f64 {
    panic!("this benchmark needs Linux")
}

/// The work that `run` reports, per CPU second. It is repeated for a second, since a shared
/// machine's speed varies more over shorter times.
fn speed(run: impl Fn() -> f64) -> f64 {
    let (before, mut work) = (children_cpu_s(), 0.0);
    while children_cpu_s() - before < 1.0 {
        work += run();
    }
    work / (children_cpu_s() - before)
}

/// Prints the medians of two speeds, and of their ratio. Each round measures both in turn, so that
/// drift in the machine's speed affects both alike.
fn side_by_side(name: &str, first: impl Fn() -> f64, second: impl Fn() -> f64) {
    let rounds: Vec<(f64, f64)> = (0..ROUNDS).map(|_| (speed(&first), speed(&second))).collect();
    let sorted = |of: fn(&(f64, f64)) -> f64| {
        let mut values: Vec<f64> = rounds.iter().map(of).collect();
        values.sort_by(f64::total_cmp);
        values
    };
    let (first, second, ratios) = (sorted(|r| r.0), sorted(|r| r.1), sorted(|r| r.0 / r.1));
    let middle = ROUNDS / 2;
    println!(
        "{name:<46} {:7.3} against {:6.3}   ratio {:.2} (rounds: {:.2} to {:.2})",
        first[middle],
        second[middle],
        ratios[middle],
        ratios[0],
        ratios[ROUNDS - 1]
    );
}

fn ours(case: Dumbbell) -> f64 {
    case.in_fairshare(1..2)[0].packets / 1e6
}

fn against_htsim() {
    let Some(directory) = std::env::var_os("HTSIM").map(PathBuf::from) else {
        return println!("htsim: skipped, as $HTSIM is not set");
    };
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("htsim-dumbbell");
    let mut compiler = Command::new("c++");
    compiler.args(["-O3", "-I"]).arg(&directory).arg(repository("benches/htsim.cc"));
    stdout_of(compiler.arg(directory.join("libhtsim.a")).arg("-o").arg(&program).output().unwrap());
    for case @ Dumbbell { flows, mbit, rtt_s, seconds, .. } in [LONG, LARGE] {
        let arguments = format!("{flows} {mbit} {rtt_s} {} {seconds}", case.buffer());
        let theirs = || {
            let printed =
                stdout_of(Command::new(&program).args(arguments.split(' ')).output().unwrap());
            printed.trim().parse::<f64>().unwrap() / 1e6
        };
        side_by_side(&format!("htsim: {flows} flows, {mbit} Mbit/s"), || ours(case), theirs);
    }
}

fn against_ns2() {
    if Command::new("ns").output().is_err() {
        return println!("ns-2: skipped, as it is not installed");
    }
    let case = Dumbbell { recovery: "classic", ..SMALL };
    side_by_side(
        "ns-2: 20 flows, 100 Mbit/s",
        || ours(case),
        || case.in_ns2(1..2)[0].packets / 1e6,
    );
}

fn against_ns3() {
    if !Path::new("/usr/include/ns3").exists() {
        return println!("ns-3: skipped, as it is not installed");
    }
    let across = |(from, to)| Flow { from, to, rtt_ms: 50, rule: "reno" };
    let case = Chain {
        hops: vec![[40.0, FREE]; 5],
        flows: (0..5).map(|hop| (hop, hop + 1)).chain([(0, 5)]).map(across).collect(),
        queue: "droptail",
        buffer: 167,
        ack_every: 1,
        seconds: 10,
        ns3_min_rto_ms: 200,
        ns3_reno: "TcpLinuxReno",
    };
    let packets = |outcome: chain::Outcome| {
        outcome.mbit.iter().sum::<f64>() * f64::from(case.seconds) / (8.0 * 1500.0)
    };
    // The first run compiles the program.
    Chain { seconds: 2, ..case.clone() }.in_ns3(1);
    let (ours, theirs) = (|| packets(case.in_fairshare(1)), || packets(case.in_ns3(1)));
    side_by_side("ns-3: a parking lot of 5 links", ours, theirs);
}

fn crowd(rtt: &str) -> f64 {
    let sandbox = Sandbox::new();
    let flow = format!("{{ rtt = '{rtt}', count = 10000, start = '0s..1s' }}");
    sandbox.write("crowd.toml", format!("duration = '20s'\nlink.rate = '10Mbit'\nflow = [{flow}]"));
    sandbox.run("compare crowd.toml --on sim --queue droptail");
    1.0
}

fn main() {
    println!(
        "Million packets per CPU second, fairshare against a peer; medians of {ROUNDS} rounds"
    );
    against_htsim();
    against_ns2();
    against_ns3();
    println!("\nThe same, fairshare against itself");
    let longer = Dumbbell { seconds: 10 * LONG.seconds, ..LONG };
    side_by_side("6,000 s against 600 s", || ours(longer), || ours(LONG));
    println!("\nRuns per CPU second of 10,000 flows on 10 Mbit/s");
    side_by_side("an RTT of 100 us against 40 ms", || crowd("100us"), || crowd("40ms"));
}
