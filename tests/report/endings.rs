//! What a comparison leaves if it does not reach its end, and how it is resumed.

use std::process::Stdio;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use serde_json::json;

use crate::common::Sandbox;
use crate::sandbox;

/// Starts `command`, and sends it `signal` once it has stored two runs in `out`.
fn interrupt(sandbox: &Sandbox, command: &str, signal: Signal) {
    let mut command = sandbox.command(&format!("{command} --out out"));
    command.env("RAYON_NUM_THREADS", "1").stdout(Stdio::piped()).stderr(Stdio::null());
    let (mut child, began) = (command.spawn().unwrap(), Instant::now());
    drop(child.stdout.take());
    let journal = || std::fs::read_to_string(sandbox.path("out/runs.jsonl")).unwrap_or_default();
    while journal().matches('\n').count() < 2 && began.elapsed().as_secs() < 120 {
        std::thread::sleep(Duration::from_millis(1));
    }
    kill(nix::unistd::Pid::from_raw(child.id() as i32), signal).unwrap();
    assert_eq!(child.wait().unwrap().code(), (signal != Signal::SIGKILL).then_some(1));
}

#[track_caller]
fn assert_same_results(sandbox: &Sandbox, directories: [&str; 2]) {
    for file in ["summary.json", "results.csv", "link.csv", "flows.csv", "report.html"] {
        let [a, b] = directories.map(|directory| sandbox.read(&format!("{directory}/{file}")));
        assert!(a == b, "{file} differs");
    }
    assert!(!sandbox.path(directories[0]).join("runs.jsonl").exists());
}

#[test]
fn whatever_the_signal_the_directory_has_the_runs_so_far_and_names_the_rest() {
    for signal in [Signal::SIGTERM, Signal::SIGHUP, Signal::SIGKILL] {
        let sandbox = sandbox();
        interrupt(&sandbox, "compare s.toml --on sim --set duration=100s --seeds 2000", signal);
        let summary = sandbox.json("report out --json");
        let done = summary["results"].as_array().unwrap().len();
        assert!(done >= 2 && summary["missing_runs"] == 4000 - done, "{signal}");
        assert_eq!(sandbox.read("out/results.csv").lines().count(), done + 1);
        let last = summary["unfinished"].as_array().unwrap().last().unwrap();
        assert_eq!(*last, json!({"name": "egcn/tcp-f", "state": "missing", "seeds": [[1, 2000]]}));
        let runs = "egcn/tcp-f (seeds 1 to 2000)";
        assert_eq!(sandbox.run("report out").matches(runs).count(), 1);
        assert!(sandbox.read("out/report.html").contains(runs));
        sandbox.run("compare s.toml --on sim --out out --overwrite");
    }
}

#[test]
fn a_resumed_comparison_does_only_what_is_left_and_equals_a_whole_one() {
    let compare = "compare s.toml --on sim --set duration=100s --seeds 40";
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let sandbox = sandbox();
        sandbox.run(&format!("{compare} --out whole"));
        interrupt(&sandbox, compare, signal);
        let notes = sandbox.fail(&format!("{compare} --resume --out out"), 0);
        assert!(!notes.contains("80 runs"), "{notes}");
        assert_same_results(&sandbox, ["out", "whole"]);
    }
}

#[test]
fn resuming_adds_seeds_and_never_mixes_in_or_loses_other_runs() {
    let (sandbox, compare) = (sandbox(), "compare s.toml --on sim");
    sandbox.run(&format!("{compare} --seeds 3 --out whole"));
    sandbox.run(&format!("{compare} --seed 2 --resume --out grown"));
    assert!(
        sandbox.fail(&format!("{compare} --seeds 3 --resume --out grown"), 0).contains("4 runs")
    );
    for other in ["--seeds 2", "--seeds 3 --set link.loss=1%", "--seeds 3 --queue pie"] {
        sandbox.fail(&format!("{compare} {other} --resume --out grown"), 2);
    }
    assert_same_results(&sandbox, ["grown", "whole"]);
    sandbox.run("sweep s.toml --out swept");
    sandbox.fail(&format!("{compare} --resume --out swept"), 2);
}
