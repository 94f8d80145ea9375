//! The JSON routes, on the simulator.

use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::common::{Sandbox, number};
use crate::watching::{Watching, eventually};

/// Holds what the page's `state` says of the whole run against what `compare` says of its replay.
fn assert_replays(sandbox: &Sandbox, state: &Value, saved: &Value) {
    let command = saved["command"].as_str().unwrap().strip_prefix("fairshare ").unwrap();
    let replay = sandbox.json(&format!("{command} --json"));
    let (setups, runs) =
        (state["setups"].as_array().unwrap(), replay["results"].as_array().unwrap());
    assert_eq!(setups.len(), runs.len());
    for (setup, run) in setups.iter().zip(runs) {
        let seen = &setup["total"];
        assert_eq!(run["duration_s"], state["time_s"]);
        for measure in ["packets", "marks", "drops", "utilization"] {
            assert_eq!(seen[measure], run[measure], "{measure} of {}", run["name"]);
        }
        assert!((number(&seen["fairness"]) - number(&run["fairness"])).abs() < 1e-9);
        assert_eq!(seen["mean_queue_delay_ms"], run["queue_delay_ms"]["mean"]);
    }
}

#[test]
fn every_kind_of_change_takes_effect_and_is_replayed_exactly() {
    let sandbox = Sandbox::new();
    let page = Watching::start(&sandbox, "--seed 7");
    let state = page.run_for(12.0);
    let recent =
        |state: &Value, setup: usize, measure| number(&state["setups"][setup]["recent"][measure]);
    assert!(recent(&state, 0, "reach") < 0.6 && recent(&state, 1, "reach") > 0.95, "{state}");

    page.post("add", json!({ "rule": "cubic", "rtt": "150ms", "count": 2 }));
    let flood = page.post("add", json!({ "constant": "3Mbit" }))["flow"].clone();
    page.post("stop", json!({ "flow": 1 }));
    page.set("setup.1.queue", "egcn:audience=1");
    page.set("link.rate", "10Mbit");
    let state = page.run_for(12.0);
    assert!(recent(&state, 0, "reach") > recent(&state, 2, "reach"), "{state}");
    let last = page.frames().pop().unwrap()["setups"][0].take();
    let shares: Vec<_> = last["flows"]
        .as_array()
        .unwrap()
        .iter()
        .map(|flow| (number(&flow[0]), number(&flow[2])))
        .collect();
    assert_eq!(shares, Vec::from_iter((2..=8).map(|flow| (f64::from(flow), 1_428_571.0))));

    page.post("remove", json!({ "flow": flood }));
    page.set("link.loss", "5%");
    let state = page.run_for(12.0);
    assert!(recent(&state, 1, "utilization") < 0.8, "{state}");
    let statuses: Vec<_> =
        state["flows"].as_array().unwrap().iter().map(|flow| &flow["status"]).collect();
    assert_eq!(statuses, ["stopped", "running", "running", "running", "running", "running"]);

    assert_replays(&sandbox, &state, &page.post("save", json!({})));
    assert_eq!(page.get("/saved/1/report.html"), sandbox.read("results/signals/report.html"));
    page.post("restart", json!({}));
    let again = eventually("it restarts", || {
        Some(page.state()).filter(|newer| newer["run"] != state["run"])
    });
    assert_eq!((&again["links"][0]["rate"], &again["changes"]), (&json!("20Mbit"), &json!([])));
    assert!(page.interrupt().success());
}

#[test]
fn a_network_a_trace_and_arrivals_are_replayed_exactly() {
    for (scenario, key) in
        [("parking-lot", "link.second.rate"), ("cellular", "link.loss"), ("web", "link.rate")]
    {
        let sandbox = Sandbox::new();
        let page = Watching::start(&sandbox, &format!("{scenario} --queue red --queue fq-codel"));
        page.run_for(3.0);
        page.set(key, if key.ends_with("rate") { "4Mbit" } else { "1%" });
        page.post("add", json!({ "rtt": "20ms" }));
        page.run_for(3.0);
        page.post("stop", json!({ "flow": 2 }));
        assert_replays(&sandbox, &page.run_for(3.0), &page.post("save", json!({})));
    }
}

#[test]
fn wrong_input_names_its_field_and_changes_nothing() {
    let sandbox = Sandbox::new();
    let page = Watching::start(&sandbox, "");
    let before = page.run_for(1.0);
    for (route, body, field, words) in [
        ("add", json!({ "rtt": "50" }), "rtt", "50ms"),
        ("add", json!({ "rule": "cubik", "rtt": "9ms" }), "rule", "did you mean `cubic`"),
        ("add", json!({ "rule": "linux:cc=bbr" }), "rule", "linux:cc=bbr"),
        ("add", json!({ "count": 400_000 }), "count", "2000"),
        ("add", json!({ "run": "true" }), "run", "`run`"),
        ("set", json!({ "key": "link.rate", "value": "fast" }), "value", "link.rate"),
        ("set", json!({ "key": "link.rate", "value": "1M,2M@9s" }), "value", "no `@`"),
        ("set", json!({ "key": "link.trace", "value": "a.down" }), "value", "cannot change"),
        ("set", json!({ "key": "setup.2.queue", "value": "red:max=9999p" }), "value", "buffer"),
        ("set", json!({ "key": "link.rate" }), "value", "`value`"),
        ("stop", json!({ "flow": 9 }), "flow", "from 1 to 5"),
        ("pace", json!({ "speed": 0, "paused": false }), "speed", "0.01 to 1000"),
    ] {
        let error = page.post_for(400, route, &body)["error"].take();
        assert!(error["field"] == field && error.to_string().contains(words), "{body}: {error}");
    }
    page.post_for(400, "add", &json!([1]));
    page.post_for(404, "run", &json!({}));
    page.post_for(413, "add", &json!({ "name": "x".repeat(100_000) }));
    assert_eq!(page.state(), before);

    assert!(sandbox.fail("watch --set flow.1.run=true", 2).contains("runs no program"));
    assert!(sandbox.fail("watch --on bmv2", 2).contains("bmv2"));
    assert!(sandbox.fail("watch --listen 0.0.0.0:0", 2).contains("0.0.0.0:0"));
    assert!(sandbox.fail(&format!("watch --listen {}", page.host), 2).contains("--listen"));
}

