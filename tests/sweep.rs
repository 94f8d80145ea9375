//! `fairshare sweep`, and merging its shards.

mod common;

use std::collections::{BTreeSet, HashMap};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use common::{FAIRSHARE, Sandbox, number, repository, stdout_of};

const SCENARIO: &str = r#"duration = "3s"
[link]
rate = "5Mbit"
[[flow]]
rtt = "20ms..40ms"
count = 2
[[setup]]
queue = "droptail"
[[setup]]
queue = "egcn"
"#;
/// 2 rates, 2 counts, 2 set-ups and 2 seeds.
const SWEEP: &str = "sweep s.toml --vary link.rate=2Mbit,8Mbit --vary flow.count=2,3 --seeds 2";
const RESULT_FILES: [&str; 7] = [
    "results.csv",
    "summary.json",
    "report.html",
    "runs.jsonl",
    "sweep.json",
    "scenario.toml",
    "version.txt",
];

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("s.toml", SCENARIO);
    sandbox
}

fn rows(sandbox: &Sandbox, directory: &str) -> Vec<HashMap<String, String>> {
    let reader = csv::Reader::from_path(sandbox.path(directory).join("results.csv"));
    reader.unwrap().deserialize().map(Result::unwrap).collect()
}

fn column(sandbox: &Sandbox, directory: &str, name: &str) -> Vec<String> {
    rows(sandbox, directory).iter().map(|row| row[name].clone()).collect()
}

#[track_caller]
fn assert_same_results(sandbox: &Sandbox, a: &str, b: &str) {
    for file in RESULT_FILES {
        let read = |directory| sandbox.read(&format!("{directory}/{file}"));
        assert!(read(a) == read(b), "{a} and {b} differ in {file}");
    }
}

#[test]
fn every_combination_runs_once_and_gives_what_compare_gives() {
    let sandbox = sandbox();
    sandbox.run(&format!("{SWEEP} --out all"));
    let rows = rows(&sandbox, "all");
    let keys = ["link.rate", "flow.count", "setup", "seed"];
    let distinct: BTreeSet<_> = rows.iter().map(|row| keys.map(|key| &row[key])).collect();
    assert_eq!((rows.len(), distinct.len()), (16, 16));
    for row in &rows {
        let value = |key: &str| row[key].parse::<f64>().unwrap();
        assert_eq!(row["flows"], row["flow.count"]);
        assert_eq!(value("link.rate_bps"), if row["link.rate"] == "2Mbit" { 2e6 } else { 8e6 });
        assert!(
            (0.5..=1.0).contains(&(value("throughput_bps") / value("link.rate_bps"))),
            "{row:?}"
        );
    }

    let alone = sandbox
        .json("compare s.toml --on sim --set link.rate=8Mbit --set flow.count=3 --seed 2 --json");
    assert_eq!(
        rows[15]["fairness"].parse::<f64>().unwrap(),
        number(&alone["results"][1]["fairness"])
    );
    let page = sandbox.read("all/report.html");
    assert!(
        page.contains("Fairness · flow.count=3") && page.contains("Fairness · link.rate=8Mbit")
    );
}

#[test]
fn a_parameter_goes_to_the_set_ups_that_have_it() {
    let sandbox = sandbox();
    sandbox.run("sweep s.toml --vary queue.audience=all,one-uniform --set flow.count=6 --out q");
    assert_eq!(column(&sandbox, "q", "setup"), ["droptail/reno", "egcn:audience=*/reno"].repeat(2));
    let queues = ["droptail", "egcn:audience=all", "droptail", "egcn:audience=one-uniform"];
    assert_eq!(column(&sandbox, "q", "queue"), queues);
    let reach = column(&sandbox, "q", "reach");
    assert!(reach[1].parse::<f64>().unwrap() > reach[3].parse().unwrap(), "{reach:?}");

    sandbox.run("sweep s.toml --vary rule.beta=0.5,0.8 --vary rule=aimd,reno --queue red --out r");
    assert_eq!(column(&sandbox, "r", "rule"), ["aimd:beta=0.5", "reno", "aimd:beta=0.8", "reno"]);
    sandbox.run("sweep s.toml --vary queue=red,egcn --out whole");
    assert_eq!(column(&sandbox, "whole", "setup"), ["*/reno"; 2]);
}

#[test]
fn a_parameter_can_be_varied_in_one_algorithm() {
    let sandbox = sandbox();
    let sweep = "sweep s.toml --queue red --rule aimd --rule bimodal --overwrite --out p";
    sandbox.run(&format!("{sweep} --vary rule.bimodal.beta=0.3,0.6"));
    assert_eq!(column(&sandbox, "p", "setup"), ["red/aimd", "red/bimodal:beta=*"].repeat(2));
    let rules = ["aimd", "bimodal:beta=0.3", "aimd", "bimodal:beta=0.6"];
    assert_eq!(column(&sandbox, "p", "rule"), rules);
    sandbox.run(&format!("{sweep} --vary rule.beta=0.3"));
    assert_eq!(column(&sandbox, "p", "setup"), ["red/aimd:beta=*", "red/bimodal:beta=*"]);
    let errors = sandbox.fail(&format!("{sweep} --vary rule.cubic.beta=0.3"), 2);
    assert!(errors.contains("no run has the rule `cubic`"), "{errors}");
}

