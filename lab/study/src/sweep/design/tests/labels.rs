//! The law that labels are true, over random scenarios, `--set`s and `--vary`s that use every key.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use fairshare_measure::Control;
use fairshare_scenario::link::KEYS as LINK_KEYS;
use fairshare_scenario::plan::{Plan, Source};
use fairshare_scenario::{Catalog, IgnoredKey, LinkSettings, Scenario};
use fairshare_units::{Random, Spec, Time};
use tempfile::TempDir;

use crate::executor::{Executor, Outcome, Task};
use crate::runner::Simulator;
use crate::sweep::{Design, Shard, Vary};

/// Harsh enough for every key to matter: it has marks, losses, a full buffer and an outage.
const SCENARIO: &str = r#"
duration = "4s"
link = [
    { name = "core", rate = "3Mbit, 0Mbit@1s, 3Mbit@1.3s", loss = "0.5%" },
    { name = "edge", rate = "20Mbit", queue = "droptail" },
]
flow = [
    { name = "long", path = ["core"], rtt = "40ms", count = 2 },
    { name = "web", path = ["edge", "core"], rtt = "30ms", rule = "aimd", size = "30kB", arrivals = "5/s" },
    { name = "udp", path = ["core"], rtt = "20ms", constant = "500kbit" },
    { name = "probe", path = ["core"], rtt = "20ms", ping = "5ms" },
]
setup = [{ queue = "red", rule = "aimd" }, { name = "mine", queue = "egcn", rule = "bimodal" }]
"#;
const LINKS: [&str; 2] = ["core", "edge"];
const FLOWS: [&str; 4] = ["long", "web", "udp", "probe"];

