use std::path::Path;

use super::{as_run, plans};
use crate::plan::Plan;
use crate::wiring::Wiring;
use crate::{Catalog, Recovery, Scenario};

const NETWORK: &str = r#"duration = "10s"
[[link]]
name = "Edge"
rate = "50Mbit"
delay = "5ms"
[[link]]
name = "core"
rate = "10Mbit"
[[link]]
name = "way-up"
rate = "20Mbit"
queue = "pie"
delay = "15ms"
[[flow]]
name = "far"
rtt = "80ms"
path = ["edge", "core"]
back = ["way-up"]
[[flow]]
name = "near"
rtt = "200ms"
path = "core"
[[setup]]
queue = "red"
"#;

fn plan_with(settings: &[(&str, &str)]) -> Plan {
    let mut scenario: Scenario = NETWORK.parse().unwrap();
    settings.iter().for_each(|(key, value)| scenario.set(key, value).unwrap());
    Plan::new(&scenario, 0, &Catalog::built_in(), 1).unwrap()
}

fn buffers(plan: &Plan) -> Vec<u32> {
    plan.links.iter().map(|link| link.bottleneck.buffer).collect()
}

#[test]
fn each_link_is_sized_for_the_flows_that_cross_it() {
    let plan = plan_with(&[]);
    let far = &plan.flows[0];
    assert_eq!((&*far.path, &*far.back, far.rtt.as_millis_f64()), (&[0, 1][..], &[2][..], 100.0));
    assert_eq!(buffers(&plan), [500, 200, 200]);
}

#[test]
fn keys_go_by_name() {
    let plan = plan_with(&[("link.way_up.rate", "40Mbit"), ("flow.NEAR.rtt", "10ms")]);
    assert_eq!(buffers(&plan), [500, 100, 400]);
    assert_eq!(buffers(&plan_with(&[("link.core.packet", "625")])), [1000, 400, 400]);
    assert_eq!(*plan_with(&[("flow.near.path", "['core', 'edge']")]).flows[1].path, [1, 0]);
    let error = NETWORK.parse::<Scenario>().unwrap().set("link.cor.rate", "1M").unwrap_err();
    assert!(error.fix().starts_with("did you mean `core`"), "{error}");
}

#[test]
fn a_name_lists_the_queues_that_links_have() {
    assert_eq!(plan_with(&[]).name, "red+pie/reno");
    assert_eq!(plan_with(&[("setup.queue", "PIE")]).name, "pie/reno");
    assert_eq!(plan_with(&[("link.queue", "codel")]).name, "codel/reno");

    let before: Scenario = format!("{NETWORK}name = 'Mine'").parse().unwrap();
    let mut after = before.clone();
    after.set("link.core.queue", "codel").unwrap();
    after.note_changes_in_names(&before);
    assert_eq!(after.setups[0].name.as_deref(), Some("Mine (with red+codel+pie)"));

    let mut saved: Scenario = as_run(NETWORK).parse().unwrap();
    saved.forget_generated_names(&Catalog::built_in());
    assert_eq!(Plan::new(&saved, 0, &Catalog::built_in(), 1).unwrap().name, "red+pie/reno");
}

