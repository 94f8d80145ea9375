//! `compare` in the simulator, `list`, and what every command promises.

mod common;

use std::process::Stdio;

use common::{Sandbox, codes, mean, number, stdout_of};
use serde_json::Value;

const SMALL: &str =
    "duration = '3s'\n[link]\nrate = '5Mbit'\n[[flow]]\nrtt = '10ms..40ms'\ncount = 3\n";

#[test]
fn in_join_egcn_tells_all_and_the_fair_share_rule_is_fair_with_a_short_queue() {
    let summary = Sandbox::new().json("compare --on sim --seeds 10 --json");
    let of = |name, pointer| mean(&summary, name, pointer);
    assert!(of("egcn/reno", "/reach") >= 0.85 && of("red/reno", "/reach") <= 0.7);
    assert!(of("egcn/tcp-fs", "/periods/1/fairness") >= 0.95);
    assert!(of("egcn/tcp-fs", "/utilization") >= 0.93);
    assert!(
        of("egcn/tcp-fs", "/queue_delay_ms/mean")
            < of("droptail/reno", "/queue_delay_ms/mean") / 2.0
    );
}

#[test]
fn at_equal_rtts_egcn_is_fairer_than_red() {
    let summary = Sandbox::new().json("compare equal-rtt --on sim --seeds 10 --json");
    let fairness = |name| mean(&summary, name, "/periods/1/fairness");
    assert!(fairness("egcn/reno") >= 0.98 && fairness("egcn/reno") > fairness("red/reno"));
}

#[test]
fn a_seed_gives_the_same_bytes_on_one_core_or_many() {
    let sandbox = Sandbox::new();
    let summary = |threads: &str| {
        let mut command =
            sandbox.command(&format!("compare web --on sim --seeds 3 --json --out {threads}"));
        let printed = stdout_of(command.env("RAYON_NUM_THREADS", threads).output().unwrap());
        assert_eq!(printed.trim_end(), sandbox.read(&format!("{threads}/summary.json")).trim_end());
        printed
    };
    let many = summary("4");
    assert!(summary("1") == many);

    let many: Value = serde_json::from_str(&many).unwrap();
    assert!(
        sandbox.json("compare web --on sim --seed 2 --json")["results"][0] == many["results"][1]
    );
    assert_ne!(many["results"][0]["packets"], many["results"][1]["packets"]);
}

#[test]
fn every_queue_works_with_every_rule() {
    let sandbox = Sandbox::new();
    sandbox.write("small.toml", SMALL);
    let listed = sandbox.json("list --json");
    let flags = |flag: &str| -> Vec<String> {
        let entries = listed[format!("{flag}s")].as_array().unwrap();
        entries
            .iter()
            .map(|entry| format!("--{flag} {}", entry["name"].as_str().unwrap()))
            .collect()
    };
    let (queues, rules) = (flags("queue"), flags("rule"));
    let args = format!(
        "compare small.toml --on sim --set duration=10s --json {} {}",
        queues.join(" "),
        rules.join(" ")
    );
    let summary = sandbox.json(&args);
    let runs = summary["results"].as_array().unwrap();
    assert_eq!(runs.len(), queues.len() * rules.len());
    for run in runs {
        assert!(number(&run["goodput_bps"]) > 2.5e6, "{}: {}", run["name"], run["goodput_bps"]);
    }
}

#[test]
fn a_result_directory_repeats_its_run_without_the_original_files() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "lab/traced.toml",
        format!(
            "\u{feff}{}",
            SMALL.replace("rate = '5Mbit'", "trace = 'my.trace'").replace('\n', " \r\n")
        ),
    );
    sandbox.write("lab/my.trace", "\u{feff}1 \r\n\r\n4\r\n");
    let first =
        sandbox.json("compare lab/traced.toml --on sim --queue droptail --json --out first");
    // Two chances of 1,500 bytes every 4 ms.
    assert!((5.5e6..=6e6).contains(&number(&first["results"][0]["throughput_bps"])));
    std::fs::remove_dir_all(sandbox.path("lab")).unwrap();
    assert!(sandbox.json("compare first --on sim --json")["results"] == first["results"]);
}

