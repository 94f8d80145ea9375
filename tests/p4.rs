//! `fairshare p4`, the Mininet topology and `compare --on bmv2`.

mod common;
#[path = "live/support.rs"]
mod support;

use common::Sandbox;

#[test]
fn it_prints_a_ports_rate_buffer_and_thresholds() {
    let sandbox = Sandbox::new();
    let commands =
        sandbox.run("p4 --rate 12Mbit --delay 40ms --queue step:threshold=25% --port 3 --port 4");
    // 12 Mbit/s is 1000 packets a second, or 80 in an RTT.
    for line in [
        "set_queue_rate 1000 3",
        "register_write aqm.buffer 3 80",
        "register_write step.threshold 3 20",
        "register_write step.threshold 4 20",
    ] {
        assert!(commands.lines().any(|found| found == line), "no `{line}` in {commands}");
    }
    assert!(!commands.lines().any(str::is_empty));
}

#[test]
fn it_refuses_what_the_program_cannot_do() {
    for (args, words) in [
        ("--rate 20Mbit --queue codel", "`codel`"),
        ("--rate 20Mbit --queue egcn:audience=one-by-rate", "cannot draw one flow"),
        ("--rate 20Mbit --queue step:threshold=33p", "holds only 32"),
        ("--rate 1bit", "less than one packet a second"),
        ("--rate 1Mbit,2Mbit@1s", "has no schedule"),
        ("--rate 1Mbit --loss 1%", "has no loss"),
        ("--rate 20Mbit --packet 0", "limit of 64"),
        ("--rate 20Mbit --port 511", "511"),
        ("--queue red", "--rate"),
    ] {
        let errors = Sandbox::new().fail(&format!("p4 {args}"), 2);
        assert!(errors.contains(words), "{args}: {errors}");
    }
}

#[test]
fn it_exports_every_file_of_the_program_and_overwrites_no_change() {
    let sandbox = Sandbox::new();
    sandbox.run("p4 --export out");
    for directory in ["p4", "p4/tofino"] {
        let files = std::fs::read_dir(common::repository(directory)).unwrap().map(Result::unwrap);
        for file in files.filter(|file| file.path().extension().is_some_and(|end| end == "p4")) {
            let exported = sandbox.read(&format!("out/{directory}/{}", file.file_name().display()));
            assert_eq!(exported, std::fs::read_to_string(file.path()).unwrap());
        }
    }
    sandbox.run("p4 --export out");
    sandbox.write("out/p4/red.p4", "mine");
    assert!(sandbox.fail("p4 --export out", 2).contains("red.p4"));
    assert_eq!(sandbox.read("out/p4/red.p4"), "mine");
    // A refusal writes nothing, not even what is missing.
    std::fs::remove_file(sandbox.path("out/p4/aqm.p4")).unwrap();
    sandbox.fail("p4 --export out", 2);
    assert!(!sandbox.path("out/p4/aqm.p4").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn compare_refuses_what_bmv2_cannot_do_and_names_missing_tools() {
    let sandbox = Sandbox::new();
    sandbox.write("lte.down", "1\n");
    sandbox
        .write("trace.toml", "duration = '1s'\n[link]\ntrace = 'lte.down'\n[[flow]]\nrtt = '9ms'");
    let links =
        "duration = '1s'\nlink = [{ name = 'a', rate = '1Mbit' }, { name = 'b', rate = '1Mbit' }]";
    let flow = |path, back| format!("[[flow]]\nrtt = '9ms'\npath = [{path}]\nback = [{back}]\n");
    sandbox.write("both.toml", format!("{links}\n{}{}", flow("'a'", "'b'"), flow("'b'", "'a'")));
    sandbox.write("chain.toml", format!("{links}\n{}", flow("'a', 'b'", "")));
    for (args, words) in [
        ("both.toml", "`back`"),
        ("chain.toml --set link.a.queue=pie", "`a`"),
        ("chain.toml --set link.b.duplicate=1%", "`duplicate`"),
        ("--set link.aggregate=1ms", "BMv2 has no `aggregate`"),
        ("--set setup.queue=red,egcn@5s --queue red", "cannot change its queue"),
        ("--queue pie", "`pie`"),
        ("--set link.rate=1Gbit", "1Gbit"),
        ("--set link.rate=64kbit --set link.buffer=32p", "give 60kbit"),
        ("trace.toml", "cannot follow a trace"),
        ("--p4 none.p4", "none.p4"),
    ] {
        let errors = sandbox.fail(&format!("compare --on bmv2 {args}"), 2);
        assert!(errors.contains(words), "{args}: {errors}");
    }
    let output = sandbox.command("compare --on bmv2").env("PATH", "").output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1));
    assert!(errors.contains("p4c-bm2-ss: get it from https://github.com/p4lang/p4c"), "{errors}");
}

