//! Several links, a reverse path, and the keys of a flow's transport.

use serde_json::Value;

use super::{compare, number};

/// The download's ACKs share the uplink with an upload, and `cross` meets it on `core`.
const NETWORK: &str = r#"
    duration = "2s"
    link = [
        { name = "access", rate = "8Mbit", duplicate = "5%" },
        { name = "core", rate = "4Mbit" },
        { name = "uplink", rate = "1Mbit", loss = "10%" },
    ]
    flow = [
        { name = "download", rtt = "20ms", path = ["access", "core"], back = ["uplink"] },
        { name = "cross", rtt = "20ms", path = ["core"] },
        { name = "upload", rtt = "20ms", path = ["uplink"], constant = "200kbit" },
    ]
"#;

fn check_network(flags: &str) {
    let run = &compare(NETWORK, &format!("--queue droptail {flags}"))[0];
    let [access, core, uplink] = [0, 1, 2].map(|link| &run["links"][link]);
    let [download, cross, upload] = [0, 1, 2].map(|flow| number(&run["flows"][flow]["packets"]));
    assert!(download > 0.0 && cross > 0.0 && upload > 0.0, "{run}");
    for link in [access, core, uplink] {
        assert!(number(&link["utilization"]) <= 1.01, "{link}");
    }
    assert!(number(&access["packets"]) >= download && number(&access["duplicates"]) > 0.0, "{run}");
    assert!(number(&core["packets"]) >= download + cross, "{run}");
    // Only ACKs can make up the rest.
    assert!(number(&uplink["packets"]) > upload && number(&uplink["ack_bps"]) > 0.0, "{uplink}");
    assert!(number(&uplink["losses"]) > 0.0 && core["ack_bps"] == 0.0, "{run}");
}

#[test]
#[ignore = "needs namespaces"]
fn quic_crosses_a_network_needs_namespaces() {
    check_network("--rule reno");
}

#[test]
#[ignore = "needs namespaces"]
fn kernel_tcp_crosses_a_network_needs_namespaces() {
    check_network("--transport tcp --rule linux:cc=reno");
}

#[test]
#[ignore = "needs namespaces"]
fn a_flows_keys_are_followed_or_warned_of_needs_namespaces() {
    // Each flow has its own reverse path, which counts its ACKs.
    let scenario = r#"
        duration = "2s"
        link = [
            { name = "data", rate = "8Mbit", buffer = "2000p" },
            { name = "each", rate = "8Mbit" },
            { name = "delayed", rate = "8Mbit" },
        ]
        [[flow]]
        rtt = "10ms"
        size = "300kB"
        path = ["data"]
        back = ["each"]
        [[flow]]
        rtt = "10ms"
        size = "300kB"
        path = ["data"]
        back = ["delayed"]
        ack_every = 2
        initial_window = 4
        threshold = 50
        min_rto = "200ms"
    "#;
    for (flags, unmet) in [
        ("--rule reno", vec!["min_rto"]),
        ("--transport tcp --rule linux:cc=reno", vec!["initial_window", "threshold"]),
    ] {
        let run: &Value = &compare(scenario, &format!("--queue droptail {flags}"))[0];
        // Linux delays only some of them while a connection is young.
        let acks_per_packet =
            number(&run["links"][2]["packets"]) / number(&run["flows"][1]["packets"]);
        assert!(acks_per_packet < 0.9, "{flags}: {run}");
        let all = run["diagnostics"].as_array().unwrap().iter();
        let ignored = all.filter(|diagnostic| diagnostic["code"] == "key-ignored");
        let warnings: String = ignored.map(Value::to_string).collect();
        let keys = ["initial_window", "threshold", "min_rto", "ack_every"].into_iter();
        assert_eq!(
            Vec::from_iter(keys.filter(|key| warnings.contains(&format!("`{key}`")))),
            unmet
        );
    }
}
