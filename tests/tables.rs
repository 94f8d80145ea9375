//! Measured traces, from the user's file to a run's result and back from its directory.

mod common;

use common::{Sandbox, number};
use fairshare_router::link::Measured;
use fairshare_units::{Duration, Rate};

const SCENARIO: &str = "duration = '6s'\n[link]\nrate = '10Mbit'\n[[flow]]\nrtt = '20ms'\n";

#[test]
fn an_ambiguity_is_resolved_by_the_option_that_its_error_names() {
    let sandbox = Sandbox::new();
    sandbox.write("flood.toml", format!("{SCENARIO}constant = '20Mbit'\n[[setup]]"));
    sandbox.write(
        "drive.csv",
        "n,timestamp,down,up_mbit\n\
         1,2030-01-31 23:59:58,2,1\n2,2030-01-31 23:59:59,2,1\n3,2030-02-01 00:00:00,8,1\n",
    );
    let command =
        |options| format!("compare flood.toml --on sim --json --set link.trace=drive.csv{options}");
    assert!(sandbox.fail(&command(""), 2).contains("`drive.csv:column=down`"));
    assert!(
        sandbox.fail(&command(":column=down"), 2).contains("`drive.csv:column=down,unit=Mbit`")
    );

    let first = sandbox.json(&command(":column=down,unit=Mbit --out first"));
    std::fs::remove_file(sandbox.path("drive.csv")).unwrap();
    let again = sandbox.json("compare first --on sim --json --out again");
    for summary in [first, again] {
        let goodput = number(&summary["results"][0]["goodput_bps"]);
        assert!((goodput / 4e6 - 1.0).abs() < 0.05, "{goodput}");
    }
}

#[test]
fn a_bare_loss_is_offered_as_both_percentages() {
    let sandbox = Sandbox::new();
    sandbox.write("lossy.toml", SCENARIO.replace("[link]", "[link]\nloss = 0.029"));
    let error = sandbox.fail("compare lossy.toml --on sim", 2);
    assert!(error.contains("`0.029%`") && error.contains("`2.9%`"), "{error}");
}

#[test]
fn iperf_gives_the_rate_of_each_interval() {
    let sandbox = Sandbox::new();
    let read = |report: &str, options: &str| {
        sandbox.write("report", report);
        let rates = Measured::<Rate>::load(&sandbox.path(&format!("report{options}")));
        rates.map_or_else(|error| error.to_string(), |rates| rates.to_string())
    };
    let report = r#"{"start": {"test_start": {"protocol": "TCP"}}, "intervals": [
        {"sum": {"start": 0, "end": 1, "bits_per_second": 1e5, "omitted": true}},
        {"sum": {"start": 0, "end": 0.5, "bits_per_second": 8e6, "sender": true}},
        {"sum": {"start": 0.5, "end": 0.54, "bits_per_second": 3e6}}]}"#;
    // The last interval is saved as two halves, which tell where it ends.
    assert_eq!(read(report, ""), "time,rate\n0s,8Mbit\n500ms,3Mbit\n520ms,3Mbit\n");
    let bidirectional = r#"{"intervals": [{"sum": {"start": 0, "end": 1, "bits_per_second": 8e6},
        "sum_bidir_reverse": {"start": 0, "end": 1, "bits_per_second": 2e6}}]}"#;
    assert_eq!(read(bidirectional, ":column=sum_bidir_reverse"), "time,rate\n0s,2Mbit\n");
    for (report, message) in [
        (bidirectional, "report:column=sum`"),
        (&report.replace("TCP", "UDP"), "`iperf3 -R`"),
        (&report[..90], "JSON"),
        (r#"{"intervals": [], "error": "unable to connect"}"#, "unable to connect"),
    ] {
        assert!(read(report, "").contains(message), "{report}");
    }
    sandbox.write("report", report);
    let as_delays = Measured::<Duration>::load(&sandbox.path("report")).unwrap_err();
    assert!(as_delays.fix().contains("`trace`"), "{as_delays}");
}