#[cfg(target_os = "linux")]
mod needs_bmv2 {
    use std::process::Command;
    use std::sync::LazyLock;

    use crate::common::{Sandbox, repository};

    /// The shipped program's JSON, and what the compiler had to say.
    static COMPILED: LazyLock<(String, String)> = LazyLock::new(|| {
        let sandbox = Sandbox::new();
        let mut compiler = Command::new("p4c-bm2-ss");
        compiler.arg(repository("p4/fairshare.p4")).arg("-o").arg(sandbox.path("out.json"));
        let remarks = String::from_utf8(compiler.output().unwrap().stderr).unwrap();
        (std::fs::read_to_string(sandbox.path("out.json")).expect(&remarks), remarks)
    });

    #[test]
    #[ignore = "needs BMv2"]
    fn the_program_compiles_without_warnings() {
        assert_eq!(COMPILED.1, "");
    }

    mod needs_mininet_needs_root {
        use std::fs::{self, File};
        use std::process::{Command, Stdio};
        use std::time::{Duration, Instant};

        use crate::common::{FAIRSHARE, Sandbox, number, stdout_of};

        fn sandbox(duration: &str) -> Sandbox {
            let sandbox = Sandbox::new();
            sandbox.write("ours.json", &super::COMPILED.0);
            let link = "[link]\nrate = '2Mbit'\npacket = 1250\nbuffer = '20p'";
            let flows = "[[flow]]\nrtt = '20ms'\ncount = 2";
            sandbox.write("two.toml", format!("duration = '{duration}'\n{link}\n{flows}"));
            sandbox
        }

        #[test]
        #[ignore = "needs BMv2, Mininet and root"]
        fn the_taps_see_the_switch_limit_the_rate_and_mark_or_drop() {
            let queues = "--queue droptail --queue step:threshold=2p";
            let summary =
                sandbox("2s").json(&format!("compare two.toml --p4 ours.json {queues} --json"));
            assert_eq!(summary["on"], "bmv2");
            let [droptail, step] = [0, 1].map(|index| &summary["results"][index]);
            assert!(droptail["marks"] == 0 && number(&droptail["drops"]) > 0.0, "{droptail}");
            assert!(number(&step["marks"]) > 0.0, "{step}");
            for result in [droptail, step] {
                // 200 packets a second for two seconds.
                assert!((20.0..=421.0).contains(&number(&result["packets"])), "{result}");
            }
        }

        #[test]
        #[ignore = "needs BMv2, Mininet and root"]
        fn targeted_keeps_the_rate_and_each_flows_order_with_its_express_queue() {
            let sandbox = sandbox("4s");
            let flows = "[[flow]]\nrtt = '20ms'\nconstant = '3Mbit'\n\
                         [[flow]]\nrtt = '20ms'\nconstant = '250kbit'";
            let link = "[link]\nrate = '1Mbit'\npacket = 1250\nbuffer = '50p'";
            sandbox.write("light.toml", format!("duration = '4s'\n{link}\n{flows}"));
            let args = "compare light.toml --p4 ours.json --queue targeted:target=20p --json";
            let run = &sandbox.json(args)["results"][0];
            // 100 packets a second, and those that left before their clones' turns.
            assert!((100.0..=431.0).contains(&number(&run["packets"])), "{run}");
            assert!(number(&run["drops"]) > 0.0, "{run}");
            let codes = run["diagnostics"].to_string();
            assert!(!codes.contains("switch-altered-packets"), "{codes}");
        }

        #[test]
        #[ignore = "needs BMv2, Mininet and root"]
        fn the_switch_holds_one_link_of_a_network_and_only_its_flows_pass_it() {
            let sandbox = sandbox("2s");
            let network = r#"
                duration = "2s"
                link = [
                    { name = "switch", rate = "1Mbit", buffer = "20p", queue = "step:threshold=2p" },
                    { name = "before", rate = "4Mbit" },
                    { name = "after", rate = "4Mbit" },
                ]
                flow = [
                    { rtt = "20ms", path = ["before", "switch", "after"], back = ["before"] },
                    { rtt = "20ms", path = ["after"], constant = "2Mbit" },
                ]
            "#;
            sandbox.write("network.toml", network);
            let args = "compare network.toml --p4 ours.json --queue droptail --rule reno --json";
            let run = &sandbox.json(args)["results"][0];
            let [switch, before, after] =
                [0, 1, 2].map(|link| number(&run["links"][link]["packets"]));
            let [long, beside] = [0, 1].map(|flow| number(&run["flows"][flow]["packets"]));
            assert!(0.0 < long && long <= switch && switch <= 221.0 && switch < before, "{run}");
            assert!(beside > 221.0 && after == long + beside, "{run}");
            assert!(number(&run["links"][0]["marks"]) > 0.0, "{run}");
            assert!(
                crate::support::diagnostic(run, "partly-on-switch")
                    .to_string()
                    .contains("`switch`")
            );
        }

