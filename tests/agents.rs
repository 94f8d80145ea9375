//! `fairshare send` and `fairshare receive`, over loopback.

mod common;
#[path = "live/support.rs"]
mod support;

use std::io::{BufRead, BufReader, Read};
use std::net::UdpSocket;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use common::{FAIRSHARE, Sandbox, number, stdout_of};
use support::{codes, diagnostic, stop_ignoring_sighup};

struct Receiver {
    process: Child,
    address: String,
    fingerprint: String,
}

impl Receiver {
    fn start(sandbox: &Sandbox, listen: &str) -> Self {
        let mut command = sandbox.command(&format!("receive --listen {listen}"));
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let mut last_word = || lines.next().unwrap().unwrap().rsplit(' ').next().unwrap().into();
        Self { address: last_word(), fingerprint: last_word(), process }
    }

    /// Ends it, and gives what it logged.
    fn log(mut self) -> String {
        self.process.kill().unwrap();
        let mut log = String::new();
        self.process.stderr.take().unwrap().read_to_string(&mut log).unwrap();
        log
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn every_byte_of_each_flow_arrives_over_ipv4_and_ipv6() {
    for listen in ["127.0.0.1:0", "[::1]:0"] {
        let sandbox = Sandbox::new();
        let receiver = Receiver::start(&sandbox, listen);
        let Receiver { address, fingerprint, .. } = &receiver;
        let summary = sandbox
            .json(&format!("send {address} --flows 3 --size 1234567B --pin {fingerprint} --json"));
        let flows = summary["flows"].as_array().unwrap();
        assert_eq!(flows.len(), 3);
        for flow in flows {
            assert!(number(&flow["completion_s"]) > 0.0);
            assert!(number(&flow["acked_bytes"]) > 1_234_567.0);
        }
        assert_eq!(summary["finished"], true);
        assert!(!codes(&summary).contains(&"ecn-mismatch"), "{summary}");
        assert_eq!(receiver.log().matches(": 1234567 bytes").count(), 3);
    }
}

#[test]
fn a_receiver_with_another_certificate_is_refused() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::start(&sandbox, "127.0.0.1:0");
    let error = sandbox.fail(&format!("send {} --pin {}", receiver.address, "ab".repeat(32)), 1);
    assert!(error.contains(&receiver.fingerprint), "{error}");
    assert_eq!(receiver.log(), "");
}

#[test]
fn results_are_written_and_replaced_only_when_asked() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::start(&sandbox, "127.0.0.1:0");
    let send = format!("send {} --size 2MB --interval 1ms --out run", receiver.address);
    let printed = sandbox.run(&format!("{send} --json"));
    assert_eq!(sandbox.read("run/summary.json"), printed);
    let mut series = csv::Reader::from_path(sandbox.path("run/flows.csv")).unwrap();
    assert_eq!(&series.headers().unwrap()[2], "window_packets");
    let windows: Vec<f64> = series.records().map(|row| row.unwrap()[2].parse().unwrap()).collect();
    assert!(windows.len() > 1 && windows.iter().all(|&window| window >= 2.0), "{windows:?}");

    assert!(sandbox.fail(&send, 2).contains("--overwrite"));
    assert_eq!(sandbox.read("run/summary.json"), printed);
    sandbox.run(&format!("{send} --overwrite --rule aimd"));
    assert!(sandbox.read("run/summary.json").contains("aimd"));
}

#[test]
fn a_path_that_strips_ecn_gets_a_warning() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::start(&sandbox, "127.0.0.1:0");
    // A plain socket neither reads nor sets the ECN field.
    let relay = UdpSocket::bind("127.0.0.1:0").unwrap();
    let (entrance, exit) = (relay.local_addr().unwrap(), receiver.address.parse().unwrap());
    relay.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    std::thread::spawn(move || {
        let (mut packet, mut sender) = ([0; 2000], exit);
        while let Ok((size, from)) = relay.recv_from(&mut packet) {
            if from != exit {
                sender = from;
            }
            relay.send_to(&packet[..size], if from == exit { sender } else { exit }).unwrap();
        }
    });
    let summary = sandbox.json(&format!("send {entrance} --size 100kB --json"));
    diagnostic(&summary, "ecn-mismatch");
}

#[test]
fn a_silent_address_fails_and_spares_earlier_results() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::start(&sandbox, "127.0.0.1:0");
    sandbox.run(&format!("send {} --size 100kB --out run", receiver.address));
    let earlier = sandbox.read("run/flows.csv");
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let error = sandbox.fail(&format!("send {address} --timeout 1s --out run --overwrite"), 1);
    assert!(error.contains(&address.to_string()) && error.contains("fairshare receive"), "{error}");
    assert_eq!(sandbox.read("run/flows.csv"), earlier);
    assert!(sandbox.fail(&format!("receive --listen {address}"), 2).contains("--listen"));
}

/// Starts `send`, and waits until it has written rows.
fn start_sending(sandbox: &Sandbox, receiver: &Receiver, flags: &str) -> Child {
    let mut command = sandbox.command(&format!("send {} --out run {flags}", receiver.address));
    let sender = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let rows = || std::fs::read_to_string(sandbox.path("run/flows.csv")).unwrap_or_default();
    let has_rows = (0..3000).any(|_| {
        std::thread::sleep(Duration::from_millis(10));
        rows().lines().count() > 4
    });
    assert!(has_rows, "no rows reached the disk while it ran");
    sender
}