#[test]
fn earlier_results_are_replaced_only_when_asked() {
    let sandbox = Sandbox::new();
    sandbox.write("small.toml", SMALL);
    sandbox.run("compare small.toml --on sim --out out");
    let first = sandbox.read("out/summary.json");
    assert!(
        sandbox.fail("compare small.toml --on sim --out out --seed 2", 2).contains("--overwrite")
    );
    assert!(sandbox.read("out/summary.json") == first);
    sandbox.run("compare small.toml --on sim --out out --seed 2 --overwrite");
    assert!(sandbox.read("out/summary.json") != first);
}

#[test]
fn wrong_input_exits_with_2_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.toml", SMALL.replace("'10ms..40ms'", "50"));
    let cases = [
        ("bad.toml", "5 | rtt = 50"),
        ("bad.toml", "write `50ms` or `50s`"),
        ("missing.toml", "cannot read the scenario missing.toml"),
        ("jion", "did you mean `join`"),
        ("--queue ecgn", "did you mean `egcn`"),
        ("--rule aimd:beta=2", "give 0.001 to 1"),
        ("--set link.rate", "has no value"),
        ("--set link.rate=20MB", "bits or bytes"),
        ("--seeds 0", "--seeds"),
        ("--set flow.count=2500 --seeds 100000", "limit of 5000000"),
        ("--rule linux:cc=bbr", "--transport tcp"),
        ("--p4 mine.p4", "--on bmv2"),
    ];
    for (args, says) in cases {
        let errors = sandbox.fail(&format!("compare --on sim {args}"), 2);
        assert!(errors.contains(says), "{args}: {errors}");
    }
    assert_eq!(std::fs::read_dir(sandbox.path("")).unwrap().count(), 1);
}

