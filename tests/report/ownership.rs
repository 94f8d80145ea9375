//! `--overwrite` removes all that the manifest vouches for, and nothing else.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::common::Sandbox;
use crate::directories::names_in;
use crate::sandbox;

const COMPARE: &str = "compare s.toml --on sim";
const SWEEP: &str = "sweep s.toml";
const REPRODUCE: &str = "reproduce new-aimd --seeds 2";
const EVALUATE: &str = "evaluate --rule reno --quick --rate 2Mbit";
const MANIFEST: &str = "out/fairshare.manifest";

#[test]
fn a_users_file_with_the_name_and_look_of_a_result_is_never_lost() {
    for (name, text) in [
        ("sweep.json", "{\n  \"format\": 1,\n  \"rates\": [1, 2]\n}\n"),
        ("summary.json", "{\n  \"format\": 1,\n  \"results\": []\n}\n"),
        ("report.html", "<!doctype html>\n<title>My notes · fairshare</title>"),
        ("link.csv", "setup,seed,time_s,step_s,capacity_bps,mine\n"),
        ("version.txt", "fairshare 0.2.0\n"),
        ("fairshare.manifest", "my list\n"),
    ] {
        for command in [COMPARE, SWEEP, REPRODUCE, EVALUATE] {
            let sandbox = sandbox();
            sandbox.write(&format!("out/{name}"), text);
            let error = sandbox.fail(&format!("{command} --out out --overwrite"), 2);
            assert!(error.contains(name), "{command}: {error}");
            assert_eq!(names_in(&sandbox, "out"), [name]);
            assert_eq!(sandbox.read(&format!("out/{name}")), text);
        }
    }
}

#[test]
fn a_result_that_the_user_edited_is_never_lost() {
    let sandbox = sandbox();
    sandbox.run(&format!("{REPRODUCE} --out out"));
    let figure = sandbox.read("out/new-aimd.svg") + "<!-- mine -->";
    sandbox.write("out/new-aimd.svg", &figure);
    assert!(
        sandbox.fail(&format!("{REPRODUCE} --out out --overwrite"), 2).contains("new-aimd.svg")
    );
    sandbox.run(&format!("{COMPARE} --out out --overwrite"));
    assert_eq!(sandbox.read("out/new-aimd.svg"), figure);

    let page = sandbox.read("out/report.html").replace("</body>", "A note</body>");
    sandbox.write("out/report.html", &page);
    for command in [&format!("{COMPARE} --out out --overwrite"), "report out"] {
        assert!(sandbox.fail(command, 2).contains("report.html has been changed"), "{command}");
    }
    assert_eq!(sandbox.read("out/report.html"), page);
}

/// Without their manifest, the directories are as version 0.2.0 wrote them.
#[test]
fn each_command_leaves_nothing_of_the_one_before_with_or_without_a_manifest() {
    let sandbox = sandbox();
    let mut receiver = sandbox.command("receive --listen 127.0.0.1:0");
    let mut receiver = receiver.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut output = BufReader::new(receiver.stdout.take().unwrap()).lines();
    let listening = output.next().unwrap().unwrap();
    let send = format!("send {} --size 100kB", listening.rsplit(' ').next().unwrap());

    let check = std::panic::catch_unwind(|| {
        for has_manifest in [true, false] {
            for command in [COMPARE, &send, SWEEP, REPRODUCE, EVALUATE] {
                sandbox.run(&format!("{command} --out fresh"));
                sandbox.run(&format!("{command} --out out --overwrite"));
                assert_eq!(names_in(&sandbox, "out"), names_in(&sandbox, "fresh"), "{command}");
                fs::remove_dir_all(sandbox.path("fresh")).unwrap();
                if !has_manifest {
                    fs::remove_file(sandbox.path(MANIFEST)).unwrap();
                }
            }
        }
    });
    receiver.kill().unwrap();
    receiver.wait().unwrap();
    check.unwrap();
}

#[test]
fn without_a_manifest_our_summary_does_not_vouch_for_a_users_file_beside_it() {
    let sandbox = sandbox();
    sandbox.run(&format!("{COMPARE} --out out"));
    fs::remove_file(sandbox.path(MANIFEST)).unwrap();
    let edited = sandbox.read("out/scenario.toml").replace("5Mbit", "6Mbit");
    sandbox.write("out/scenario.toml", &edited);
    sandbox.write("out/sweep.json", "{\n  \"rates\": [1, 2]\n}\n");
    assert!(sandbox.fail(&format!("{COMPARE} --out out --overwrite"), 2).contains("sweep.json"));
    fs::remove_file(sandbox.path("out/sweep.json")).unwrap();
    sandbox.run(&format!("{COMPARE} --out out --overwrite"));
    assert_eq!(sandbox.read("out/scenario.toml"), edited);
}

#[test]
fn an_edited_scenario_keeps_the_trace_that_it_needs() {
    let sandbox = Sandbox::new();
    sandbox.write("s.toml", crate::SCENARIO);
    sandbox.write("cell", "3\n6\n");
    sandbox.run(&format!("{COMPARE} --set link.trace=cell --out out"));
    sandbox.write("out/scenario.toml", sandbox.read("out/scenario.toml") + "# Mine.\n");
    for _ in 0..2 {
        sandbox.run(&format!("{COMPARE} --out out --overwrite"));
        sandbox.run("compare out --on sim");
    }
}
