//! `fairshare evaluate` tells good from bad.

mod common;

use common::{Sandbox, number};
use serde_json::Value;

fn evaluate(subject: &str) -> Value {
    Sandbox::new().json(&format!("evaluate {subject} --seeds 2 --json"))
}

fn checks(evaluation: &Value) -> impl Iterator<Item = &Value> {
    evaluation["checks"].as_array().unwrap().iter()
}

fn check<'a>(evaluation: &'a Value, name: &str) -> &'a Value {
    checks(evaluation).find(|check| check["name"] == name).unwrap_or_else(|| panic!("no {name}"))
}

/// The names of the checks with any other verdict than `pass`, in the order of the alphabet.
fn not_passed(evaluation: &Value) -> Vec<&str> {
    let others = checks(evaluation).filter(|check| check["verdict"] != "pass");
    let mut names: Vec<&str> = others.map(|check| check["name"].as_str().unwrap()).collect();
    names.sort_unstable();
    names
}

fn harm<'a>(evaluation: &'a Value, victim: &str, setting: &str) -> &'a Value {
    let mut all = evaluation["harm"].as_array().unwrap().iter();
    let is_victims = |harm: &&Value| harm["victim"] == victim && harm["measure"] == "throughput";
    all.find(|harm| is_victims(harm) && harm["setting"] == setting).unwrap()
}

#[test]
fn reno_and_cubic_pass_but_for_bufferbloat_and_random_loss() {
    for rule in ["reno", "cubic"] {
        let evaluation = evaluate(&format!("--rule {rule}"));
        assert_eq!(not_passed(&evaluation), ["bufferbloat", "wireless path"], "{rule}");
        assert_eq!(evaluation["checks"][0]["verdict"], "warn");
        assert_eq!(evaluation["kind"], "evaluation");
    }
}

#[test]
fn a_rule_that_never_backs_off_fails_on_collapse_and_harm() {
    let evaluation = evaluate("--rule aimd:beta=0.001");
    for name in ["congestion collapse", "harm to Reno", "harm to Cubic", "answer to ECN"] {
        assert_eq!(check(&evaluation, name)["verdict"], "fail", "{name}");
    }
    let verdicts: Vec<&Value> = checks(&evaluation).map(|check| &check["verdict"]).collect();
    assert!(
        verdicts
            .is_sorted_by_key(|verdict| ["fail", "warn", "pass"].map(|other| *verdict != other))
    );
}

#[test]
fn bbr_harms_cubic_in_shallow_buffers_and_not_in_deep_ones() {
    let evaluation = evaluate("--rule bbr");
    let shallow = harm(&evaluation, "cubic", "buffer of 0.5 BDP");
    assert!(number(&shallow["harm"]) > 0.75, "{shallow}");
    assert!((number(&shallow["reference_harm"]) - 0.5).abs() < 0.1, "{shallow}");
    assert!(number(&harm(&evaluation, "cubic", "buffer of 4 BDP")["harm"]) < 0.6);
    assert_eq!(check(&evaluation, "harm to Cubic")["verdict"], "fail");
    assert_eq!(check(&evaluation, "bufferbloat")["verdict"], "pass");
}

#[test]
fn droptail_fails_on_delay_and_fq_codel_passes() {
    let droptail = evaluate("--queue droptail");
    assert_eq!(droptail["checks"][0]["name"], "delay in a deep buffer");
    assert_eq!(droptail["checks"][0]["verdict"], "fail");
    let ecn = check(&droptail, "marks in place of drops");
    assert!(ecn["verdict"] == "not measured" && ecn["figure"].is_null(), "{ecn}");
    assert_eq!(not_passed(&evaluate("--queue fq-codel")), [""; 0]);
}

/// The standard passes each check, and one of the `others` fails it.
fn assert_each_check_tells_apart(flag: &str, standard: &str, others: &[&str]) {
    let quick =
        |name: &&str| Sandbox::new().json(&format!("evaluate {flag} {name} --quick --json"));
    let (good, bad) = (quick(&standard), Vec::from_iter(others.iter().map(quick)));
    for name in checks(&good).map(|check| check["name"].as_str().unwrap()) {
        let is = |verdict: &str, evaluation| check(evaluation, name)["verdict"] == verdict;
        assert!(
            is("pass", &good) || bad.iter().any(|other| is("pass", other)),
            "nothing passes {name}"
        );
        assert!(bad.iter().any(|other| is("fail", other)), "nothing fails {name}");
    }
}

#[test]
fn each_check_of_a_rule_is_passed_by_one_and_failed_by_another() {
    let aimd = [
        "aimd:beta=0.001,alpha=10",
        "aimd:beta=0.3,alpha=0.001",
        "aimd:beta=0.99",
        "aimd:beta=1,alpha=0.001",
    ];
    assert_each_check_tells_apart(
        "--rule",
        "cubic",
        &[&aimd[..], &["bbr", "vegas", "mr-aimd"]].concat(),
    );
}