fn signal(name: &str, process: &Child) {
    stdout_of(Command::new("kill").args(["-s", name, &process.id().to_string()]).output().unwrap());
}

/// The summary, once the sender has ended with `status`.
fn summary_after(sandbox: &Sandbox, sender: Child, status: i32) -> serde_json::Value {
    let output = sender.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_str(&sandbox.read("run/summary.json")).unwrap()
}

#[test]
fn a_lost_receiver_fails_the_run_and_its_silence_is_in_no_rate() {
    let mut causes = Vec::new();
    for name in ["TERM", "KILL"] {
        let sandbox = Sandbox::new();
        let receiver = Receiver::start(&sandbox, "127.0.0.1:0");
        // The time is up before the timeout is.
        let sender = start_sending(&sandbox, &receiver, "--flows 2 --time 3s --timeout 4s");
        signal(name, &receiver.process);
        let summary = summary_after(&sandbox, sender, 1);
        assert_eq!(summary["finished"], false);
        causes.push(
            diagnostic(&summary, "cut-short")
                .to_string()
                .replace(&receiver.address.to_string(), ""),
        );
        for flow in summary["flows"].as_array().unwrap() {
            assert!(number(&flow["duration_s"]) < 3.0, "{summary}");
        }
    }
    assert_ne!(causes[0], causes[1], "a receiver that exits cleanly tells its senders");
}

#[test]
fn a_receiver_that_stalls_gets_a_warning() {
    let sandbox = Sandbox::new();
    let receiver = Receiver::start(&sandbox, "127.0.0.1:0");
    let sender = start_sending(&sandbox, &receiver, "--time 3s");
    signal("STOP", &receiver.process);
    std::thread::sleep(Duration::from_millis(3500));
    signal("CONT", &receiver.process);
    let summary = summary_after(&sandbox, sender, 0);
    diagnostic(&summary, "flow-silent");
}

#[test]
fn what_was_measured_survives_any_signal() {
    stop_ignoring_sighup();
    for name in ["HUP", "INT", "TERM", "KILL"] {
        let sandbox = Sandbox::new();
        let receiver = Receiver::start(&sandbox, "127.0.0.1:0");
        sandbox.run(&format!("send {} --size 1kB --out run", receiver.address));
        let mut sender = start_sending(&sandbox, &receiver, "--time 60s --overwrite");
        signal(name, &sender);
        if name == "KILL" {
            sender.wait().unwrap();
            assert!(!sandbox.path("run/summary.json").exists(), "the earlier run's is left");
        } else {
            assert_eq!(summary_after(&sandbox, sender, 1)["finished"], false);
        }
        let mut series = csv::Reader::from_path(sandbox.path("run/flows.csv")).unwrap();
        assert!(series.records().map(Result::unwrap).count() >= 4);
    }
}

#[test]
#[ignore = "needs namespaces and tc"]
fn a_shaper_on_the_sending_machine_signals_congestion_or_gives_a_warning_needs_namespaces_needs_ip()
{
    let behind_a_queue_of = |limit: &str, size: &str| {
        let sandbox = Sandbox::new();
        let script = format!(
            "unshare -n $0 receive --listen 0.0.0.0:4433 >listening 2>&1 & trap \"kill $!\" EXIT
             until grep -qs . listening; do sleep 0.05; done
             ip link add near type veth peer name far netns $!
             ip addr add 10.0.0.1/24 dev near; ip link set near up
             nsenter -t $! -n sh -c 'ip addr add 10.0.0.2/24 dev far; ip link set far up'
             tc qdisc add dev near root tbf rate 40mbit burst 32k limit {limit}
             $0 send 10.0.0.2 --size {size} --json"
        );
        let mut command = Command::new("unshare");
        command.args(["-rn", "sh", "-ec", &script, FAIRSHARE]).current_dir(sandbox.path(""));
        serde_json::from_str::<serde_json::Value>(&stdout_of(command.output().unwrap())).unwrap()
    };
    // More than a socket holds by default, and less than any can be given.
    let short = behind_a_queue_of("160000", "3MB");
    assert!(number(&short["flows"][0]["retransmits"]) > 0.0, "{short}");
    assert!(!codes(&short).contains(&"socket-limited"), "{short}");
    let long = behind_a_queue_of("100mb", "15MB");
    diagnostic(&long, "socket-limited");
}

#[test]
fn wrong_input_names_its_fix() {
    let sandbox = Sandbox::new();
    let own = UdpSocket::bind("127.0.0.1:0").unwrap();
    for (flags, fix) in [
        ("--rule rneo", "did you mean `reno`"),
        ("--packet 1000", "give 1228 to 9000"),
        ("--time 0s", "give 1ms to"),
        ("--weight nan", "give 0.001 to 1000"),
        ("--pin abc", "64 hexadecimal digits"),
        ("--size 1MB --time 1s", "cannot be used with"),
    ] {
        let error = sandbox.fail(&format!("send {} {flags}", own.local_addr().unwrap()), 2);
        assert!(error.contains(fix), "{flags}: {error}");
    }
}
