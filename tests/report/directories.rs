//! Where results go, and reading them again.

use std::fs;

use crate::common::{Sandbox, number, repository};
use crate::sandbox;

const COMPARE: &str = "compare s.toml --on sim";

pub fn names_in(sandbox: &Sandbox, directory: &str) -> Vec<String> {
    let entries = fs::read_dir(sandbox.path(directory)).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[track_caller]
pub fn assert_same_files(sandbox: &Sandbox, a: &str, b: &str) {
    assert_eq!(names_in(sandbox, a), names_in(sandbox, b));
    for file in names_in(sandbox, a) {
        let read = |directory| sandbox.read(&format!("{directory}/{file}"));
        assert!(read(a) == read(b), "{a} and {b} differ in {file}");
    }
}

#[test]
fn earlier_results_are_replaced_only_when_asked_and_other_files_never() {
    let sandbox = sandbox();
    sandbox.run(COMPARE);
    sandbox.run(COMPARE);
    assert_eq!(names_in(&sandbox, "results"), ["s", "s-2"]);

    sandbox.write("out/notes.txt", "mine");
    sandbox.run("sweep s.toml --out out");
    let first = sandbox.read("out/summary.json");
    assert!(sandbox.fail(&format!("{COMPARE} --out out"), 2).contains("--overwrite"));
    assert_eq!(sandbox.read("out/summary.json"), first);

    sandbox.run(&format!("{COMPARE} --out out --overwrite"));
    let files = "fairshare.manifest flows.csv link.csv notes.txt report.html results.csv scenario.toml summary.json version.txt";
    assert_eq!(names_in(&sandbox, "out").join(" "), files);
    assert_eq!(sandbox.read("out/notes.txt"), "mine");
}

#[test]
fn a_directory_that_cannot_be_used_is_refused_and_an_unused_one_removed() {
    let sandbox = sandbox();
    assert!(sandbox.fail(&format!("{COMPARE} --out s.toml"), 2).contains("it is a file"));
    sandbox.fail(&format!("{COMPARE} --rule linux:cc=cubic --out new/deep"), 2);
    assert!(!sandbox.path("new").exists());

    fs::create_dir(sandbox.path("busy")).unwrap();
    let other = fs::File::open(sandbox.path("busy")).unwrap();
    other.lock().unwrap();
    let error = sandbox.fail(&format!("{COMPARE} --out busy --overwrite"), 2);
    assert!(error.contains("another fairshare is writing"), "{error}");
}

#[test]
fn the_series_add_up_to_the_summary() {
    let sandbox = sandbox();
    let summary = sandbox.json(&format!("{COMPARE} --queue egcn --out out --json"));
    let total = |file: &str, name: &str| {
        let mut reader = csv::Reader::from_path(sandbox.path(file)).unwrap();
        let place = reader.headers().unwrap().iter().position(|column| column == name).unwrap();
        reader.records().filter_map(|row| row.unwrap()[place].parse::<f64>().ok()).sum::<f64>()
    };
    let run = &summary["results"][0];
    assert_eq!(total("out/flows.csv", "marks"), number(&run["marks"]));
    assert!((total("out/link.csv", "step_s") - 4.0).abs() < 1e-6);
    // 4 s come to 800 steps of 5 ms.
    for file in ["out/link.csv", "out/flows.csv"] {
        assert!(
            (total(file, "throughput_bps") / 800.0 - number(&run["throughput_bps"])).abs() < 1.0
        );
    }
}

#[test]
fn a_directory_is_read_back_whole() {
    let sandbox = sandbox();
    let table = sandbox.run("compare odd.toml --on sim --seeds 2 --out first");
    assert_eq!(sandbox.run("report first --out second"), table);
    assert_same_files(&sandbox, "first", "second");

    fs::remove_file(sandbox.path("first/report.html")).unwrap();
    sandbox.run("report first/summary.json");
    assert_same_files(&sandbox, "first", "second");
}

#[test]
fn seeds_of_one_scenario_are_pooled_and_other_runs_kept_apart() {
    let sandbox = sandbox();
    sandbox.run(&format!("{COMPARE} --seeds 3 --out whole"));
    sandbox.run(&format!("{COMPARE} --seeds 2 --out low"));
    sandbox.run(&format!("{COMPARE} --seed 2 --seeds 2 --out high"));
    sandbox.run("report high low --out pooled");
    assert_same_files(&sandbox, "whole", "pooled");

    sandbox.run(&format!("{COMPARE} --set link.rate=1Mbit --out slow"));
    let table = sandbox.run("report low slow");
    assert!(table.contains("low: red/cubic") && table.contains("slow: red/cubic"), "{table}");
}

#[test]
fn live_runs_are_pooled_only_when_asked_and_only_if_they_are_alike() {
    let sandbox = sandbox();
    for (out, flags) in [
        ("a", ""),
        ("b", "--seed 2"),
        ("rerun", ""),
        ("slow", "--seed 2 --set link.rate=1Mbit"),
        ("simulated", "--seed 2"),
    ] {
        let mut summary = sandbox.json(&format!("{COMPARE} {flags} --json --out {out}"));
        if out != "simulated" {
            summary["on"] = "veth".into();
        }
        if out == "rerun" {
            summary["results"][0]["marks"] = 12345.into();
        }
        sandbox.write(&format!("{out}/summary.json"), summary.to_string());
    }
    let names = |args: &str| {
        let report = sandbox.json(&format!("report {args} --json"));
        let runs = report["results"].as_array().unwrap().iter();
        Vec::from_iter(runs.map(|run| run["name"].as_str().unwrap().to_string()))
    };
    assert_eq!(names("a b"), ["a: red/cubic", "a: egcn/tcp-f", "b: red/cubic", "b: egcn/tcp-f"]);
    assert_eq!(names("a b --pool"), ["red/cubic", "red/cubic", "egcn/tcp-f", "egcn/tcp-f"]);
    for (other, difference) in [("slow", "1Mbit"), ("simulated", "on sim"), ("rerun", "seed 1")] {
        let error = sandbox.fail(&format!("report a {other} --pool"), 2);
        assert!(error.contains(difference), "{error}");
    }
}

#[test]
fn what_is_not_a_result_is_refused_with_the_reason() {
    let sandbox = sandbox();
    sandbox.run(&format!("{COMPARE} --out good"));
    sandbox.run("sweep s.toml --out sweep");
    let summary = sandbox.read("good/summary.json");
    sandbox.write("empty/notes.txt", "");
    sandbox.write("cut/summary.json", &summary[..500]);
    sandbox.write("later/summary.json", r#"{"format": 2, "results": {}}"#);
    sandbox.write("edited/summary.json", &summary);
    sandbox.write("edited/link.csv", sandbox.read("good/link.csv").replacen("0.005", "soon", 1));
    for (source, why) in [
        ("nowhere", "nowhere does not exist"),
        ("empty", "holds no results"),
        ("cut", "cannot use cut/summary.json"),
        ("later", "upgrade fairshare"),
        ("edited", "link.csv: line 2"),
        ("s.toml", "not a line of statistics"),
        ("good sweep", "sweep is a sweep, and good is not"),
    ] {
        let error = sandbox.fail(&format!("report {source}"), 2);
        assert!(error.contains(why), "{source}: {error}");
    }
}

/// Version 0.1.0 wrote the files in `format-1`, and 0.2.0 those in `format-2`. Never change them:
/// every later release must open them.
#[test]
fn files_of_earlier_releases_still_open() {
    let sandbox = Sandbox::new();
    for (source, out, runs, plot) in [
        ("format-1/comparison", "a", 2, "egcn/tcp-f: Window (packets)"),
        ("format-1/sweep", "b", 4, "Utilisation: Utilisation"),
        ("format-1/stats.jsonl", "c", 1, "Queue delay (ms)"),
        ("format-2/comparison", "d", 2, "dualpi2/aimd-fc: Window (packets)"),
        ("format-2/sweep", "e", 2, "Utilisation"),
        ("format-2/stats.jsonl", "f", 1, "Queue delay (ms)"),
    ] {
        let source = repository("tests/report").join(source);
        let mut command = sandbox.command(&format!("report --json --out {out}"));
        let json = crate::common::stdout_of(command.arg(&source).output().unwrap());
        let summary: serde_json::Value = serde_json::from_str(&json).unwrap();
        assert_eq!(summary["results"].as_array().unwrap().len(), runs);
        assert!(sandbox.read(&format!("{out}/report.html")).contains(plot), "{plot}");
        if let Ok(kept) = fs::read_to_string(source.join("summary.json")) {
            let kept: serde_json::Value = serde_json::from_str(&kept).unwrap();
            for (key, value) in kept["results"][1].as_object().unwrap() {
                assert!(
                    value.is_array() || value.is_object() || summary["results"][1][key] == *value,
                    "{key}"
                );
            }
        }
    }
}