/// Each key, with two values as they are written back. `DIR` is where [`traces`] are. Left out are
/// the labels themselves, and the keys of programs, which the simulator refuses.
const KEYS: &[(&str, [&str; 2])] = &[
    ("duration", ["3s", "5s"]),
    ("slot", ["250ms", "500ms"]),
    ("periods", ["1s", "2s"]),
    ("transport", ["quic", "tcp"]),
    ("recovery", ["rack", "classic"]),
    ("open_ended", ["false", "true"]),
    ("link.rate", ["2Mbit", "4Mbit"]),
    ("link.trace", ["DIR/slow.csv", "DIR/fast.csv"]),
    ("link.delay", ["1ms", "7ms"]),
    ("link.buffer", ["8p", "60p"]),
    ("link.queue", ["codel", "pie:alpha=0.25"]),
    ("link.packet", ["1000", "1400"]),
    ("link.loss", ["1%", "3%"]),
    ("link.jitter", ["1ms", "6ms"]),
    ("link.buffer_counts", ["packets", "bytes"]),
    ("link.delay_trace", ["DIR/near.csv", "DIR/far.csv"]),
    ("link.loss_trace", ["DIR/clean.csv", "DIR/lossy.csv"]),
    ("link.police", ["rate=1Mbit,burst=10kB", "rate=2Mbit,burst=10kB"]),
    ("link.aggregate", ["2ms", "9ms"]),
    ("link.reorder", ["2%", "9%"]),
    ("link.duplicate", ["2%", "9%"]),
    ("link.bdp_rtt", ["20ms", "300ms"]),
    ("flow.rtt", ["15ms", "70ms"]),
    ("flow.start", ["100ms", "400ms"]),
    ("flow.count", ["1", "3"]),
    ("flow.stop", ["2s", "2.5s"]),
    ("flow.pause", ["1.5s..2s", "2s..2.5s"]),
    ("flow.size", ["20kB", "50kB"]),
    ("flow.weight", ["2", "5"]),
    ("flow.rule", ["cubic", "aimd:beta=0.3"]),
    ("flow.ecn", ["true", "false"]),
    ("flow.pacing", ["false", "true"]),
    ("flow.constant", ["200kbit", "900kbit"]),
    ("flow.arrivals", ["3/s", "9/s"]),
    ("flow.path", [r#"["core"]"#, r#"["edge", "core"]"#]),
    ("flow.back", [r#"["edge"]"#, r#"["core"]"#]),
    ("flow.initial_window", ["3", "20"]),
    ("flow.threshold", ["4", "40"]),
    ("flow.min_rto", ["20ms", "900ms"]),
    ("flow.ack_every", ["1", "2"]),
    ("flow.ping", ["10ms", "30ms"]),
    ("setup.queue", ["codel", "step"]),
    ("setup.rule", ["reno", "aimd:beta=0.7"]),
];
const PARAMETERS: &[(&str, [&str; 2])] = &[
    ("rule.alpha", ["2", "3"]),
    ("rule.aimd.alpha", ["4", "5"]),
    ("rule.bimodal.alpha", ["6", "7"]),
    ("rule.epsilon", ["0.2", "0.4"]),
    ("queue.min", ["3p", "4p"]),
    ("queue.egcn.min", ["2p", "5p"]),
];

fn traces() -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    for (name, column, value) in [
        ("slow", "rate_mbit", 2),
        ("fast", "rate_mbit", 4),
        ("near", "delay_ms", 2),
        ("far", "delay_ms", 20),
        ("clean", "loss %", 1),
        ("lossy", "loss %", 5),
    ] {
        let table = format!("time_s,{column}\n0,{value}\n1,{}\n2,{value}\n", value + 1);
        std::fs::write(directory.path().join(format!("{name}.csv")), table).unwrap();
    }
    directory
}

fn pick<T: Clone>(random: &mut Random, choices: &[T]) -> T {
    choices[random.bits() as usize % choices.len()].clone()
}

/// A key for all tables or for one, and its values.
#[derive(Clone, Debug)]
struct Setting {
    key: &'static str,
    table: Option<usize>,
    text: String,
    values: [String; 2],
}

impl Setting {
    fn new((key, values): (&'static str, [&str; 2]), table: Option<usize>, traces: &Path) -> Self {
        let text = match (key.split_once('.'), table) {
            (Some(("link", name)), Some(index)) => format!("link.{}.{name}", LINKS[index]),
            (Some(("flow", name)), Some(index)) => format!("flow.{}.{name}", FLOWS[index]),
            (Some((kind, name)), Some(index)) => format!("{kind}.{}.{name}", index + 1),
            _ => key.into(),
        };
        let values = values.map(|value| value.replace("DIR", &traces.to_string_lossy()));
        Self { key, table, text, values }
    }

    fn draw(entry: (&'static str, [&str; 2]), random: &mut Random, traces: &Path) -> Self {
        let tables = tables_of(entry.0);
        let table = match entry.0 {
            "link.packet" => None,
            // No other table can take these.
            "flow.constant" | "flow.arrivals" => Some(tables[0]),
            _ => (tables.len() > 1 && random.chance(0.5)).then(|| pick(random, &tables)),
        };
        Self::new(entry, table, traces)
    }
}

/// The tables of [`SCENARIO`] that a key for all is meant for.
fn tables_of(key: &str) -> Vec<usize> {
    match key.split_once('.') {
        Some(("link" | "setup", _)) => vec![0, 1],
        Some(("flow", "ping")) => vec![3],
        Some(("flow", "rtt" | "start" | "stop" | "pause" | "weight" | "ecn" | "path")) => {
            vec![0, 1, 2, 3]
        }
        Some(("flow", "constant")) => vec![2],
        Some(("flow", "arrivals")) => vec![1],
        Some(("flow", "count" | "pacing")) => vec![0, 1, 2],
        Some(("flow", "back")) => vec![0, 1, 3],
        Some(("flow", _)) => vec![0, 1],
        _ => vec![0],
    }
}

/// The algorithms that run, each with the parameters that were set.
fn algorithms(plan: &Plan, family: &str) -> Vec<Spec> {
    if family == "queue" {
        let queues = plan.links.iter().flat_map(|link| link.queues());
        return queues.map(|queue| queue.spec().clone()).collect();
    }
    let rules = plan.flows.iter().filter_map(|flow| match &flow.source {
        Source::Rule(rule) => Some(rule.spec()),
        _ => None,
    });
    rules.collect()
}

fn has_all_of(spec: &Spec, wanted: &Spec) -> bool {
    let has = |(key, value)| spec.get(key).is_some_and(|own| value == "*" || own == value);
    spec.name() == wanted.name() && wanted.settings().all(has)
}

/// Whether `plan` runs with `value` for `key` in the table at `index`, as far as a plan shows it.
fn runs_with(plan: &Plan, key: &str, index: usize, value: &str) -> bool {
    let since_start = |time: Time| time - Time::ZERO;
    let names =
        |links: &[usize]| format!("{:?}", Vec::from_iter(links.iter().map(|&link| LINKS[link])));
    let is_chosen = |spec: &Spec| has_all_of(spec, &value.parse().unwrap());
    let flows: Vec<_> = plan.flows.iter().filter(|flow| flow.group == index).collect();
    let (table, name) = key.split_once('.').unwrap_or(("", key));
    // Flows that arrive draw their start, run to their end, and are many.
    let arrives = flows.iter().any(|flow| flow.size.is_some() && flow.start.as_nanos() % 1000 != 0);
    match (table, name, flows.first()) {
        ("", "duration", _) => plan.duration.to_string() == value,
        ("", "slot", _) => plan.slot.to_string() == value,
        ("", "periods", _) => plan.periods == [value.parse().unwrap()],
        ("", "transport", _) => plan.transport.to_string() == value,
        ("", "recovery", _) => plan.recovery.to_string() == value,
        ("", "open_ended", _) => plan.open_ended.to_string() == value,
        ("link", "queue", _) => is_chosen(plan.links[index].queue.spec()),
        ("link", ..) => {
            let key = LINK_KEYS.iter().find(|key| key.name == name).unwrap();
            let mut wanted = LinkSettings::default();
            (key.set)(&mut wanted, value).unwrap();
            (key.get)(&wanted) == (key.get)(&plan.links[index].settings)
        }
        ("flow", _, None) | ("flow", "arrivals", _) => true,
        ("flow", "start" | "stop" | "count", _) if arrives => true,
        ("flow", _, Some(flow)) => match (name, &flow.source) {
            ("rtt", _) => {
                let links = flow.path.iter().chain(&*flow.back);
                let delays = links.map(|&link| plan.links[link].settings.delay.longest());
                delays.fold(flow.rtt, |rtt, delay| rtt - delay).to_string() == value
            }
            ("start", _) => since_start(flow.start).to_string() == value,
            ("count", _) => flows.len().to_string() == value,
            ("stop", _) => flow.stop.map(since_start) == value.parse().ok(),
            ("pause", _) => flow.pause.is_some_and(|(from, to)| {
                format!("{}..{}", since_start(from), since_start(to)) == value
            }),
            ("size", _) => flow.size == value.parse().ok(),
            ("weight", _) => flow.setup().weight.to_string() == value,
            ("rule", Source::Rule(rule)) => is_chosen(&rule.spec()),
            ("ecn", Source::Rule(_)) => flow.ecn.to_string() == value,
            ("ecn", _) => !flow.ecn,
            ("pacing", _) => flow.pacing.to_string() == value,
            ("constant", Source::Constant(rate)) => *rate == value.parse().unwrap(),
            ("ping", Source::Ping(interval)) => interval.to_string() == value,
            ("path", _) => names(&flow.path) == value,
            ("back", _) => names(&flow.back) == value,
            _ => flow.tcp.given().any(|(key, given)| key == name && given == value),
        },
        _ => panic!("no check for {key}"),
    }
}

/// Checks each of `settings` that no other wins over. Those of `--vary` come last.
fn check_settings(plan: &Plan, setup: usize, settings: &[(&Setting, &str)], about: &str) {
    let field = |key: &'static str| if key == "link.trace" { "link.rate" } else { key };
    let is_set = |key: &str, index: usize| {
        settings
            .iter()
            .any(|(other, _)| other.key == key && other.table.is_none_or(|own| own == index))
    };
    for (position, (setting, value)) in settings.iter().enumerate() {
        if let Some((family @ ("queue" | "rule"), rest)) = setting.key.split_once('.') {
            let (algorithm, name) =
                rest.split_once('.').map_or((None, rest), |(a, n)| (Some(a), n));
            for spec in algorithms(plan, family) {
                let own_key = format!("{family}.{}.{name}", spec.name());
                let is_meant = match algorithm {
                    Some(algorithm) => spec.name() == algorithm,
                    None => spec.get(name).is_some() && !is_set(&own_key, 0),
                };
                assert!(!is_meant || spec.get(name) == Some(value), "{spec}: {about}");
            }
            continue;
        }
        for index in setting.table.map_or_else(|| tables_of(setting.key), |index| vec![index]) {
            let mut rivals = settings.iter().enumerate().filter(|(_, (other, _))| {
                field(other.key) == field(setting.key) && other.table.is_none_or(|own| own == index)
            });
            let rank = (setting.table.is_some(), position);
            if rivals.any(|(place, (other, _))| (other.table.is_some(), place) > rank) {
                continue;
            }
            let holds = match setting.key {
                "setup.queue" => {
                    index != setup
                        || is_set("link.queue", 0)
                        || runs_with(plan, "link.queue", 0, value)
                }
                "setup.rule" => {
                    index != setup
                        || is_set("flow.rule", 0)
                        || runs_with(plan, "flow.rule", 0, value)
                }
                key => runs_with(plan, key, index, value),
            };
            assert!(holds, "table {index} lacks {}={value}: {about}", setting.text);
        }
    }
}

/// A name lists the algorithms that run and no others, with every parameter that was set.
fn check_name(plan: &Plan, about: &str) {
    let name = plan.name.as_str();
    let specs_in = |text: &str| -> Vec<Spec> {
        text.trim_end_matches(')').split(['/', '+']).filter_map(|part| part.parse().ok()).collect()
    };
    // A chosen name tells what `--set` changed, and then what is varied.
    let lists: Vec<_> = match name.strip_prefix("mine") {
        Some(changes) => changes.split(" (with ").map(specs_in).collect(),
        None => name.split(" (").take(1).map(specs_in).collect(),
    };
    let (latest, listed) = (lists.last().unwrap(), lists.concat());
    let running = [algorithms(plan, "queue"), algorithms(plan, "rule")].concat();
    for spec in latest.iter().filter(|spec| !["*", "constant"].contains(&spec.name())) {
        assert!(
            running.iter().any(|other| has_all_of(other, spec)),
            "{name} lists {spec}: {about}"
        );
    }
    let of_mine = ["egcn", "droptail", "bimodal", "aimd"].map(Spec::named);
    for spec in &running {
        let stands_for = |part: &Spec| {
            part.name() == "*"
                || (has_all_of(spec, part) && part.settings().count() == spec.settings().count())
        };
        let is_unchanged = name.starts_with("mine") && of_mine.contains(spec);
        assert!(is_unchanged || listed.iter().any(stands_for), "{name} hides {spec}: {about}");
    }
}

/// All that decides a run.
fn substance(plan: &Plan) -> String {
    let Plan { duration, slot, periods, transport, recovery, open_ended, groups, .. } = plan;
    let mut text =
        format!("{:?}", (duration, slot, periods, transport, recovery, open_ended, groups));
    for link in &plan.links {
        let keys = LINK_KEYS.iter().filter(|key| !["buffer", "queue"].contains(&key.name));
        let values = Vec::from_iter(keys.map(|key| (key.get)(&link.settings)));
        let queues = Vec::from_iter(link.queues().map(|queue| queue.full_spec()));
        text += &format!("\n{:?}", (&link.name, link.bottleneck, values, queues));
    }
    for mut flow in plan.flows.iter().cloned() {
        if let Source::Rule(rule) = &flow.source {
            text += &format!("\n{}", rule.full_spec());
            flow.source = Source::Ping(Default::default());
        }
        text += &format!("\n{flow:?}");
    }
    text
}

fn saved_and_read(scenario: &Scenario, catalog: &Catalog) -> Scenario {
    let directory = tempfile::tempdir().unwrap();
    for (name, text) in scenario.files(catalog).unwrap() {
        std::fs::write(directory.path().join(name), text).unwrap();
    }
    let mut again = Scenario::open(directory.path()).unwrap();
    again.forget_generated_names(catalog);
    again
}

#[test]
fn a_run_and_its_saved_scenario_have_what_its_row_and_its_name_say() {
    let (catalog, traces) = (Catalog::built_in(), traces());
    let mut checked = BTreeSet::new();
    for seed in 0..400 {
        let random = &mut Random::new(seed, "labels");
        // Each key has its turn, and often meets itself in another spelling.
        let turn = KEYS[seed as usize % KEYS.len()];
        let mut draw = |count: usize| -> Vec<Setting> {
            let one = |_| {
                let entry = if random.chance(0.5) { turn } else { pick(random, KEYS) };
                Setting::draw(entry, random, traces.path())
            };
            (0..count).map(one).collect()
        };
        let (sets, mut varied) = (draw(seed as usize % 4), draw(seed as usize % 3));
        while varied.len() < 3 && random.chance(0.3) {
            varied.push(Setting::new(pick(random, PARAMETERS), None, traces.path()));
        }
        let sets: Vec<_> =
            sets.iter().map(|set| (set, set.values[random.bits() as usize % 2].as_str())).collect();
        // `fairshare sweep` refuses this, as it does whatever fails below.
        let mut scenario: Scenario = SCENARIO.parse().unwrap();
        let is_undone = |set: &Setting| {
            varied.iter().any(|vary| {
                set.table.is_some()
                    && vary.table.is_none()
                    && scenario.covers(&vary.text, &set.text)
            })
        };
        if sets.iter().any(|(set, _)| is_undone(set)) {
            continue;
        }
        let before = scenario.clone();
        scenario.set_all(sets.iter().map(|(set, value)| (set.text.as_str(), *value))).unwrap();
        scenario.note_changes_in_names(&before);
        let vary =
            varied.iter().map(|vary| Vary { key: vary.text.clone(), values: vary.values.to_vec() });
        let design = Design::new(
            scenario,
            &catalog,
            Arc::new(Simulator),
            vary.collect(),
            (1, 1),
            Shard::WHOLE,
        );
        let Ok(design) = design else { continue };

        let run = random.bits() as usize % design.index.run_count();
        let place = design.index.place(run);
        let row = design.index.varied(place.point);
        let of_row = varied.iter().map(|vary| (vary, row[&vary.text].as_str()));
        let settings: Vec<_> = sets.iter().copied().chain(of_row).collect();
        let about = format!(
            "seed {seed}: {:?}",
            Vec::from_iter(settings.iter().map(|(setting, value)| (&setting.text, value)))
        );
        let plan = design.plan(run).unwrap();
        assert_eq!(plan.name, design.index.setups[place.setup], "{about}");
        check_settings(&plan, place.setup, &settings, &about);
        check_name(&plan, &about);

        let again = saved_and_read(design.scenario(run), &catalog);
        let again = Plan::new(&again, place.setup, &catalog, place.seed).unwrap();
        assert_eq!(substance(&again), substance(&plan), "{about}");
        assert!(again.ignored.is_empty(), "{:?}: {about}", again.ignored);
        if !again.name.starts_with("mine") {
            check_name(&again, &about);
        }
        checked.extend(settings.iter().map(|(setting, _)| setting.key.to_string()));
    }
    let of_links = LINK_KEYS.iter().map(|key| format!("link.{}", key.name));
    for key in KEYS.iter().chain(PARAMETERS).map(|(key, _)| key.to_string()).chain(of_links) {
        assert!(checked.contains(&key), "no accepted case had {key}");
    }
}

/// What a simulated run measures, and whether it warns that `key` has no effect.
fn outcome(scenario: &Scenario, catalog: &Catalog, seed: u64, key: &str) -> Option<(String, bool)> {
    let plan = Plan::new(scenario, 0, catalog, seed).ok()?;
    let name = key.trim_start_matches("flow.").trim_start_matches("link.");
    let ignored = Vec::from_iter(
        plan.ignored.iter().filter(|ignored| ignored.key == name).map(IgnoredKey::to_string),
    );
    let mut executor = Executor { runner: &Simulator, control: Control::none(), storage: None };
    let outcome = executor.collect(&[Task { varied: Default::default(), plan }]).0.pop();
    let Some(Some(Outcome::Complete(run))) = outcome else { panic!("the run did not end") };
    let run = run.summary;
    let warns = ignored.iter().any(|text| run.warnings.iter().any(|given| given.starts_with(text)));
    let flows = Vec::from_iter(run.flows.iter().map(|flow| flow.throughput_bps));
    let periods = Vec::from_iter(run.periods.iter().map(|period| period.packets));
    let metrics =
        (flows, periods, run.fairness, run.jain, run.queue_delay_ms, run.ping_ms, run.marks);
    Some((format!("{metrics:?}"), warns))
}

#[test]
fn a_key_either_changes_the_result_or_is_said_to_have_no_effect() {
    let (catalog, traces) = (Catalog::built_in(), traces());
    let mut cases: Vec<(Vec<(&str, &str)>, Setting)> = Vec::new();
    let mut add = |context: &[(&'static str, &'static str)], entry, table| {
        cases.push((context.to_vec(), Setting::new(entry, table, traces.path())));
    };
    for &entry in KEYS {
        match entry.0.split_once('.') {
            None => add(&[], entry, None),
            Some(("link", _)) => add(&[], entry, Some(0)),
            Some(("setup", _)) => {
                add(&[], entry, Some(0));
                add(&[("flow.rule", "reno"), ("link.queue", "red")], entry, Some(0));
            }
            Some((_, name)) => {
                // A constant flow must have an `rtt`, and here stays below its weighted share.
                let is_exempt =
                    |index: usize| FLOWS[index] == "udp" && ["rtt", "weight"].contains(&name);
                for index in (0..FLOWS.len()).filter(|&index| !is_exempt(index)) {
                    add(&[], entry, Some(index));
                }
                if ["ecn", "pacing", "threshold", "initial_window", "min_rto", "ack_every"]
                    .contains(&name)
                {
                    for rule in catalog.rules.entries() {
                        add(&[("setup.rule", rule.name)], entry, Some(0));
                    }
                }
            }
        }
    }
    add(
        &[("link.buffer", "20p"), ("link.queue", "droptail")],
        ("link.bdp_rtt", ["20ms", "300ms"]),
        Some(0),
    );
    add(&[], ("periods", ["8s", "9s"]), None);
    add(&[], ("flow.start", ["8s", "9s"]), Some(0));
    add(&[], ("flow.stop", ["8s", "9s"]), Some(0));
    add(&[], ("flow.pause", ["8s..9s", "6s..7s"]), Some(0));
    add(&[], ("flow.initial_window", ["1", "1.5"]), Some(0));

    let (mut faults, mut compared) = (Vec::new(), BTreeSet::new());
    for (context, setting) in &cases {
        let with = |seed, value: &str| {
            let mut scenario: Scenario = SCENARIO.parse().unwrap();
            scenario.set_all(context.iter().copied().chain([(&*setting.text, value)])).unwrap();
            outcome(&scenario, &catalog, seed, setting.key)
        };
        // A key that is refused is not silent. One run may lack the event that a key acts on.
        let pair = |seed| with(seed, &setting.values[0]).zip(with(seed, &setting.values[1]));
        let Some(((first, warns), (second, second_warns))) = pair(1) else { continue };
        let differs_later = || (2..=10).filter_map(pair).any(|(first, second)| first.0 != second.0);
        let matters = first != second || (!warns && differs_later());
        if matters == warns || warns != second_warns {
            faults.push(format!(
                "{} with {context:?}: matters {matters}, warns {warns}",
                setting.text
            ));
        }
        compared.insert(setting.key);
    }
    assert!(faults.is_empty(), "{faults:#?}");
    assert_eq!(compared.len(), KEYS.len());
}
