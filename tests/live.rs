//! `fairshare compare` on real packets. Each check holds however loaded the machine is.
#![cfg(target_os = "linux")]

mod common;

use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use common::{FAIRSHARE, Sandbox, number, stdout_of};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

const EVERY_KIND_OF_FLOW: &str = r#"
    duration = "4s"
    periods = ["1s", "2s", "3s"]
    link = { rate = "8Mbit", packet = 1400, jitter = "1ms" }
    flow = [
        { rtt = "20ms", stop = "0.5s", ecn = false },
        { rtt = "20ms", size = "54321B" },
        { rtt = "30ms", pause = "0.5s..3s", weight = 2, pacing = true },
        { rtt = "20ms", constant = "560kbit" },
        { rtt = "120ms" },
        { rtt = "20ms", arrivals = "10/s", size = "3kB", stop = "1s" },
    ]
    setup = [{ queue = "step:threshold=3p", rule = "reno" }]
"#;

const TWO_FLOWS: &str = r#"
    duration = "2s"
    link = { rate = "4Mbit", buffer = "20ms" }
    flow = [{ rtt = "20ms", count = 2 }]
"#;

fn sandbox_with(scenario: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("s.toml", scenario);
    sandbox
}

fn compare(scenario: &str, flags: &str) -> Vec<Value> {
    let summary = sandbox_with(scenario).json(&format!("compare s.toml --on veth --json {flags}"));
    summary["results"].as_array().unwrap().clone()
}

fn check_every_kind_of_flow(flags: &str) {
    let sandbox = sandbox_with(EVERY_KIND_OF_FLOW);
    let summary = sandbox.json(&format!("compare s.toml --on veth --json --out out {flags}"));
    let run = &summary["results"][0];
    let flows = run["flows"].as_array().unwrap();
    let column = |flow: usize, name: &str, from: f64, to: f64| -> Vec<f64> {
        let mut series = csv::Reader::from_path(sandbox.path("out/flows.csv")).unwrap();
        let header = series.headers().unwrap().clone();
        let cell = |row: &csv::StringRecord, name: &str| {
            row[header.iter().position(|column| column == name).unwrap()].parse::<f64>().ok()
        };
        let rows = series.records().map(Result::unwrap).filter(|row| {
            cell(row, "flow") == Some(flow as f64)
                && (from..to).contains(&cell(row, "time_s").unwrap())
        });
        rows.filter_map(|row| cell(&row, name)).collect()
    };
    let sent = |flow, from, to| column(flow, "throughput_bps", from, to).iter().sum::<f64>();

    assert!(number(&run["utilization"]) <= 1.001 && number(&run["marks"]) > 0.0, "{run}");
    assert_eq!((number(&flows[0]["marks"]), sent(1, 2.0, 4.0)), (0.0, 0.0), "no ECN, and stopped");
    assert!(sent(1, 0.0, 1.0) > 0.0);
    assert!(number(&flows[1]["completion_s"]) > 0.02, "{}", flows[1]);
    assert!(sent(3, 2.0, 2.9) == 0.0 && sent(3, 3.0, 4.0) > 0.0, "paused, then resumed");
    // 560 kbit/s is 50 packets of 1400 bytes a second.
    let offered = number(&flows[3]["packets"]) + number(&flows[3]["drops"]);
    assert!((170.0..=201.0).contains(&offered), "{}", flows[3]);
    let rtts = column(5, "rtt_ms", 2.0, 4.0);
    assert!(!rtts.is_empty() && rtts.iter().all(|&rtt| rtt >= 120.0), "{rtts:?}");
    assert!(flows[5..].iter().any(|flow| flow["completion_s"].is_number()), "{run}");
}

/// A long comparison that has begun to send.
fn start_long_run(sandbox: &Sandbox) -> Child {
    let mut command =
        sandbox.command("compare s.toml --on veth --queue red --set duration=100s --json");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    // Some thread's network has carried a hundred packets.
    let is_sending = |thread: std::io::Result<std::fs::DirEntry>| {
        let path = thread.ok()?.path();
        let own = std::fs::read_link(path.join("ns/net")).ok()?
            != std::fs::read_link("/proc/self/ns/net").ok()?;
        let table = std::fs::read_to_string(path.join("net/dev")).ok()?;
        let row = table.lines().find_map(|line| line.trim().strip_prefix("a:"))?;
        (own && row.split_whitespace().nth(1)?.parse::<u64>().ok()? > 100).then_some(())
    };
    while !std::fs::read_dir(format!("/proc/{}/task", child.id()))
        .unwrap()
        .any(|t| is_sending(t).is_some())
    {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(50));
    }
    child
}

mod needs_namespaces {
    use super::*;

    #[test]
    #[ignore = "needs namespaces"]
    fn quic_takes_every_kind_of_flow() {
        check_every_kind_of_flow("");
    }

    #[test]
    #[ignore = "needs namespaces"]
    fn kernel_tcp_takes_every_kind_of_flow() {
        check_every_kind_of_flow("--transport tcp --queue step:threshold=3p --rule linux:cc=reno");
    }

    #[test]
    #[ignore = "needs namespaces"]
    fn set_ups_keep_their_order_and_their_own_signals() {
        let runs = compare(TWO_FLOWS, "--queue droptail --queue step:threshold=2p --rule dctcp");
        assert_eq!((&runs[0]["queue"], &runs[0]["marks"]), (&"droptail".into(), &0.into()));
        assert!(number(&runs[0]["drops"]) > 0.0 && number(&runs[1]["marks"]) > 0.0);
        // There is no second queue: nothing waits longer than the buffer takes to send.
        assert!(number(&runs[0]["queue_delay_ms"]["p99"]) <= 21.0, "{}", runs[0]);
        for flow in runs.iter().flat_map(|run| run["flows"].as_array().unwrap()) {
            let goodput = number(&flow["goodput_bps"]);
            assert!(0.0 < goodput && goodput < number(&flow["throughput_bps"]), "{flow}");
        }
    }

