//! What made a result, and whose a file is.

use std::fs;
use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::common::{FAIRSHARE, Sandbox, repository, stdout_of};
use crate::{SCENARIO, sandbox};

const COMPARE: &str = "compare s.toml --on sim";

fn summary(sandbox: &Sandbox, directory: &str) -> Value {
    serde_json::from_str(&sandbox.read(&format!("{directory}/summary.json"))).unwrap()
}

#[track_caller]
fn assert_warns(sandbox: &Sandbox, directory: &str, text: &str) {
    let warnings = summary(sandbox, directory)["warnings"].to_string();
    assert!(warnings.contains(text), "{warnings}");
    assert!(sandbox.read(&format!("{directory}/report.html")).contains(text), "{text}");
}

/// Copies a directory of the first release.
fn copy_released(sandbox: &Sandbox, name: &str, to: &str) {
    let files = fs::read_dir(repository("tests/report/format-1").join(name)).unwrap();
    for file in files.map(|file| file.unwrap().path()) {
        let name = file.file_name().unwrap().to_str().unwrap();
        sandbox.write(&format!("{to}/{name}"), fs::read(&file).unwrap());
    }
}

/// Runs a program that differs from ours by a byte.
fn other_build(sandbox: &Sandbox, args: &str) -> Output {
    // The shell writes it, since a file that this process has open for writing cannot be run.
    let script = format!("test -e other || {{ cp \"$0\" other && echo >>other; }}; ./other {args}");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, FAIRSHARE]).current_dir(sandbox.path("")).output().unwrap()
}

#[test]
#[cfg(target_os = "linux")]
fn runs_of_another_build_are_never_pooled_without_a_word() {
    let sandbox = sandbox();
    sandbox.run(&format!("{COMPARE} --out ours"));
    stdout_of(other_build(&sandbox, &format!("{COMPARE} --seed 2 --out theirs")));
    let table = sandbox.run("report ours theirs --out both");
    assert!(table.contains("theirs: red/cubic") && table.contains("Different programs"), "{table}");
    let theirs = summary(&sandbox, "theirs")["made_by"][0]["build"].clone();
    assert!(sandbox.fail("report ours theirs --pool", 2).contains(theirs.as_str().unwrap()));
    assert_warns(&sandbox, "both", theirs.as_str().unwrap());

    sandbox.run("sweep s.toml --shard 1/2 --out parts/1");
    stdout_of(other_build(&sandbox, "sweep s.toml --shard 2/2 --out parts/2"));
    assert!(sandbox.fail("report parts --out merged", 0).contains("Different programs"));
    assert_warns(&sandbox, "merged", "Different programs");
    assert_eq!(summary(&sandbox, "merged")["results"][1]["made_by"]["build"], theirs);

    let extend = "sweep s.toml --shard 2/2 --seeds 2 --out parts/2";
    assert!(sandbox.fail(extend, 2).contains("--mix-builds"));
    sandbox.run(&format!("{extend} --mix-builds"));
    sandbox.run(extend);
    assert_warns(&sandbox, "parts/2", "Different programs");
}

#[test]
fn results_of_the_first_release_keep_its_name() {
    let sandbox = Sandbox::new();
    copy_released(&sandbox, "comparison", "old");
    sandbox.run("report old");
    sandbox.run("report old --out copy");
    for directory in ["old", "copy"] {
        assert_eq!(sandbox.read(&format!("{directory}/version.txt")), "fairshare 0.1.0\n");
        let page = sandbox.read(&format!("{directory}/report.html"));
        assert!(page.contains("Made by fairshare 0.1.0, and drawn by"));
    }
    sandbox.run("compare old --on sim --seed 9 --out new");
    sandbox.run("report old new --out both");
    assert_warns(&sandbox, "both", "old by fairshare 0.1.0");

    // Nothing shows that its scenario is unedited, so that stays.
    let scenario = sandbox.read("old/scenario.toml");
    sandbox.run("compare old --on sim --set link.rate=3Mbit --out old --overwrite");
    assert_eq!(sandbox.read("old/scenario.toml"), scenario);
    assert!(sandbox.read("old/as-run/scenario.toml").contains("3Mbit"));
}

#[test]
fn a_sweep_of_an_earlier_release_opens_but_is_not_extended() {
    let sandbox = Sandbox::new();
    copy_released(&sandbox, "sweep", "first");
    sandbox.run("report first --out old");
    let index: Value = serde_json::from_str(&sandbox.read("old/sweep.json")).unwrap();
    let vary = &index["vary"][0];
    let values = Vec::from_iter(vary["values"].as_array().unwrap().iter().flat_map(Value::as_str));
    let key = vary["key"].as_str().unwrap();
    let sweep = format!("sweep old --vary {key}={} --seeds 3 --out old", values.join(","));
    assert!(sandbox.fail(&sweep, 2).contains("fairshare 0.1.0"));

    let runs = sandbox.json("report old --json")["results"].take();
    assert_eq!(runs.as_array().unwrap().len(), 4);
    assert_eq!(runs[3]["made_by"], json!({"version": "0.1.0", "build": null}));
}