#[test]
fn a_key_that_another_would_undo_is_refused() {
    let sandbox = sandbox();
    for (flags, cause) in [
        ("--vary flow.1.rtt=5ms,9ms --vary flow.rtt=7ms", "`flow.1.rtt` replaces `flow.rtt`"),
        ("--vary link.rate=1M,2M --vary link.trace=built-in:cellular", "replaces `link.rate`"),
        ("--set setup.2.rule=cubic --vary rule=reno,aimd", "write `--vary setup.2.rule=cubic`"),
        ("--vary rule=aimd:beta=0.1,reno --vary rule.beta=0.5", "a value in `aimd:beta=0.1`"),
        ("--vary queue.min=5p --vary queue.egcn.min=6p", "`queue.egcn.min` replaces it"),
    ] {
        let errors = sandbox.fail(&format!("sweep s.toml {flags} --out no"), 2);
        assert!(errors.contains(cause), "{errors}");
    }
}

#[test]
fn merged_shards_equal_the_whole_and_a_missing_one_is_named() {
    let sandbox = sandbox();
    sandbox.run(&format!("{SWEEP} --out whole"));
    for shard in [1, 3] {
        sandbox.run(&format!("{SWEEP} --shard {shard}/3 --out parts/{shard}"));
    }
    let warnings = sandbox.fail("report parts/1 parts/3 --out partial", 0);
    assert!(warnings.contains("5 of the sweep's 16 runs are missing"), "{warnings}");
    assert!(warnings.contains("Shard 2/3 is missing"), "{warnings}");
    assert!(sandbox.read("partial/report.html").contains("Shard 2/3 is missing"));

    sandbox.run(&format!("{SWEEP} --shard 2/3 --out parts/2"));
    sandbox.run("report parts/3 parts/2 parts/1 parts/1 partial --out merged");
    assert_same_results(&sandbox, "whole", "merged");
    sandbox.run("report parts --out parts/all");
    assert_same_results(&sandbox, "whole", "parts/all");
}

/// Starts `sweep`, and waits until its journal has grown.
fn start_and_let_run(sandbox: &Sandbox, sweep: &str) -> Child {
    let lines = || {
        std::fs::read_to_string(sandbox.path("cut/runs.jsonl")).unwrap_or_default().lines().count()
    };
    let (before, began) = (lines(), Instant::now());
    let mut command = sandbox.command(&format!("{sweep} --out cut"));
    command.env("RAYON_NUM_THREADS", "1").stdout(Stdio::null()).stderr(Stdio::null());
    let child = command.spawn().unwrap();
    while lines() < before + 2 {
        assert!(began.elapsed() < Duration::from_secs(120), "no run ended");
        std::thread::sleep(Duration::from_millis(1));
    }
    child
}