#[cfg(target_os = "linux")]
#[test]
fn an_interrupted_simulation_keeps_its_results() {
    use nix::sys::signal::{Signal, kill};
    use std::io::{BufRead, BufReader};

    let sandbox = Sandbox::new();
    let mut command = sandbox
        .command("compare --on sim --queue egcn --set duration=24h --set link.rate=1Gbit --json");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut notes = BufReader::new(child.stderr.take().unwrap());
    notes.read_line(&mut String::new()).unwrap();
    // Wait for work done, not for time, which a loaded machine would spend elsewhere.
    let cpu_ticks = || {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", child.id())).unwrap();
        stat.split(' ').nth(13).unwrap().parse::<u32>().unwrap()
    };
    let before = cpu_ticks();
    while cpu_ticks() < before + 20 {
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    kill(nix::unistd::Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(summary["unfinished"][0]["state"], "cut_short");
    assert!(codes(&summary["results"][0]).contains(&"cut-short"));
    assert!(number(&summary["results"][0]["packets"]) > 0.0);
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs namespaces"]
fn where_namespaces_are_forbidden_compare_simulates_and_says_so_needs_namespaces() {
    let sandbox = Sandbox::new();
    sandbox.write("small.toml", SMALL);
    // The limits belong to this private user namespace alone.
    let forbidding = |args: &str| {
        let script = format!(
            "echo 0 >/proc/sys/user/max_net_namespaces && echo 0 >/proc/sys/user/max_user_namespaces && exec \"$0\" {args}"
        );
        let mut command = std::process::Command::new("unshare");
        command
            .args(["--map-root-user", "sh", "-c", &script, common::FAIRSHARE])
            .current_dir(sandbox.path(""))
            .output()
            .unwrap()
    };
    let output = forbidding("compare small.toml --json");
    assert!(String::from_utf8_lossy(&output.stderr).contains("warning: "));
    let summary: Value = serde_json::from_str(&stdout_of(output)).unwrap();
    assert!(summary["on"] == "sim" && codes(&summary["results"][0]).contains(&"simulated-instead"));
    assert_eq!(forbidding("compare small.toml --on veth").status.code(), Some(1));
}

#[test]
fn a_listed_scenario_is_a_file_that_runs() {
    let sandbox = Sandbox::new();
    sandbox.write("mine.toml", sandbox.run("list equal-rtt"));
    assert!(
        sandbox.json("compare mine.toml --on sim --json")["results"]
            == sandbox.json("compare equal-rtt --on sim --json")["results"]
    );
    assert!(sandbox.run("list EGCN").contains("hold=auto"));
}

#[test]
fn every_command_has_an_example_in_its_help() {
    let sandbox = Sandbox::new();
    let help = sandbox.run("--help");
    let listing = help.split("Commands:\n").nth(1).unwrap().split("\n\n").next().unwrap();
    let commands: Vec<&str> =
        listing.lines().filter_map(|line| line[2..].split(' ').next()).collect();
    assert!(commands.contains(&"compare"));
    for command in commands.into_iter().filter(|command| !["", "help"].contains(command)) {
        let help = sandbox.run(&format!("{command} --help"));
        assert!(
            help.split_once("Examples:")
                .is_some_and(|(_, rest)| rest.contains(&format!("fairshare {command}"))),
            "{command}"
        );
    }
}

#[test]
fn a_reader_that_has_gone_is_no_fault() {
    let sandbox = Sandbox::new();
    for args in ["list", "--help", "compare --on sim --json", "compare --on sim"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = sandbox
            .command(args)
            .stdout(writer.try_clone().unwrap())
            .stderr(writer)
            .status()
            .unwrap();
        assert!(status.success(), "{args}: {status}");
    }
}

#[test]
fn labels_name_the_algorithms_that_ran() {
    let sandbox = Sandbox::new();
    let labels = |args: &str| {
        let summary = sandbox.json(&format!("compare {args} --on sim --json"));
        let label = |run: &Value| ["name", "rule"].map(|key| run[key].as_str().unwrap()).join(" ");
        summary["results"].as_array().unwrap().iter().map(label).collect::<Vec<_>>().join("; ")
    };
    sandbox.write("small.toml", SMALL);
    let saved =
        labels("small.toml --queue red:max_p=0.2 --queue egcn --rule aimd:alpha=2 --out saved");
    assert_eq!(labels("saved"), saved);
    assert_eq!(labels("saved --set setup.queue=pie"), "pie/aimd:alpha=2 aimd:alpha=2");
    assert_eq!(
        labels("small.toml --queue pie --rule level --set flow.rule=cubic"),
        "pie/cubic cubic"
    );

    let released = common::repository("tests/report/format-1/sweep/scenario.toml");
    sandbox.write("released.toml", std::fs::read(released).unwrap());
    assert_eq!(
        labels("released.toml --set setup.1.queue=step --set setup.rule=cubic"),
        "step/cubic cubic; egcn:min=25%,hold=100ms/cubic cubic"
    );

    sandbox.write("named.toml", format!("{SMALL}[[setup]]\nname = 'RED'\nqueue = 'red'"));
    assert_eq!(labels("named.toml --set flow.count=2"), "RED reno");
    assert_eq!(labels("named.toml --set setup.queue=pie"), "RED (with pie) reno");
}

#[test]
fn a_bursty_trace_is_filled_or_else_the_result_says_why_not() {
    let sandbox = Sandbox::new();
    sandbox.write("bursts.trace", "2\n".repeat(80));
    sandbox.write(
        "bursts.toml",
        "duration = '2s'\n[link]\ntrace = 'bursts.trace'\n[[flow]]\nrtt = '100us'\n[[setup]]",
    );
    let run = |args| {
        sandbox.json(&format!("compare bursts.toml --on sim --json{args}"))["results"][0].take()
    };
    assert!(number(&run("")["utilization"]) > 0.97);
    let small = run(" --set link.buffer=47p");
    assert!(number(&small["utilization"]) <= 0.5);
    assert!(codes(&small).contains(&"trace-bursty"));
}

#[test]
fn a_sweeps_labels_name_the_algorithms_that_ran() {
    let sandbox = Sandbox::new();
    sandbox.write("mixed.toml", format!("{SMALL}[[flow]]\nrtt = '9ms'\nrule = 'cubic'\n[[setup]]"));
    sandbox.run("compare mixed.toml --on sim --out saved");
    for (directory, (vary, name)) in [
        ("queue=red,pie", "*/reno+cubic"),
        ("rule=level,aimd", "droptail/*+cubic"),
        ("flow.2.rule=level,aimd", "droptail/reno+*"),
        ("flow.rule=level,aimd", "droptail/*"),
    ]
    .into_iter()
    .enumerate()
    {
        sandbox.run(&format!("sweep saved --vary {vary} --seeds 1 --out {directory}"));
        let manifest: Value =
            serde_json::from_str(&sandbox.read(&format!("{directory}/sweep.json"))).unwrap();
        assert_eq!(manifest["setups"], serde_json::json!([name]));
    }
    let errors =
        sandbox.fail("sweep saved --set flow.rule=cubic --vary rule=level,aimd --out no", 2);
    assert!(errors.contains("no flow follows"), "{errors}");
}

/// Links of 4 to 20 Mbit/s, and the links of each flow in the order in which it crosses them.
fn random_network(seed: u64) -> (Vec<f64>, Vec<Vec<usize>>) {
    let mut random = fairshare::units::Random::new(seed, "network");
    let mut below = |end: usize| random.bits() as usize % end;
    let count = 2 + seed as usize % 5;
    let rates = (0..count).map(|_| (4 + below(17)) as f64 * 1e6).collect();
    // Each link starts a path, so that all are crossed.
    let path = |flow: usize| {
        let mut path = vec![flow % count];
        for _ in 0..below(count) {
            let next = below(count);
            path.extend((!path.contains(&next)).then_some(next));
        }
        path
    };
    (rates, (0..count + 2).map(path).collect())
}

/// What defines the max-min shares: no link is overfull, and each flow crosses a full link on which
/// no other flow gets more.
fn is_max_min(rates: &[f64], paths: &[Vec<usize>], shares: &[f64]) -> bool {
    let on = |link: usize| {
        let flows = paths.iter().zip(shares).filter(move |(path, _)| path.contains(&link));
        flows.map(|(_, share)| *share)
    };
    let load = |link: usize| on(link).sum::<f64>() / rates[link];
    let limits =
        |link: usize, share: f64| load(link) > 0.999 && on(link).all(|other| other < share * 1.001);
    (0..rates.len()).all(|link| load(link) < 1.001)
        && paths
            .iter()
            .zip(shares)
            .all(|(path, &share)| path.iter().any(|&link| limits(link, share)))
}

#[test]
fn behind_fq_codel_cubic_flows_settle_at_their_max_min_shares_in_random_networks() {
    let sandbox = Sandbox::new();
    for seed in 0..10 {
        let (rates, paths) = random_network(seed);
        let mut text = String::from("duration = '30s'\n");
        for (link, rate) in rates.iter().enumerate() {
            text += &format!("[[link]]\nname = 'L{link}'\nrate = '{rate}bit'\n");
        }
        for path in &paths {
            let names = Vec::from_iter(path.iter().map(|link| format!("L{link}")));
            text += &format!("[[flow]]\nrtt = '40ms'\npath = {names:?}\n");
        }
        sandbox.write("net.toml", &text);
        let summary =
            sandbox.json("compare net.toml --on sim --queue fq-codel --rule cubic --json");
        let flows = summary["results"][0]["flows"].as_array().unwrap();
        let column = |name: &str| Vec::from_iter(flows.iter().map(|flow| number(&flow[name])));
        let shares = column("fair_share_bps");
        assert!(is_max_min(&rates, &paths, &shares), "{shares:?} in\n{text}");
        let got = column("throughput_bps").into_iter().zip(&shares);
        let mut errors = Vec::from_iter(got.map(|(got, share)| (got / share - 1.0).abs()));
        errors.sort_by(f64::total_cmp);
        assert!(errors[errors.len() / 2] < 0.1, "{errors:?} in\n{text}");
    }
}

#[test]
fn a_network_runs_again_from_its_directory_and_is_swept_by_name() {
    let sandbox = Sandbox::new();
    sandbox.write("radio.csv", "time_s,rate_Mbit\n0,4\n1,2\n");
    let changes = "--set duration=3s --set link.second.trace=radio.csv --set link.third.queue=pie";
    let first = sandbox.json(&format!("compare parking-lot --on sim --queue red {changes} --json"));
    std::fs::remove_file(sandbox.path("radio.csv")).unwrap();
    let again = sandbox.json("compare results/parking-lot --on sim --out again --json");
    assert_eq!(first["results"][0]["name"], "red+pie/reno");
    for part in ["name", "links", "groups"] {
        assert_eq!(first["results"][0][part], again["results"][0][part]);
    }

    let vary = "--vary link.first.queue=codel,pie --vary flow.cross-1.rtt=10ms,20ms";
    sandbox.run(&format!("sweep again --on sim {vary} --seeds 1 --out swept"));
    assert_eq!(sandbox.read("swept/results.csv").matches("red+*/reno").count(), 4);
    // With a queue of its own on every link, RED runs nowhere.
    let vary = vary.replace("link.first", "link");
    sandbox.run(&format!("sweep again --on sim {vary} --seeds 1 --out all"));
    assert_eq!(sandbox.read("all/results.csv").matches(",*/reno").count(), 4);
}

#[test]
#[cfg(target_os = "linux")]
fn a_value_gets_the_same_answer_as_a_flag_and_as_a_key() {
    let sandbox = Sandbox::new();
    for (key, value, fix) in [
        ("rate", "20MB", "`160Mbit` for bytes"),
        ("delay", "5ms,6ms", "each change with its time"),
        ("packet", "63", "give 64B to"),
        ("buffer-counts", "bites", "did you mean `bytes`"),
    ] {
        for command in [
            format!("compare --on sim --set link.{key}={value}"),
            format!("sweep join --out swept --vary link.{key}={value};"),
            format!("router no-a no-b --back-{key} {value}"),
            format!("router no-a no-b --network satellite --set link.uplink.{key}={value}"),
            format!("shell --{key} {value} true"),
            format!("p4 --{key} {value}{}", if key == "rate" { "" } else { " --rate 1Mbit" }),
        ] {
            let errors = sandbox.fail(&command, 2);
            assert!(errors.contains(fix), "{command}: {errors}");
        }
    }
}

#[test]
fn a_given_key_that_has_no_effect_gets_a_warning_but_a_saved_default_does_not() {
    let sandbox = Sandbox::new();
    let scenario = "duration = '2s'\ntransport = 'tcp'\nlink.rate = '5Mbit'\n\
        flow = [{ rtt = '20ms', count = 2, ecn = true }]\nsetup = [{ rule = 'bbr3' }, {}]";
    sandbox.write("s.toml", scenario);
    let ignored = |args: &str| -> Vec<Vec<String>> {
        let summary = sandbox.json(&format!("compare {args} --on sim --json"));
        let keys = |run: &serde_json::Value| {
            let warnings = run["diagnostics"].as_array().unwrap().iter();
            let key = |text: &str| Some(format!("`{}`", text.split('`').nth(1)?));
            let ignored = warnings.filter(|warning| warning["code"] == "key-ignored");
            ignored.filter_map(|warning| key(warning["text"].as_str()?)).collect()
        };
        summary["results"].as_array().unwrap().iter().map(keys).collect()
    };
    assert_eq!(ignored("s.toml --out first"), [vec!["`ecn`", "`transport`"], vec!["`transport`"]]);
    assert!(ignored("first").concat().is_empty());
    assert_eq!(ignored("first --set flow.threshold=20"), [vec!["`threshold`"], vec![]]);
}