#[test]
fn nothing_is_read_without_the_token() {
    let sandbox = Sandbox::new();
    let page = Watching::start(&sandbox, "");
    page.run_for(1.0);
    let saved = page.post("save", json!({}));
    let [report, scenario] = ["report", "scenario"].map(|link| saved[link].as_str().unwrap());
    let status = |path: String| page.request(&format!("GET {path}"), &["Host: localhost"], "").0;
    for path in ["/", "/main.js", "/api/state", "/api/catalog", report, scenario] {
        assert_eq!(status(path.into()), 403, "{path}");
        for (token, expected) in [(&page.token, 200), (&"0".repeat(32), 403)] {
            assert_eq!(status(format!("{path}?token={token}")), expected, "{path}");
            assert_eq!(status(format!("/token/{token}{path}")), expected, "{path}");
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_during_save_leaves_no_cut_short_results_and_says_so() {
    let sandbox = Sandbox::new();
    let mut watch = sandbox.command("watch --no-open --queue red");
    watch.stderr(std::fs::File::create(sandbox.path("errors")).unwrap());
    let page = Watching::of(watch);
    page.run_for(1500.0);
    let mut request = TcpStream::connect(&page.host).unwrap();
    write!(request, "POST /api/save?token={} HTTP/1.1\r\nHost: localhost\r\n\r\n", page.token)
        .unwrap();
    eventually("Save begins", || sandbox.path("results/signals").exists().then_some(()));
    assert!(page.interrupt().success());
    assert!(sandbox.read("results/signals/scenario.toml").contains("duration"));
    // The replay may have been quicker than the signal.
    match std::fs::read_to_string(sandbox.path("results/signals/summary.json")) {
        Ok(summary) => {
            assert_eq!(serde_json::from_str::<Value>(&summary).unwrap()["unfinished"], json!([]));
        }
        Err(_) => assert!(sandbox.read("errors").contains("fairshare compare results/signals")),
    }
}

#[test]
fn a_change_needs_the_token_the_pages_host_name_and_its_origin() {
    let page = Watching::start(&Sandbox::new(), "");
    let (host, origin) = (format!("Host: {}", page.host), format!("Origin: http://{}", page.host));
    let with_token = format!("POST /api/pace?token={}", page.token);
    let status = |line: &str, headers: &[&str]| page.request(line, headers, r#"{"speed": 3}"#).0;
    assert_eq!(status("POST /api/pace", &[&host]), 403);
    assert_eq!(status(&format!("POST /api/pace?token={}", "0".repeat(32)), &[&host]), 403);
    assert_eq!(status(&with_token, &[&host, "Origin: http://fairshare.example"]), 403);
    assert_eq!(status(&with_token, &[&host, "Origin: null"]), 403);
    assert_eq!(status(&with_token, &["Host: localhost.fairshare.example"]), 403);
    assert_eq!(status(&with_token, &["Host: fairshare.example"]), 403);
    assert_eq!(status(&with_token, &[]), 403);
    assert_eq!(status(&with_token.replace("POST", "GET"), &[&host]), 404);
    assert_eq!(page.state()["speed"], 1.0);
    assert_eq!(status(&with_token, &[&host, &origin]), 200);
    assert_eq!(status(&with_token, &["Host: localhost:8080"]), 200);
    assert_eq!(page.state()["speed"], 3.0);
}

#[cfg(target_os = "linux")]
#[test]
fn an_hour_takes_no_more_memory_than_a_minute_even_with_browsers_that_never_read() {
    let page = Watching::start(&Sandbox::new(), "--set link.rate=1Mbit --queue egcn");
    let kilobytes = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", page.child.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
        line.split_whitespace().next().unwrap().parse::<u64>().unwrap()
    };
    page.run_for(60.0);
    let whole =
        format!("GET /api/state?after=0&token={} HTTP/1.1\r\nHost: localhost\r\n\r\n", page.token);
    let stuck = ["", "GET /api/sta", &whole].map(|text| {
        let mut stream = TcpStream::connect(&page.host).unwrap();
        stream.write_all(text.as_bytes()).map(|()| stream).unwrap()
    });
    let (frames, after_a_minute) = (page.frames().len(), kilobytes());
    assert!(number(&page.run_for(3540.0)["time_s"]) >= 3600.0);
    assert!(kilobytes() < after_a_minute + 1000, "{after_a_minute} kB, then {}", kilobytes());
    assert_eq!(page.frames().len(), frames);
    drop(stuck);
}
