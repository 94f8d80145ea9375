//! The page on real packets. Nothing here depends on how busy the machine is.

use std::process::Command;

use serde_json::{Value, json};

use crate::common::{FAIRSHARE, Sandbox, number, stdout_of};
use crate::support::codes;
use crate::watching::{Watching, eventually};

/// The frames of the two seconds that begin at `from_s`, once they are there.
fn frames_from(page: &Watching, from_s: f64) -> Vec<Value> {
    eventually("time passes", || (number(&page.state()["time_s"]) > from_s + 2.0).then_some(()));
    let is_wanted =
        |frame: &Value| (from_s..from_s + 2.0).contains(&(number(&frame["time_s"]) - 0.025));
    page.frames().into_iter().filter(is_wanted).collect()
}

/// The sum of one column of a flow's values in the first set-up.
fn sum(frames: &[Value], flow: u64, column: usize) -> f64 {
    let flows = frames.iter().flat_map(|frame| frame["setups"][0]["flows"].as_array().unwrap());
    flows.filter(|values| values[0] == flow).map(|values| number(&values[column])).sum()
}

fn mean_bps(frames: &[Value]) -> f64 {
    let rates =
        frames.iter().map(|frame| number(&frame["setups"][0]["links"][0]["throughput_bps"]));
    rates.sum::<f64>() / frames.len() as f64
}

const RATE: usize = 1;
const MARKS: usize = 3;

#[test]
#[ignore = "needs namespaces"]
fn real_flows_come_and_go_and_the_link_changes_needs_namespaces() {
    let sandbox = Sandbox::new();
    let page = Watching::start(&sandbox, "--on veth --queue droptail --set link.rate=4Mbit");
    let before = frames_from(&page, 0.0);
    assert!(sum(&before, 1, RATE) > 0.0 && sum(&before, 1, MARKS) == 0.0);
    page.post("add", json!({ "rule": "cubic", "rtt": "20ms" }));
    page.post("stop", json!({ "flow": 1 }));
    page.set("setup.1.queue", "step:threshold=2p");
    let after = frames_from(&page, page.set("link.rate", "1Mbit") + 1.5);
    assert!(sum(&after, 6, RATE) > 0.0 && sum(&after, 1, RATE) == 0.0);
    assert!((2..=6).map(|flow| sum(&after, flow, MARKS)).sum::<f64>() > 0.0);
    assert!(mean_bps(&after) < 1.01e6);
    page.post_for(400, "pace", &json!({ "speed": 2 }));
    page.post_for(400, "set", &json!({ "key": "link.rate", "value": "1Gbit" }));

    let saved = page.post("save", json!({}));
    let seen = page.state()["setups"][0]["total"].take();
    assert!(page.interrupt().success());
    let summary = sandbox.json("report results/signals --json");
    let run = &summary["results"][0];
    assert!(summary["on"] == "veth" && run["port"].is_string(), "{summary}");
    assert!(run["name"].as_str().unwrap().starts_with("droptail+step:threshold=2p@"));
    assert!(number(&run["marks"]) >= number(&seen["marks"]) && run["flows"][5].is_object());
    assert!(sandbox.read("results/signals/flows.csv").contains(",1,6,"), "seed 1, flow 6");
    let command = saved["command"].as_str().unwrap().strip_prefix("fairshare ").unwrap();
    let replay = &sandbox.json(&format!("{command} --json"))["results"][0];
    assert!(replay["name"].as_str().unwrap().starts_with("droptail+step:threshold=2p@"));
    assert!(replay["port"].is_string() && number(&replay["marks"]) > 0.0, "{replay}");
}

#[test]
#[ignore = "needs namespaces and iperf3"]
fn a_shells_own_traffic_is_shown_and_its_link_changes_needs_namespaces_needs_iperf3() {
    let sandbox = Sandbox::new();
    assert!(sandbox.fail("shell --watch --delay 5ms true", 2).contains("add `--rate"));
    let mut shell =
        sandbox.command("shell --watch --no-open -q --rate 4Mbit --delay 5ms --stats run.jsonl");
    shell.args([
        "--far",
        "iperf3 -s",
        "sh",
        "-c",
        "iperf3 -c $FAIRSHARE_FAR -C reno -P 2 -t 60 >/dev/null",
    ]);
    let page = Watching::of(shell);
    let flows = eventually("two flows", || {
        Some(page.state()["flows"].take()).filter(|flows| flows[1].is_object())
    });
    assert!(flows[0]["text"].as_str().unwrap().ends_with(":5201"), "{flows}");
    page.set("link.queue", "step:threshold=2p");
    let after = frames_from(&page, page.set("link.rate", "1Mbit") + 0.5);
    assert!(sum(&after, 1, MARKS) + sum(&after, 2, MARKS) > 0.0 && mean_bps(&after) < 1.01e6);
    page.post_for(400, "add", &json!({}));

    let pid = page.child.id().to_string();
    let freeze = ["-c", "kill -STOP $0; sleep 0.5; kill -CONT $0", &pid];
    stdout_of(Command::new("sh").args(freeze).output().unwrap());
    eventually("it warns", || codes(&page.state()).contains(&"router-stalled").then_some(()));

    page.post("save", json!({}));
    page.interrupt();
    let summary = sandbox.json("report results/router --json");
    let run = &summary["results"][0];
    assert!(summary["on"] == "router" && number(&run["marks"]) > 0.0, "{summary}");
    sandbox.fail("report results/router/stats.jsonl --out results/router --overwrite", 2);
    assert!(run["flows"][0]["name"].as_str().unwrap().ends_with(":5201"), "{run}");
    assert_eq!(
        sandbox.json("report results/router/stats.jsonl --json")["results"][0]["marks"],
        run["marks"]
    );
    let replay = &sandbox.json("compare results/router --on sim --json")["results"][0];
    assert!(replay["flows"][1].is_object() && number(&replay["marks"]) > 0.0, "{replay}");
    let stats = sandbox.read("run.jsonl");
    assert!(
        stats.contains(r#""capacity_bps":1000000"#) && stats.contains(r#""code":"link-changed""#)
    );
}

#[test]
#[ignore = "needs namespaces and ip"]
fn a_router_in_a_named_namespace_serves_its_page_outside_needs_namespaces_needs_ip() {
    const SCRIPT: &str = r#"
        mount -t tmpfs none /run && ip link set lo up && ip netns add middle
        for end in left right; do ip -n middle link add name $end up type veth peer name far-$end; done
        coproc ip netns exec middle "$0" router left right --rate 1Mbit --watch --no-open --listen 8080
        trap "kill $COPROC_PID" EXIT
        read -r url <&"${COPROC[0]}"
        exec 3<>/dev/tcp/127.0.0.1/8080
        printf 'GET /api/state?%s HTTP/1.1\r\nHost: localhost\r\n\r\n' "${url#*\?}" >&3
        cat <&3"#;
    let mut private = Command::new("unshare");
    private.args(["--map-root-user", "--net", "--mount", "bash", "-ec", SCRIPT, FAIRSHARE]);
    assert!(stdout_of(private.output().unwrap()).contains(r#""on":"router""#));
}
