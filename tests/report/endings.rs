//! What a comparison leaves if it does not reach its end.

use std::process::Stdio;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use serde_json::{Value, json};

use crate::sandbox;

#[test]
fn whatever_the_signal_the_folder_has_the_runs_so_far_and_names_the_rest() {
    for signal in [Signal::SIGTERM, Signal::SIGHUP, Signal::SIGKILL] {
        let sandbox = sandbox();
        let mut command =
            sandbox.command("compare s.toml --on sim --set duration=100s --seeds 2000 --out out");
        command.env("RAYON_NUM_THREADS", "1").stdout(Stdio::piped()).stderr(Stdio::null());
        let (mut child, began) = (command.spawn().unwrap(), Instant::now());
        drop(child.stdout.take());
        while !sandbox.path("out/results.csv").exists() && began.elapsed().as_secs() < 120 {
            std::thread::sleep(Duration::from_millis(5));
        }
        kill(nix::unistd::Pid::from_raw(child.id() as i32), signal).unwrap();
        assert_eq!(child.wait().unwrap().code(), (signal != Signal::SIGKILL).then_some(1));

        let summary: Value = serde_json::from_str(&sandbox.read("out/summary.json")).unwrap();
        let done = summary["results"].as_array().unwrap().len();
        assert!(done > 0 && summary["missing_runs"] == 4000 - done, "{signal}");
        let last = summary["unfinished"].as_array().unwrap().last().unwrap();
        assert_eq!(*last, json!({"name": "egcn/tcp-f", "state": "missing", "seeds": [[1, 2000]]}));
        let sentence = "egcn/tcp-f (seeds 1 to 2000)";
        assert_eq!(sandbox.run("report out").matches(sentence).count(), 1);
        assert!(sandbox.read("out/report.html").contains(sentence));
        sandbox.run("compare s.toml --on sim --out out --overwrite");
    }
}
