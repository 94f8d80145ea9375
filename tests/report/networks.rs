//! Results with several links, named groups, and queues that are kept apart.

use crate::common::{Sandbox, number};
use crate::directories::assert_same_files;
use crate::sandbox;

const NETWORK: &str = r#"duration = "4s"
link = [
  { name = "core", trace = "six.trace", queue = "dualpi2" },
  { name = "edge", trace = "two.trace" },
  { name = "up", rate = "1Mbit" },
]
flow = [
  { name = "long <b>", rtt = "30ms", path = ["core", "edge"], back = ["up"] },
  { name = "short", rtt = "20ms", count = 2, path = ["core"] },
  { rtt = "20ms", constant = "600kbit", ecn = "ect1", path = ["core"] },
]
setup = [{ queue = "codel", rule = "cubic" }]
"#;

/// Adds `net.toml`, with its traces of 6 and 1.2 Mbit/s.
pub fn add_network(sandbox: &Sandbox) {
    sandbox.write("net.toml", NETWORK);
    sandbox.write("six.trace", "2\n");
    sandbox.write("two.trace", "10\n");
}

fn network() -> Sandbox {
    let sandbox = sandbox();
    add_network(&sandbox);
    sandbox
}

/// A column's numbers, in the rows that hold `text`.
fn column(sandbox: &Sandbox, file: &str, name: &str, text: &str) -> Vec<f64> {
    let mut reader = csv::Reader::from_path(sandbox.path(file)).unwrap();
    let place = reader.headers().unwrap().iter().position(|column| column == name).expect(name);
    let rows =
        reader.records().map(Result::unwrap).filter(|row| row.iter().any(|cell| cell == text));
    rows.filter_map(|row| row[place].parse().ok()).collect()
}

#[test]
fn links_groups_and_queues_agree_in_every_file_and_are_read_back_whole() {
    let sandbox = network();
    let summary = sandbox.json("compare net.toml --on sim --out out --json");
    let run = &summary["results"][0];
    let (core, groups) = (&run["links"][0], run["groups"].as_array().unwrap());
    let shares = groups.iter().map(|group| (number(&group["fair_share_bps"]) / 1e4).round());
    assert_eq!(shares.collect::<Vec<_>>(), [120.0, 210.0, 60.0]);
    assert_eq!(
        (&run["flows"][2]["group"], &run["flows"][2]["group_name"]),
        (&2.into(), &"short".into())
    );
    assert_eq!(run["links"][2]["ack_bps"], run["links"][2]["throughput_bps"]);
    for key in ["packets", "marks", "drops"] {
        let [classic, l4s] = [0, 1].map(|queue| number(&core["queues"][queue][key]));
        assert_eq!(classic + l4s, number(&core[key]), "{key}");
    }
    assert!((number(&core["queues"][1]["throughput_bps"]) - 6e5).abs() < 2e4);

    let name = run["name"].as_str().unwrap();
    let utilization = column(&sandbox, "out/results.csv", "link.core.utilization", name);
    assert_eq!(utilization, [number(&core["utilization"])]);
    let marks: f64 = column(&sandbox, "out/link.csv", "classic_marks", "core").iter().sum();
    assert!(marks > 0.0 && marks == number(&core["queues"][0]["marks"]));
    let table = sandbox.run("report out --out again");
    assert!(
        ["fullest link", "core: l4s", "fair share"].iter().all(|text| table.contains(text)),
        "{table}"
    );
    assert_same_files(&sandbox, "out", "again");
    assert_eq!(sandbox.json("compare again --on sim --json")["results"], summary["results"]);
}

#[test]
fn every_file_of_a_network_is_kept_and_none_of_the_users_is_replaced() {
    let sandbox = network();
    sandbox.run("compare net.toml --on sim --out out");
    assert!(sandbox.path("out/core.trace").exists() && sandbox.path("out/edge.trace").exists());
    sandbox.run("compare s.toml --on sim --out out --overwrite");
    assert!(!sandbox.path("out/edge.trace").exists());

    sandbox.write("out/edge.trace", "3\n");
    sandbox.run("compare net.toml --on sim --out out --overwrite");
    assert_eq!(
        [sandbox.read("out/edge.trace"), sandbox.read("out/as-run/edge.trace")],
        ["3\n", "10\n"]
    );
}

#[test]
fn a_sweep_has_each_link_and_group_and_is_never_taken_for_a_comparison() {
    let sandbox = network();
    let summary = sandbox.json("sweep net.toml --vary flow.short.count=2,7 --out out --json");
    let shares = column(&sandbox, "out/results.csv", "group.short.fair_share_bps", "7");
    assert!((shares[0] - 675e3).abs() < 1e3, "{shares:?}");
    assert!(sandbox.read("out/report.html").contains("Utilisation · edge"));

    assert_eq!(summary["kind"], "sweep");
    std::fs::remove_file(sandbox.path("out/sweep.json")).unwrap();
    assert!(sandbox.fail("report out", 2).contains("has lost its sweep.json"));
}
