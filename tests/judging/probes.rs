//! Latency under load.

use serde_json::Value;

use super::common::{Sandbox, codes, number};
use super::with_flows;

const PROBE: &str = "name = 'call', rtt = '40ms', ping = '10ms'";

fn simulated(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.json(&format!("compare my.toml --on sim --json {flags}"))["results"][0].take()
}

#[test]
fn an_idle_link_gives_the_base_round_trip_and_its_own_loss() {
    let sandbox = with_flows("100s", "rate = '1Mbit'", &[PROBE]);
    // 64 bytes take 0.5 ms at this rate.
    let ping = &simulated(&sandbox, "")["flows"][0]["ping_ms"];
    assert!(
        ["median", "p99"].iter().all(|key| (40.45..40.6).contains(&number(&ping[key]))),
        "{ping}"
    );
    // Two probes may be sent so close together that one waits for the other.
    assert!(number(&ping["max"]) < 41.1 && ping["lost"] == 0.0, "{ping}");

    let lost = |flags| number(&simulated(&sandbox, flags)["ping_ms"]["lost"]);
    assert!((0.09..0.11).contains(&lost("--set link.loss=10%")));
    assert_eq!(lost("--set link.duplicate=50% --set link.reorder=50%"), 0.0);
    assert!((0.49..0.51).contains(&lost("--set link.rate=1Mbit,0Mbit@50s,1Mbit@200s")));

    let dead = simulated(&sandbox, "--set link.loss=100%");
    assert!(dead["ping_ms"]["median"].is_null() && dead["ping_ms"]["lost"] == 1.0);
    assert!(codes(&dead).contains(&"probes-unanswered"));
}

#[test]
fn a_probe_feels_the_queue_and_is_left_out_of_fairness() {
    let flows = ["rtt = '40ms', count = 2", PROBE];
    let sandbox = with_flows("30s", "rate = '10Mbit', buffer = '200ms'", &flows);
    let run = simulated(&sandbox, "");
    let beyond = number(&run["ping_ms"]["mean"]) - number(&run["queue_delay_ms"]["mean"]);
    assert!((38.0..43.0).contains(&beyond), "{beyond}");
    assert!(number(&run["jain"]) > 0.9 && run["flows"][2]["fair_share_bps"].is_null());
    assert_eq!(run["flows"][0]["fair_share_bps"], 5e6);
    assert!(number(&simulated(&sandbox, "--queue fq-codel")["ping_ms"]["p99"]) < 43.0);

    let table = sandbox.run("sweep my.toml --vary flow.count=1,3 --out swept");
    assert!(table.contains("RTT (ms)"), "{table}");
    assert!(sandbox.read("swept/results.csv").contains("group.call.ping_p99_ms"));
    assert!(sandbox.read("swept/report.html").contains("Latency under load"));
    assert!(sandbox.read("results/my/report.html").contains("Latency under load"));
    assert!(sandbox.fail("compare my.toml --set flow.call.rule=reno", 2).contains("has no `rule`"));
}

const UPLOAD: &str = "duration = '4s'
    link = [{ name = 'down', rate = '10Mbit' }, { name = 'up', rate = '1Mbit', buffer = '10p' }]
    flow = [{ rtt = '40ms', ping = '20ms', path = ['down'], back = ['up'] },
            { rtt = '40ms', constant = '1.1Mbit', path = ['up'] }]
    setup = [{ queue = 'droptail' }]";

#[test]
fn an_echo_waits_on_the_reverse_path() {
    let sandbox = Sandbox::new();
    sandbox.write("my.toml", UPLOAD);
    let ping = &simulated(&sandbox, "")["ping_ms"];
    // Probes take some of the ten places, and a full packet takes 10 ms.
    assert!((90.0..150.0).contains(&number(&ping["median"])), "{ping}");
}

#[test]
#[ignore = "needs namespaces"]
fn a_live_probe_feels_the_same_queue_needs_namespaces() {
    let sandbox = Sandbox::new();
    sandbox.write("my.toml", UPLOAD);
    let ping = &sandbox.json("compare my.toml --on veth --json")["results"][0]["ping_ms"];
    assert!(number(&ping["median"]) > 70.0 && number(&ping["lost"]) < 0.9, "{ping}");
}
