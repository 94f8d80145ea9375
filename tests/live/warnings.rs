//! A live result is right, or it carries a warning.

use std::io::Write;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::Value;

use super::common::{FAIRSHARE, number, stdout_of};
use super::support::{codes, diagnostic};
use super::{Running, TWO_FLOWS, compare, sandbox_with};

#[test]
#[ignore = "needs namespaces"]
fn a_rate_beyond_the_machine_needs_namespaces() {
    let flags = "--queue droptail --set link.rate=100Gbit --set flow.1.rtt=100us --set duration=1s";
    assert!(is_overloaded(&compare(TWO_FLOWS, flags)[0]));

    let flood = TWO_FLOWS.replace("count = 2", "constant = \"50Gbit\"");
    diagnostic(&compare(&flood, "--queue droptail --set duration=1s")[0], "hosts-overloaded");
}

fn is_overloaded(run: &Value) -> bool {
    let overloads = ["hosts-overloaded", "router-overloaded", "router-stalled", "records-lost"];
    codes(run).iter().any(|code| overloads.contains(code))
}

/// Suspends a run for a second. The warning must give that time, and name the `thread`.
fn check_freeze(scenario: &str, thread: &str) {
    let sandbox = sandbox_with(scenario);
    let running = Running::start(sandbox.command(&format!("{} --queue red", Running::LONG)));
    running.signal(Signal::SIGSTOP);
    std::thread::sleep(Duration::from_secs(1));
    running.signal(Signal::SIGCONT);
    std::thread::sleep(Duration::from_millis(500));
    let summary = running.interrupt();
    let warning = diagnostic(&summary["results"][0], "hosts-overloaded");
    assert!(number(&warning["value"]) > 0.5 && warning.to_string().contains(thread), "{warning}");
}

#[test]
#[ignore = "needs namespaces"]
fn one_freeze_is_measured_in_time_needs_namespaces() {
    check_freeze(TWO_FLOWS, "the hosts");
}

#[test]
#[ignore = "needs namespaces"]
fn a_fast_runs_receiver_is_measured_and_monitored_needs_namespaces() {
    let fast = r#"
        duration = "2s"
        link.rate = "200Mbit"
        flow = [{ rtt = "5ms", count = 2, size = "300kB" }]
    "#;
    let run = &compare(fast, "--queue droptail --rule reno")[0];
    assert_eq!((number(&run["goodput_bps"]) * 2.0 / 8.0).round(), 600_000.0, "{run}");
    assert!((0..2).all(|flow| run["flows"][flow]["completion_s"].is_number()), "{run}");
    let has_cores = std::thread::available_parallelism().unwrap().get() > 1;
    let endless = fast.replace(r#", size = "300kB""#, "");
    check_freeze(&endless, if has_cores { "the receivers" } else { "the hosts" });
}

#[test]
#[ignore = "needs namespaces"]
fn flows_that_never_connect_are_named_needs_namespaces() {
    // The first 200 flows connect before the run, where nothing is lost.
    let scenario = r#"
        duration = "1.5s"
        link = { rate = "4Mbit", loss = "100%" }
        flow = [{ rtt = "20ms", count = 200, size = "1kB" }, { rtt = "20ms", start = "0.5s" }]
    "#;
    for flags in ["--rule reno", "--transport tcp --rule linux:cc=reno"] {
        diagnostic(&compare(scenario, &format!("{flags} --queue red"))[0], "handshake-late");
    }
}

#[test]
#[ignore = "needs namespaces"]
fn a_read_only_proc_sys_costs_quic_nothing_and_tcp_a_warning_needs_namespaces() {
    let sandbox = sandbox_with(TWO_FLOWS);
    let run = |flags: &str| {
        // The mount is seen by this private mount namespace alone.
        let script = format!(
            "mount --bind /proc/sys /proc/sys && mount -o remount,bind,ro /proc/sys && \
             exec \"$0\" compare s.toml --queue step:threshold=2p --json {flags}"
        );
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", &script, FAIRSHARE]);
        let printed = stdout_of(command.current_dir(sandbox.path("")).output().unwrap());
        let summary: Value = serde_json::from_str(&printed).unwrap();
        assert_eq!(summary["on"], "veth");
        summary["results"][0].clone()
    };
    let is_warned = |run: &Value| codes(run).contains(&"sysctl-refused");
    let (quic, tcp) = (run("--rule reno"), run("--transport tcp --rule linux:cc=reno"));
    assert!(number(&quic["marks"]) > 0.0 && !is_warned(&quic), "{quic}");
    assert!(number(&tcp["goodput_bps"]) > 0.0 && is_warned(&tcp), "{tcp}");
}

#[test]
#[ignore = "needs namespaces"]
fn a_live_run_with_no_warning_agrees_with_the_simulator_needs_namespaces() {
    // The shallow queue leaves the link idle after each cut, so no metric sits at its ceiling.
    let scenario = r#"
        duration = "6s"
        periods = ["2s"]
        link = { rate = "6Mbit", buffer = "100p" }
        flow = [{ rtt = "40ms", count = 2 }]
        setup = [{ queue = "step:threshold=3p", rule = "reno" }]
    "#;
    let simulated = &sandbox_with(scenario).json("compare s.toml --on sim --json")["results"][0];
    let is_calm = |run: &Value| !is_overloaded(run);
    let Some(live) = (0..3).map(|_| compare(scenario, "").remove(0)).find(is_calm) else {
        // Past the test harness, which would hide it. tests/run counts these lines.
        let line = "\nSKIPPED live_against_simulated (the machine was too busy, three times)\n";
        return std::io::stderr().write_all(line.as_bytes()).unwrap();
    };
    for (metric, tolerance) in [("utilization", 0.05), ("jain", 0.05), ("mean_queue_delay_ms", 1.5)]
    {
        let [live, simulated] = [&live, simulated].map(|run| number(&run["periods"][1][metric]));
        assert!(
            (live - simulated).abs() < tolerance,
            "{metric}: {live} live, {simulated} simulated"
        );
    }
}
