//! Simulations run from code, and the shape of the crates.

mod common;

use std::collections::BTreeSet;
use std::process::Command;

use common::{Sandbox, repository, stdout_of};
use fairshare::queue::{Admission, Arrival, Fifo, Verdict};
use fairshare::units::{InputError, parameters};
use fairshare::{Catalog, Scenario, simulate};
use serde_json::Value;

const SCENARIO: &str = r#"duration = "5s"
link = { rate = "5Mbit" }
flow = [{ rtt = "20ms..60ms", count = 3 }]
setup = [{ queue = "red" }, { queue = "egcn", rule = "level" }]
"#;

#[test]
fn code_gets_what_the_command_gets() {
    let sandbox = Sandbox::new();
    sandbox.write("s.toml", SCENARIO);
    let printed = sandbox.json("compare s.toml --on sim --seed 7 --json");
    let results = simulate(&SCENARIO.parse().unwrap(), &Catalog::built_in(), 7).unwrap();
    let json: Value = serde_json::from_str(&results.to_json()).unwrap();
    assert_eq!(json["results"], printed["results"]);
    assert_eq!(results.runs().nth(1).unwrap().fairness, printed["results"][1]["fairness"].as_f64());

    results.save(sandbox.path("saved")).unwrap();
    assert_eq!(sandbox.run("report saved").trim_end(), results.to_string());
    assert!(results.save(sandbox.path("saved")).unwrap_err().is::<InputError>());
}

parameters! {
    struct Faulty {}
}

impl Admission for Faulty {
    fn judge(&mut self, _: &Arrival) -> Verdict {
        panic!("a slip")
    }
}

#[test]
fn wrong_input_and_a_panic_in_an_algorithm_are_errors() {
    let mut catalog = Catalog::built_in();
    catalog
        .queues
        .add("faulty", "Panics", |faulty: &Faulty, link| Ok(Fifo::boxed(faulty.clone(), link)));
    let failure_with = |key: &str, value: &str| {
        let mut scenario: Scenario = SCENARIO.parse().unwrap();
        scenario.set(key, value).unwrap();
        simulate(&scenario, &catalog, 1).unwrap_err()
    };
    assert!(failure_with("setup.1.rule", "rneo").is::<InputError>());
    assert!(failure_with("setup.1.rule", "linux:cc=bbr").is::<InputError>());
    assert!(failure_with("setup.1.queue", "faulty").to_string().contains("a slip"));
}

/// All that `fairshare-NAME` needs when it is built alone.
fn dependencies(name: &str) -> BTreeSet<String> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args("tree --offline --edges normal --prefix none --no-default-features".split(' '));
    cargo.args(["--package", &format!("fairshare-{name}")]).current_dir(repository(""));
    let tree = stdout_of(cargo.output().unwrap());
    tree.lines().skip(1).filter_map(|line| Some(line.split(' ').next()?.into())).collect()
}

#[test]
fn the_arrows_run_one_way_and_the_pure_crates_need_no_system() {
    const PURE: &str = "units router host topologies scenario measure";
    for (name, may_use) in [
        ("units", ""),
        ("router", "units"),
        ("host", "units"),
        ("scenario", "units router host topologies"),
        ("measure", PURE),
        ("sim", PURE),
        ("report", PURE),
        ("testbed", &format!("{PURE} p4")),
        ("watch", &format!("{PURE} p4 sim report testbed study")),
    ] {
        for used in dependencies(name) {
            let is_allowed = match used.strip_prefix("fairshare-") {
                Some(ours) => may_use.split(' ').any(|allowed| allowed == ours),
                None if ["testbed", "watch"].contains(&name) => used != "clap",
                None => !["tokio", "quinn-proto", "ring", "libc", "rustix"].contains(&&*used),
            };
            assert!(is_allowed, "{name} uses {used}");
        }
    }
}
