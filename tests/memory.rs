//! The simulator's memory. This program holds one test, since the system tells only the peak of all
//! of a process's children together.
#![cfg(target_os = "linux")]

mod common;

use common::Sandbox;
use nix::sys::resource::{UsageWho, getrusage};

/// Simulates `scenario`, and gives the most memory that any run so far has held.
fn peak_megabytes(scenario: &str) -> i64 {
    let sandbox = Sandbox::new();
    sandbox.write("run.toml", scenario);
    sandbox.run("compare run.toml --on sim --queue egcn --rule tcp-f");
    getrusage(UsageWho::RUSAGE_CHILDREN).unwrap().max_rss() * 1024 / 1_000_000
}

#[test]
fn memory_grows_with_the_flows_and_not_with_the_packets() {
    let scenario = |seconds: u32, rate: &str, flows: u32| {
        format!(
            "duration = '{seconds}s'
            link = {{ rate = '{rate}' }}
            flow = [{{ rtt = '50ms', start = '0s..1s', count = {flows} }}]"
        )
    };
    let short = peak_megabytes(&scenario(60, "100Mbit", 20));
    // Six million packets, so one byte kept for each would show.
    let long = peak_megabytes(&scenario(600, "100Mbit", 20));
    assert!(long <= short + 4, "{short} MB, then {long} MB");
    let wide = peak_megabytes(&scenario(10, "10Gbit", 10_000));
    assert!(wide > long && wide <= 1000, "{wide} MB");
}