        #[test]
        #[ignore = "needs BMv2, Mininet and root"]
        fn a_users_own_program_runs_with_its_own_commands() {
            let sandbox = sandbox("1s");
            sandbox.write("mine.p4", include_str!("p4/mark_all.p4"));
            sandbox.write("mine.commands", "# Mark everything.\n\nregister_write marking 0 1\n");
            let result =
                &sandbox.json("compare two.toml --p4 mine.p4 --queue pie --json")["results"][0];
            assert!(number(&result["marks"]) >= number(&result["packets"]).max(1.0), "{result}");
            assert!(
                crate::support::diagnostic(result, "own-p4-program").to_string().contains("`pie`")
            );

            sandbox.write("old.json", super::COMPILED.0.replace("packet_value", "unknown"));
            assert!(
                sandbox.fail("compare two.toml --p4 old.json --out old", 2).contains("--export")
            );

            sandbox.write("mine.p4", "this is not P4");
            let errors = sandbox.fail("compare two.toml --p4 mine.p4 --out other", 2);
            assert!(errors.contains("mine.p4 does not compile"), "{errors}");
        }

        #[test]
        #[ignore = "needs BMv2, Mininet, root and ping"]
        fn the_topology_works_alone_needs_ip() {
            let sandbox = sandbox("1s");
            sandbox.run("p4 --export .");
            sandbox.write("step.txt", sandbox.run("p4 --rate 1Mbit --queue step:threshold=0p"));
            let burst = "-c 10 -l 10 -w 20 -q -Q 2";
            let typed = [
                "h1 ping -c 1 -w 20 h3",
                &format!("h1 ping {burst} h3"),
                &format!("h2 ping {burst} fd00::4"),
                "s1 echo counter_read aqm.marks 2 | simple_switch_CLI",
            ];
            sandbox.write("typed", typed.join("\n") + "\n");
            // Mininet would hand lines that are typed ahead to the command that is running.
            sandbox.write("input", "source typed\n");
            let mut script = Command::new(sandbox.path("topologies/dumbbell.py"));
            script.args(["--p4", "ours.json", "--commands", "step.txt", "--delay", "15ms"]);
            script.args(["--fairshare", FAIRSHARE]).current_dir(sandbox.path(""));
            script.env("HOME", sandbox.path("")).stdin(File::open(sandbox.path("input")).unwrap());
            let output = script.output().unwrap();
            let shown = String::from_utf8_lossy(&output.stderr).into_owned() + &stdout_of(output);

            let least_rtts =
                shown.lines().filter_map(|line| line.split_once("mdev = ")?.1.split('/').next());
            let least_rtts: Vec<f64> = least_rtts.map(|ms| ms.parse().unwrap()).collect();
            assert!(least_rtts.len() == 3 && least_rtts.iter().all(|&ms| ms >= 30.0), "{shown}");
            assert!(shown.contains("aqm.marks[2]=") && !shown.contains(" 0 packets)"), "{shown}");
        }

        /// The command lines of the processes that have `mark` in their environment.
        fn processes(mark: &str) -> Vec<String> {
            let read =
                |path| fs::read(path).map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
            let directories = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path());
            let ours = directories.filter(|process| {
                read(process.join("environ")).is_ok_and(|all| all.contains(mark))
            });
            ours.filter_map(|directory| read(directory.join("cmdline")).ok()).collect()
        }

        fn wait_until(what: &str, is_so: impl Fn() -> bool) {
            let start = Instant::now();
            while !is_so() {
                assert!(start.elapsed() < Duration::from_secs(120), "waited in vain until {what}");
                std::thread::sleep(Duration::from_millis(50));
            }
        }

        #[test]
        #[ignore = "needs BMv2, Mininet and root"]
        fn kill_9_leaves_no_process_and_no_file() {
            let sandbox = sandbox("100s");
            let temporary = sandbox.path("tmp");
            fs::create_dir(&temporary).unwrap();
            let mark = format!("TMPDIR={}", temporary.display());
            let mut command = sandbox.command("compare two.toml --p4 ours.json --queue egcn");
            let mut compare =
                command.env("TMPDIR", &temporary).stderr(Stdio::null()).spawn().unwrap();
            wait_until("the switch runs and no file is left", || {
                processes(&mark).iter().any(|line| line.starts_with("simple_switch\0"))
                    && fs::read_dir(&temporary).unwrap().next().is_none()
            });
            compare.kill().and_then(|()| compare.wait()).unwrap();
            wait_until("all its processes end", || processes(&mark).is_empty());
        }
    }
}