#[test]
fn a_users_scenario_and_trace_are_left_as_they_are() {
    let traced =
        "# Mine.\n".to_string() + &SCENARIO.replace("rate = \"5Mbit\"", "trace = \"link.trace\"");
    for command in [
        "compare scenario.toml --on sim",
        "compare s.toml --on sim",
        "sweep scenario.toml",
        "report first",
    ] {
        let sandbox = sandbox();
        sandbox.write("scenario.toml", &traced);
        sandbox.write("link.trace", "3\n6\n");
        sandbox.run(&format!("{COMPARE} --out first"));
        for _ in 0..2 {
            sandbox.run(&format!("{command} --out . --overwrite"));
            assert_eq!(sandbox.read("scenario.toml"), traced, "{command}");
            assert_eq!(sandbox.read("link.trace"), "3\n6\n", "{command}");
        }
        sandbox.run("report . --out copy");
        assert_eq!(sandbox.read("copy/scenario.toml"), sandbox.read("as-run/scenario.toml"));
    }
}

#[test]
fn a_directory_runs_again_in_place_and_an_edit_to_its_scenario_is_kept() {
    let sandbox = sandbox();
    sandbox.run(&format!("{COMPARE} --out a"));
    sandbox.run("compare a --on sim --set link.rate=3Mbit --out a --overwrite");
    assert!(
        sandbox.read("a/scenario.toml").contains("3Mbit") && !sandbox.path("a/as-run").exists()
    );

    let edited = sandbox.read("a/scenario.toml").replace("3Mbit", "2000kbit");
    sandbox.write("a/scenario.toml", &edited);
    assert!(sandbox.run("report a").contains("scenario.toml was changed after the runs"));
    sandbox.run("compare a --on sim --out a --overwrite");
    assert_eq!(sandbox.read("a/scenario.toml"), edited);
    assert!(sandbox.read("a/as-run/scenario.toml").contains("2Mbit"));

    sandbox.write("a/as-run/scenario.toml", &edited);
    assert!(sandbox.fail("compare a --on sim --out a --overwrite", 2).contains("would be lost"));
}

#[test]
fn an_input_with_the_name_of_a_result_is_never_replaced() {
    let stats = fs::read_to_string(repository("tests/report/format-1/stats.jsonl")).unwrap();
    for (name, text, command) in [
        ("link.csv", "2\n4\n", "compare s.toml --on sim --set link.trace=link.csv"),
        ("runs.jsonl", &stats, "report runs.jsonl"),
        ("version.txt", "3.1\n", "reproduce new-aimd"),
    ] {
        let sandbox = sandbox();
        sandbox.write(name, text);
        let error = sandbox.fail(&format!("{command} --out . --overwrite"), 2);
        assert!(error.contains(name) && !error.contains("--overwrite"), "{error}");
        assert_eq!(sandbox.read(name), text);
    }
}

#[test]
fn a_directory_of_directories_is_reported_without_those_that_do_not_fit() {
    let sandbox = sandbox();
    sandbox.run(COMPARE);
    sandbox.run(&format!("{COMPARE} --set link.rate=1Mbit"));
    sandbox.run("sweep s.toml --out results/swept");
    sandbox.run("reproduce new-aimd --seeds 2");
    sandbox.write("results/sent/summary.json", r#"{"format": 1, "receiver": "[::1]:1"}"#);
    sandbox.write("results/torn/summary.json", "{");
    for _ in 0..2 {
        let report = sandbox.json("report results --json");
        assert_eq!(report["results"].as_array().unwrap().len(), 4);
        for reason in ["`fairshare reproduce`", "`fairshare send`", "swept is a sweep", "torn"] {
            assert!(report["warnings"].to_string().contains(reason), "{reason}");
        }
    }
    assert!(sandbox.fail("report results/reproduce", 2).contains("no runs to compare"));
}

#[test]
fn a_file_named_after_its_queue_is_not_named_twice() {
    let sandbox = Sandbox::new();
    let stats = fs::read(repository("tests/report/format-1/stats.jsonl")).unwrap();
    sandbox.write("egcn.jsonl", &stats);
    sandbox.write("again.jsonl", &stats);
    let report = sandbox.json("report egcn.jsonl again.jsonl --json");
    assert_eq!([0, 1].map(|run| &report["results"][run]["name"]), ["egcn", "again: egcn"]);
    assert_eq!(report["made_by"][0]["version"], "0.1.0");
}
