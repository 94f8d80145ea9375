//! The log says why a run went wrong.

use std::fs::File;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::{Running, TWO_FLOWS, sandbox_with};

#[test]
#[ignore = "needs namespaces"]
fn a_freeze_is_logged_under_its_run_and_flow_needs_namespaces() {
    let sandbox = sandbox_with(TWO_FLOWS);
    let mut command = sandbox.command(&format!("{} --queue red --rule reno -vv", Running::LONG));
    command.env_remove("RUST_LOG").stderr(File::create(sandbox.path("log")).unwrap());
    let running = Running::start(command);
    for (signal, milliseconds) in [(Signal::SIGSTOP, 1200), (Signal::SIGCONT, 500)] {
        running.signal(signal);
        std::thread::sleep(Duration::from_millis(milliseconds));
    }
    assert_eq!(running.interrupt()["results"][0]["port"], "auto");
    let log = sandbox.read("log");
    for (span, event) in [
        ("port{", "kind=Auto"),
        ("flow{number=2}", "connected over QUIC ecn=Some(Ect0)"),
        ("flow{number=2}", "stalled: no answer"),
        ("", "stopped, or short of a core"),
    ] {
        let parts = ["run{setup=red/reno seed=1}", span, event];
        assert!(
            log.lines().any(|line| parts.iter().all(|part| line.contains(part))),
            "{event}: {log}"
        );
    }
}
