//! Packets per CPU second, of the whole `compare` command and of ns-2, in alternating rounds.
#![allow(clippy::print_stdout, dead_code)]

#[path = "../tests/common/mod.rs"]
mod common;
#[path = "../tests/ns2/dumbbell.rs"]
mod dumbbell;

use dumbbell::{Dumbbell, Outcome};

const ROUNDS: usize = 5;

#[cfg(target_os = "linux")]
fn packets_per_cpu_second(run: impl Fn() -> Outcome) -> f64 {
    use nix::sys::resource::{UsageWho, getrusage};
    use nix::sys::time::TimeValLike;

    let children_cpu_s = || {
        let usage = getrusage(UsageWho::RUSAGE_CHILDREN).unwrap();
        (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6
    };
    let before = children_cpu_s();
    run().packets / (children_cpu_s() - before)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() {
    println!(
        "20 flows, 100 Mbit/s, 60 s: million packets per CPU second, median of {ROUNDS} rounds"
    );
    #[cfg(target_os = "linux")]
    for queue in ["droptail", "red"] {
        let case =
            Dumbbell { flows: 20, mbit: 100, queue, ecn: true, loss_percent: 0.0, seconds: 60 };
        let round = |_| {
            (
                packets_per_cpu_second(|| case.in_fairshare(1)),
                packets_per_cpu_second(|| case.in_ns2(1)),
            )
        };
        let (ours, theirs): (Vec<f64>, Vec<f64>) = (0..ROUNDS).map(round).unzip();
        let (ours, theirs) = (median(ours) / 1e6, median(theirs) / 1e6);
        println!(
            "{queue:<9} fairshare {ours:6.2}   ns-2 {theirs:5.2}   ratio {:.1}",
            ours / theirs
        );
    }
}