#[test]
fn a_sweep_that_is_killed_or_stopped_resumes_to_the_same_results() {
    let sandbox = sandbox();
    let sweep = "sweep s.toml --vary flow.count=2,3 --set duration=100s --seeds 25";
    sandbox.run(&format!("{sweep} --out whole"));

    let mut killed = start_and_let_run(&sandbox, sweep);
    killed.kill().unwrap();
    killed.wait().unwrap();
    sandbox.write("cut/runs.jsonl", sandbox.read("cut/runs.jsonl") + r#"{"varied":{"flow.co"#);
    let mut stopped = start_and_let_run(&sandbox, sweep);
    Command::new("sh").arg("-c").arg(format!("kill -TERM {}", stopped.id())).status().unwrap();
    assert_eq!(stopped.wait().unwrap().code(), Some(1));
    for file in ["cut/summary.json", "cut/report.html"] {
        assert!(sandbox.read(file).contains("flow.count=3 egcn/reno (seeds 1 to 25)"), "{file}");
    }

    let done = rows(&sandbox, "cut").len();
    let notes = sandbox.fail(&format!("{sweep} --out cut"), 0);
    assert!(notes.contains(&format!(": {} of 100 runs to do", 100 - done)), "{done}: {notes}");
    assert_same_results(&sandbox, "whole", "cut");
}

/// Runs a command, and gives the most kilobytes that it was seen to have held.
#[cfg(target_os = "linux")]
fn peak_kilobytes(sandbox: &Sandbox, args: &str) -> u64 {
    let mut command = sandbox.command(args);
    command.env("RAYON_NUM_THREADS", "2").stdout(Stdio::null()).stderr(Stdio::null());
    let (mut child, mut peak) = (command.spawn().unwrap(), 0);
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let held = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        peak = held.map_or(peak, |held| held.trim().parse().unwrap());
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!(child.wait().unwrap().success(), "{args}");
    peak
}

#[test]
#[cfg(target_os = "linux")]
fn memory_does_not_grow_with_the_runs() {
    let sandbox = sandbox();
    let sweep = "sweep s.toml --set duration=100ms --set slot=50ms --set flow.count=100 --json";
    let few = peak_kilobytes(&sandbox, &format!("{sweep} --seeds 10 --out few"));
    // Held in memory, 400 runs and their JSON would take 40 MB.
    for command in [
        format!("{sweep} --seeds 200 --out many"),
        format!("{sweep} --seeds 201 --out many"),
        "report many few --json --out merged".into(),
    ] {
        let many = peak_kilobytes(&sandbox, &command);
        assert!(many < few + 5000, "{command}: {few} kB, then {many} kB");
    }
}

#[test]
fn more_values_and_seeds_extend_a_sweep() {
    let sandbox = sandbox();
    sandbox.run(&format!("{SWEEP} --out whole"));
    sandbox.run("sweep s.toml --vary link.rate=8Mbit --vary flow.count=3,2 --seed 2 --out grown");
    assert!(sandbox.fail(&format!("{SWEEP} --out grown"), 0).contains("12 of 16 runs to do"));
    assert_same_results(&sandbox, "whole", "grown");
}

#[test]
fn results_of_another_sweep_are_never_mixed_in_or_lost() {
    let sandbox = sandbox();
    sandbox.run(&format!("{SWEEP} --out a"));
    sandbox.run("report a --out copy");
    sandbox.run(&format!("{SWEEP} --set duration=2s --out b"));
    for (command, why) in [
        (format!("{SWEEP} --set link.loss=1% --out a"), "its scenario differs"),
        (format!("{SWEEP} --queue red --out a"), "its set-ups are droptail/reno, egcn/reno"),
        (format!("{SWEEP} --seed 2 --out a"), "it has seeds 1 to 2"),
        (SWEEP.replace("2,3", "2,4") + " --out a", "it also has link.rate=2Mbit flow.count=3"),
        ("sweep s.toml --vary flow.count=2,3 --out a".into(), "it varies [link.rate, flow.count]"),
        ("compare s.toml --on sim --out a".into(), "--overwrite"),
        ("report a b".into(), "its scenario differs"),
        ("report a copy --out a --overwrite".into(), "one of the directories to be merged"),
    ] {
        let error = sandbox.fail(&command, 2);
        assert!(error.contains(why), "{command}: {error}");
    }
    assert_same_results(&sandbox, "a", "copy");
    sandbox.run(&format!("{SWEEP} --set duration=2s --out a --overwrite"));
    assert_same_results(&sandbox, "a", "b");
}

#[test]
fn wrong_input_is_refused_before_any_run() {
    let sandbox = sandbox();
    for (options, why) in [
        ("--vary link.rate", "has no values"),
        ("--vary link.rate=", "needs a key and values"),
        ("--vary link.rat=1Mbit", "did you mean `rate`"),
        ("--vary link.rate=1Mbit,20", "with link.rate=20"),
        ("--vary link.rate=1Mbit,1Mbit", "twice"),
        ("--vary duration=1s --vary Duration=2s", "varied twice"),
        ("--vary queue.audiance=1", "did you mean `audience`"),
        ("--vary queue.audience=0.5,7", "with queue.audience=7"),
        ("--vary seed=1,2", "--seeds"),
        ("--vary rule=linux:cc=cubic", "the simulator cannot run"),
        ("--set duration", "has no value"),
        ("--seeds 4000000000", "past the limit"),
        ("--shard 0/3", "from 1 to N"),
        ("--shard 4/3", "from 1 to N"),
    ] {
        let error = sandbox.fail(&format!("sweep s.toml {options} --out out"), 2);
        assert!(error.contains(why), "{options}: {error}");
        assert!(!sandbox.path("out").exists(), "{options}");
    }
}

#[test]
fn the_slurm_script_runs_the_shard_of_its_task() {
    let sandbox = sandbox();
    for task in ["1", "2"] {
        let output = Command::new(repository("packaging/sweep.sbatch"))
            .args(SWEEP.replacen("sweep", "array", 1).split(' '))
            .envs([
                ("FAIRSHARE", FAIRSHARE),
                ("SLURM_ARRAY_TASK_ID", task),
                ("SLURM_ARRAY_TASK_MIN", "1"),
            ])
            .envs([("SLURM_ARRAY_TASK_MAX", "2"), ("SLURM_ARRAY_TASK_COUNT", "2")])
            .current_dir(sandbox.path(""))
            .output();
        stdout_of(output.unwrap());
        assert_eq!(rows(&sandbox, &format!("array/shard-{task}")).len(), 8);
    }
    assert_eq!(sandbox.json("report array --json")["missing_runs"], 0);
}

#[test]
#[ignore = "needs namespaces"]
fn a_sweep_runs_on_real_packets_needs_namespaces() {
    let sandbox = sandbox();
    sandbox.run("sweep s.toml --on veth --set duration=2s --vary link.rate=1Mbit,2Mbit --out live");
    let rows = rows(&sandbox, "live");
    assert_eq!(rows.len(), 4);
    assert!(rows.iter().all(|row| row["packets"] != "0"), "{rows:?}");
}