#[test]
fn each_check_of_an_aqm_is_passed_by_one_and_failed_by_another() {
    assert_each_check_tells_apart(
        "--queue",
        "fq-codel",
        &["droptail", "avq:gamma=0.05", "afd:mark_limit=0.01"],
    );
}

#[test]
fn a_response_to_marks_must_fit_the_codepoint() {
    for (rule, fails) in [("dctcp", true), ("aimd:beta=0.05", true), ("prague", false)] {
        let evaluation = Sandbox::new().json(&format!("evaluate --rule {rule} --quick --json"));
        assert_eq!(check(&evaluation, "answer to ECN")["verdict"] == "fail", fails, "{rule}");
    }
}

#[test]
fn the_standards_fail_nothing_at_other_rates() {
    for subject in
        ["--rule reno --rate 50Mbit", "--rule cubic --rate 1Mbit", "--queue fq-codel --rate 1Mbit"]
    {
        Sandbox::new().run(&format!("evaluate {subject} --quick --strict"));
    }
}

#[test]
fn each_command_prints_the_value_of_its_case() {
    let sandbox = Sandbox::new();
    for subject in ["--rule reno", "--queue codel"] {
        let evaluation = sandbox.json(&format!("evaluate {subject} --quick --rate 2Mbit --json"));
        for case in checks(&evaluation).flat_map(|check| check["cases"].as_array().unwrap()) {
            let command = case["command"].as_str().unwrap().strip_prefix("fairshare ").unwrap();
            let output =
                sandbox.command(&format!("{} --json", command.replace('\'', ""))).output().unwrap();
            let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
            assert_eq!(printed["expectations"][0]["mean"], case["values"][0], "{command}");
        }
    }
}

#[test]
fn a_baseline_shows_what_another_algorithm_changes() {
    let sandbox = Sandbox::new();
    let before = sandbox.json("evaluate --queue droptail --quick --out before --json");
    let after = sandbox.json("evaluate --queue codel --quick --baseline before --json");
    let deep = &after["changes"][0];
    assert_eq!(deep["baseline"], check(&before, "delay in a deep buffer")["figure"]);
    assert_eq!(deep["mean"], check(&after, "delay in a deep buffer")["figure"]);
    assert!(sandbox.fail("evaluate --queue codel --baseline before", 2).contains("--seeds"));
}

#[test]
fn with_strict_only_a_failed_check_gives_status_3() {
    let sandbox = Sandbox::new();
    let errors = sandbox.fail("evaluate --queue droptail --quick --strict --out out", 3);
    assert!(errors.contains("delay in a deep buffer"), "{errors}");
    let junit = sandbox.read("out/junit.xml");
    assert!(junit.contains(r#"name="delay in a deep buffer"><failure"#), "{junit}");
    assert!(junit.contains(r#"name="marks in place of drops"><skipped"#), "{junit}");
    assert!(sandbox.read("out/checks.md").contains("delay in a deep buffer"));
    assert!(sandbox.run("evaluate --rule cubic --quick --strict").contains("warn"));
}

#[test]
fn wrong_input_is_refused_before_anything_is_written() {
    let sandbox = Sandbox::new();
    for (args, says) in [
        ("", "--rule"),
        ("--rule reno --queue red", "cannot be used with"),
        ("--rule reno --far true", "cannot be used with"),
        ("--run true --on sim", "--on veth"),
        ("--rule cubik", "cubic"),
        ("--queue red:nonsense=1", "nonsense"),
        ("--rule reno --rate 10kbit", "1Mbit"),
        ("--rule reno --on bmv2", "--on sim"),
        ("--rule linux:cc=reno --on sim", "linux"),
    ] {
        let errors = sandbox.fail(&format!("evaluate {args}"), 2);
        assert!(errors.contains(says), "{args}: {errors}");
    }
    assert!(!sandbox.path("results").exists());
}

#[test]
#[ignore = "needs namespaces"]
fn a_program_that_fails_gets_no_verdict_needs_namespaces() {
    let sandbox = Sandbox::new();
    // The second takes the directory, since the first left no runs in it.
    for (program, says) in [("no-such-program", "not found"), ("true", "sent nothing")] {
        let errors = sandbox.fail(&format!("evaluate --quick --run {program} --out out"), 1);
        assert!(errors.contains("This will take about") && errors.contains(says), "{errors}");
        let evaluation: Value = serde_json::from_str(&sandbox.read("out/summary.json")).unwrap();
        assert!(checks(&evaluation).all(|check| check["verdict"] == "not measured"));
        assert!(check(&evaluation, "bufferbloat")["reason"].as_str().unwrap().contains(says));
    }
}