#[test]
fn a_broken_network_is_refused_at_its_line() {
    for (from, to, line, says) in [
        ("\"edge\", ", "\"egde\", ", 17, "flow `far`: unknown link `egde`"),
        ("[\"way-up\"]", "['up']", 18, "unknown link `up`"),
        ("[\"way-up\"]", "[]", 9, "no flow crosses the link `way-up`"),
        ("\"way-up\"\n", "'edge'\n", 10, "two links are both named `edge`"),
        ("\"near\"", "'Far'", 20, "two flows are both named `Far`"),
        ("\"core\"]", "'core', 'Edge']", 17, "`Edge` is there twice"),
        ("path = \"core\"", "", 19, "flow `near`: it has no `path`"),
        ("path = \"core\"", "path = []", 22, "it has no `path`"),
        ("path = \"core\"", "path = [core, edge]", 22, "write `path = [\"core\", \"edge\"]`"),
        ("name = \"core\"", "", 6, "link 2 has no name"),
        ("\"core\"", "'a.b'", 7, "cannot have `.`"),
        ("\"core\"", "2", 7, "taken for a number"),
        ("rate = \"10Mbit\"", "", 6, "the link `core` has no rate"),
        ("delay = \"5ms\"", "police = 'rate=1M,burst=9B'", 5, "link `Edge`: a policer's burst"),
        ("\"pie\"", "'pi'", 12, "link `way-up`: unknown queue"),
        ("\"red\"", "'red:min=300p,max=400p'", 24, "link `core`: "),
        ("[[link]]\nname = \"core\"", "packet = 900\n[[link]]\npacket = 800", 8, "one size"),
        ("rtt = \"80ms\"", "rtt = '1s'\nconstant = '1M'", 19, "gets no acknowledgements"),
        ("rtt = \"80ms\"", "rtt = '1s'\nack-every = 3", 17, "limit of 2"),
        ("rtt = \"80ms\"", "rtt = '1s'\nthreshold = '5kB'", 17, "not a number of packets"),
    ] {
        let error = plans(&NETWORK.replacen(from, to, 1)).unwrap_err();
        assert!(error.to_string().contains(says), "{error}");
        assert_eq!(error.location().map(|location| location.line()), Some(line), "{error}");
    }
}

#[test]
fn a_network_is_saved_with_every_file_that_it_uses() {
    let (folder, catalog) = (tempfile::tempdir().unwrap(), Catalog::built_in());
    let text = NETWORK.replace("rate = \"50Mbit\"", "trace = 'a'").replace("way-up", "a/b");
    let text = text.replace("rate = \"20Mbit\"", "trace = 'b'");
    let text = text.replace(
        "rate = \"10Mbit\"",
        "rate = '10M'\ndelay_trace = 'c:unit=ms'\nloss_trace = 'c:unit=%'",
    );
    for (name, text) in [("c", "0 10\n1 10\n"), ("a", "1\n"), ("b", "2\n"), ("net.toml", &text)] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let files = Scenario::open(&folder.path().join("net.toml")).unwrap().files(&catalog).unwrap();
    let names: Vec<_> = files.iter().map(|(name, _)| name).collect();
    assert_eq!(
        names,
        ["scenario.toml", "Edge.trace", "core.delay_trace", "core.loss_trace", "3.trace"]
    );

    let saved = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(saved.path().join(name), text).unwrap());
    let again = Scenario::open(saved.path()).unwrap();
    assert_eq!(again.files(&catalog).unwrap(), files);
    let plan = Plan::new(&again, 0, &catalog, 1).unwrap();
    assert_eq!((buffers(&plan), &*plan.flows[0].back), (vec![120, 210, 60], &[2][..]));
}

#[test]
fn the_first_format_keeps_its_recovery() {
    let recovery = |top: &str| plans(&format!("{top}\n{NETWORK}")).unwrap()[0].recovery;
    let tops = ["", "format = 1", "recovery = 'rack'\nformat = 1"];
    assert_eq!(tops.map(recovery), [Recovery::Rack, Recovery::Classic, Recovery::Rack]);
    assert!(as_run(&format!("format = 1\n{NETWORK}")).contains("recovery = \"classic\""));
}

#[test]
fn ports_take_the_way_of_a_flow() {
    let text = NETWORK.replace("duration = \"10s\"", "");
    let scenario = Scenario::read(crate::Purpose::Network, Path::new("net"), &text).unwrap();
    let wire =
        |default, by_port| Wiring::of_scenario(&scenario, default, by_port, &Catalog::built_in());
    let near = [(80, "near".to_string())];
    let wiring = wire(None, &near).unwrap();
    let ways = wiring.routes.iter().map(|it| {
        format!("{:?} {:?} {} {:?} {}", it.ports, it.path, it.forward_delay, it.back, it.back_delay)
    });
    assert_eq!(Vec::from_iter(ways), ["[] [0, 1] 45ms [2] 55ms", "[80] [1] 100ms [] 100ms"]);
    assert_eq!((wiring.links[0].settings.packet.get(), wiring.warnings.len()), (1500, 0));
    let warnings = wire(Some("2"), &[]).unwrap().warnings;
    assert!(warnings[0].text.contains("`Edge`"), "{warnings:?}");
    assert!(wire(Some("nigh"), &[]).unwrap_err().fix().contains("far, near"));
}