    #[test]
    #[ignore = "needs namespaces"]
    fn the_link_follows_its_schedule_its_trace_and_its_loss() {
        let flood = r#"
            duration = "2s"
            flow = [{ rtt = "10ms", constant = "4Mbit" }]
            setup = [{ queue = "droptail" }]
            [link]
            packet = 1500
            buffer = "100p"
        "#;
        let sandbox = Sandbox::new();
        sandbox.write("slow.trace", "10\n");
        // In 2 s: 100 + 50 packets by the schedule, and one each 10 ms by the trace.
        for (link, packets, delivered) in [
            ("rate = \"1.2Mbit, 600kbit@1s\"", 150.0, 0.9..1.0),
            ("trace = \"slow.trace\"\nloss = \"50%\"", 200.0, 0.3..0.7),
        ] {
            sandbox.write("s.toml", format!("{flood}\n{link}"));
            let run = &sandbox.json("compare s.toml --on veth --json")["results"][0];
            assert!((0.8 * packets..=packets).contains(&number(&run["packets"])), "{run}");
            let flow = &run["flows"][0];
            assert!(
                delivered
                    .contains(&(number(&flow["goodput_bps"]) / number(&flow["throughput_bps"]))),
                "{flow}"
            );
        }
    }

    #[test]
    #[ignore = "needs namespaces"]
    fn ctrl_c_keeps_the_results_so_far() {
        let sandbox = sandbox_with(TWO_FLOWS);
        let child = start_long_run(&sandbox);
        kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
        let printed = stdout_of(child.wait_with_output().unwrap());
        let run = &serde_json::from_str::<Value>(&printed).unwrap()["results"][0];
        assert!(number(&run["packets"]) > 20.0 && number(&run["duration_s"]) < 50.0, "{run}");
        assert_eq!(sandbox.read("results/s/summary.json").trim(), printed.trim());
    }

    #[test]
    #[ignore = "needs namespaces"]
    fn a_run_has_no_process_mount_or_interface_that_could_outlive_it() {
        let interfaces = |of: &str| {
            let table = std::fs::read_to_string(format!("/proc/{of}/net/dev")).unwrap();
            table
                .lines()
                .filter_map(|line| Some(line.split_once(':')?.0.to_string()))
                .collect::<Vec<_>>()
        };
        let (sandbox, before) = (sandbox_with(TWO_FLOWS), interfaces("self"));
        let mut child = start_long_run(&sandbox);
        let pid = child.id().to_string();
        let is_its_child = |process: std::fs::DirEntry| {
            let status = std::fs::read_to_string(process.path().join("status")).unwrap_or_default();
            status.contains(&format!("\nPPid:\t{pid}\n"))
        };
        let has_children = std::fs::read_dir("/proc").unwrap().flatten().any(is_its_child);
        let during = interfaces(&pid);
        let mounts = std::fs::read_to_string("/proc/self/mountinfo").unwrap();
        let held = std::fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
        let held =
            held.filter_map(|fd| Some(std::fs::read_link(fd.path()).ok()?.to_str()?.to_string()));
        let networks: Vec<String> = held.filter(|target| target.starts_with("net:")).collect();
        child.kill().unwrap();
        child.wait().unwrap();
        assert_eq!((has_children, networks.len(), &during), (false, 3, &before));
        assert!(!networks.iter().any(|network| mounts.contains(network)));
    }

    #[test]
    #[ignore = "needs namespaces"]
    fn a_rate_beyond_the_machine_gets_a_warning() {
        let flags =
            "--queue droptail --set link.rate=100Gbit --set flow.1.rtt=100us --set duration=1s";
        let warnings = compare(TWO_FLOWS, flags)[0]["warnings"].to_string();
        assert!(warnings.contains("could not keep up"), "{warnings}");
    }

    #[test]
    #[ignore = "needs namespaces"]
    fn an_unknown_kernel_control_is_refused_with_the_choices() {
        let command =
            "compare s.toml --on veth --transport tcp --queue red --rule linux:cc=nonesuch";
        let error = sandbox_with(TWO_FLOWS).fail(command, 2);
        assert!(error.contains("`nonesuch`") && error.contains("reno"), "{error}");
    }

    #[test]
    #[ignore = "needs root, and namespaces"]
    fn needs_root_to_try_it_as_an_ordinary_user() {
        const NOBODY: u32 = 65534;
        let sandbox = sandbox_with(TWO_FLOWS);
        // The build folder may be closed to others.
        std::fs::copy(FAIRSHARE, sandbox.path("fairshare")).unwrap();
        std::fs::set_permissions(sandbox.path(""), PermissionsExt::from_mode(0o777)).unwrap();
        for flags in ["--rule reno", "--transport tcp --rule linux:cc=reno"] {
            let mut command = Command::new("sh");
            command
                .arg("-c")
                .arg(format!("./fairshare compare s.toml --queue egcn --json {flags}"));
            let output = command.current_dir(sandbox.path("")).uid(NOBODY).gid(NOBODY).output();
            let summary: Value = serde_json::from_str(&stdout_of(output.unwrap())).unwrap();
            assert_eq!(summary["on"], "veth");
            assert!(number(&summary["results"][0]["marks"]) > 0.0, "{summary}");
        }
    }
}
