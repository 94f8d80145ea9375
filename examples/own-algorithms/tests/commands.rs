//! The added algorithms work in the commands, as the built-in ones do.

use std::process::Command;

use serde_json::Value;

fn json(args: &str) -> Value {
    let directory = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_own-algorithms"));
    let output = command.args(args.split(' ')).current_dir(&directory).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn they_are_listed_with_their_parameters() {
    let listed = json("list --json");
    let last = |kind: &str| listed[kind].as_array().unwrap().last().unwrap().clone();
    assert_eq!(last("queues")["name"], "ramp");
    assert_eq!(last("rules")["parameters"][0]["default"], "0.8");
}

#[test]
fn the_smaller_decrease_raises_utilization() {
    let summary = json("compare equal-rtt --on sim --queue ramp --rule reno --rule backoff --json");
    let utilization = |index: usize| summary["results"][index]["utilization"].as_f64().unwrap();
    assert!(
        utilization(1) > utilization(0) + 0.03,
        "{} against {}",
        utilization(1),
        utilization(0)
    );
}

#[test]
#[ignore = "needs namespaces"]
fn they_run_on_real_packets_needs_namespaces() {
    let summary = json(
        "compare equal-rtt --on veth --queue ramp --rule backoff --set duration=3s --set link.rate=2Mbit --json",
    );
    assert_eq!(summary["results"][0]["name"], "ramp/backoff");
    assert!(summary["results"][0]["marks"].as_u64().unwrap() > 0);
}
