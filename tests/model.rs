//! `fairshare model`, as a user runs it. The formulas themselves are tested beside their code.

mod common;

use common::{Sandbox, number};

#[test]
fn step_compares_the_published_rules() {
    let sandbox = Sandbox::new();
    let json = sandbox.json("model step --json");
    assert_eq!(json["format"], 1);
    let cycles: Vec<_> =
        (0..5).map(|rule| json["results"][rule]["cycles_to_fairness"].as_u64()).collect();
    assert_eq!(cycles, [Some(8), Some(8), Some(8), Some(2), None]);
    // The first cycle of the worked example adds 225 packets to each window.
    assert!(sandbox.run("model step --rule reno").contains("235.0 365.0"));
}

#[test]
fn chain_gives_a_steady_state_that_adds_up() {
    let json = Sandbox::new().json("model chain --b 1/2 --ratio 8 --json");
    assert_eq!(json["first_state"], -3);
    let states = json["steady_state"].as_array().unwrap();
    let total: f64 = states.iter().map(|state| number(&state["chance"])).sum();
    assert!((total - 1.0).abs() < 1e-12);
}

#[test]
fn signals_share_by_the_inverse_of_the_round_trip_when_all_are_asynchronous() {
    let json = Sandbox::new().json("model --json signals --rtt 10ms,30ms");
    assert!((number(&json["flows"][0]["share"]) - 0.75).abs() < 1e-12);
}

#[test]
fn versus_gives_reno_the_same_window_on_any_link() {
    for rate in ["20Mbit", "10Gbit"] {
        let json = Sandbox::new().json(&format!("model versus --rate {rate} --json"));
        // Twice the 13.42 RTTs in which 1% a round wins back an eighth.
        assert!((number(&json["aimd"]["peak_window"]) - 26.84).abs() < 0.01);
    }
}

#[test]
fn wrong_input_names_its_fix() {
    let sandbox = Sandbox::new();
    for (args, fix) in [
        ("step --windows 400,400", "larger capacity"),
        ("step --weights 1", "one weight for each window"),
        ("step --rule bimodel", "did you mean `bimodal`"),
        ("chain --b 1", "give 0.001 to 0.999"),
        ("signals --rtt 0ms,10ms", "give 10us to"),
        ("signals --per-second 100", "less than 6.52"),
        ("versus --rate 0Mbit", "out of range"),
    ] {
        let error = sandbox.fail(&format!("model {args}"), 2);
        assert!(error.contains(fix), "{args}: {error}");
    }
}
