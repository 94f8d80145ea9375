//! Expectations, which make a comparison a check.

use serde_json::Value;

use super::common::{Sandbox, mean, number};
use super::with_flows;

fn sandbox() -> Sandbox {
    let flows = [
        "name = 'bulk', rtt = '20ms..60ms', count = 2",
        "name = 'call', rtt = '40ms', ping = '20ms'",
    ];
    with_flows("10s", "rate = '5Mbit', buffer = '200ms'", &flows)
}

fn summary(sandbox: &Sandbox, directory: &str) -> Value {
    serde_json::from_str(&sandbox.read(&format!("{directory}/summary.json"))).unwrap()
}

#[test]
fn a_miss_gives_status_3_and_shows_its_size_everywhere() {
    let sandbox = sandbox();
    let compare =
        "compare my.toml --on sim --seeds 3 --expect utilization>50% --expect ping_ms.p99<80ms";
    let table = sandbox.run(&format!("{compare} --queue fq-codel"));
    assert!(table.contains("Expectations met: 2 of 2."), "{table}");

    let errors = sandbox.fail(&format!("{compare} --queue fq-codel --queue droptail --out out"), 3);
    let saved = summary(&sandbox, "out");
    let verdicts = saved["expectations"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(verdicts.iter().map(|verdict| verdict["met"] == true)),
        [true, true, true, false]
    );
    let gap = mean(&saved, "droptail/reno", "/ping_ms/p99") - 80.0;
    assert!((number(&verdicts[3]["missed_by"]) - gap).abs() < 1e-9);
    let said = format!("missed by {gap:.1} ms");
    assert!(errors.contains(&said) && sandbox.read("out/report.html").contains(&said), "{errors}");

    assert!(sandbox.fail("report out", 3).contains(&said));
    assert!(sandbox.fail("compare out --on sim --seeds 3", 3).contains(&said));
    sandbox.run("compare out --on sim --set expect=");
    let scenario = fairshare::Scenario::open(&sandbox.path("out")).unwrap();
    let results = fairshare::simulate(&scenario, &fairshare::Catalog::built_in(), 1).unwrap();
    assert_eq!(results.expectations().iter().filter(|verdict| !verdict.met).count(), 1);
}

#[test]
fn an_unknown_metric_is_refused_and_one_without_a_value_does_not_pass() {
    let sandbox = sandbox();
    let expect = |text: &str| format!("compare my.toml --on sim --set periods=5s --expect {text}");
    assert!(sandbox.fail(&expect("fairnes>0"), 2).contains("did you mean `fairness`"));
    assert!(sandbox.fail(&expect("group.bulky.drops>0"), 2).contains("`group.bulk.drops`"));
    assert!(sandbox.fail(&expect("period3_fairness>0"), 2).contains("period3_fairness"));
    assert!(!sandbox.path("results").exists());
    sandbox.run(&expect("period2_fairness>0,group.bulk.throughput_bps>1Mbit,link.link.drops>0"));
    assert!(sandbox.fail(&expect("completion_s.p99<100"), 3).contains("no value"));

    sandbox
        .write("my.toml", format!("expect = ['drops>0', 'drop<9']\n{}", sandbox.read("my.toml")));
    assert!(sandbox.fail("compare my.toml --on sim", 2).contains("my.toml:1"));
}

#[test]
fn transfers_that_did_not_finish_meet_no_bound_on_the_tail() {
    let sandbox = with_flows("5s", "rate = '1Mbit'", &["rtt = '20ms', size = '100kB', count = 20"]);
    let compare = "compare my.toml --on sim --set flow.start=0s..4s --out out --expect";
    sandbox.fail(&format!("{compare} completion_p99_s<20"), 3);
    assert!(number(&summary(&sandbox, "out")["results"][0]["completion_s"]["unfinished"]) > 0.0);
}

#[test]
fn an_invalid_run_is_in_no_mean_meets_no_expectation_and_gives_status_1() {
    let sandbox = sandbox();
    sandbox.run("compare my.toml --on sim --seeds 3 --expect fairness>0 --out out");
    let mut saved = summary(&sandbox, "out");
    saved["results"][1]["marks"] = 1_000_000.into();
    saved["results"][1]["diagnostics"] =
        serde_json::json!([{"code": "of-a-later-version", "severity": "invalid", "text": "Bad."}]);
    sandbox.write("edited/summary.json", saved.to_string());
    let output = sandbox.command("report edited --out again").output().unwrap();
    let table = String::from_utf8(output.stdout).unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(table.contains("2 seeds") && !table.contains("333333"), "{table}");
    assert_eq!(summary(&sandbox, "again")["expectations"][0]["met"], false);
}

#[test]
fn a_sweep_is_judged_at_each_point_and_again_without_new_runs() {
    let sandbox = sandbox();
    let sweep = "sweep my.toml --vary link.buffer=20ms,400ms --seeds 2 --expect";
    let errors = sandbox.fail(&format!("{sweep} ping_ms.median<100 --out out"), 3);
    assert!(errors.contains("link.buffer=400ms droptail/reno: missed by"), "{errors}");
    assert_eq!(summary(&sandbox, "out")["expectations"][0]["met"], true);
    let again = sandbox.fail(&format!("{sweep} ping_ms.median<1s --out out"), 0);
    assert!(again.contains("0 of 4 runs to do"), "{again}");

    for shard in 1..=2 {
        sandbox.run(&format!("{sweep} ping_ms.median<100 --shard {shard}/2 --out part{shard}"));
    }
    assert!(sandbox.fail("report part1 part2 --out all", 3).contains("missed by"));
    assert!(sandbox.fail("report part1 --out half", 3).contains("not every run finished"));
}
