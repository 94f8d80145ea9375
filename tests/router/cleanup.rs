//! However `fairshare shell` ends, nothing that it started is left.

use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use crate::common::{FAIRSHARE, Sandbox};
use crate::needs_namespaces_shell::shell;
use crate::rig::{send_signal, wait_for_line, wait_until};
use crate::support::{diagnostic, stop_ignoring_sighup};

/// Has no parent, is in a session of its own, and prints its number once it ignores every signal but SIGKILL.
const DAEMON: &str = "(setsid sh -c 'trap \"\" TERM INT HUP; echo daemon $$; exec sleep 60' &)";

/// Of the process whose number ends `line`. One that has ended has no program, even if not yet reaped.
fn is_running(line: &str) -> bool {
    let number: u32 = line.trim().rsplit(' ').next().unwrap().parse().unwrap();
    std::fs::read_link(format!("/proc/{number}/exe")).is_ok()
}

/// Ends `shell`, which `command` starts, by `signal` or else by the end of its command.
fn leaves_nothing(mut command: Command, signal: Option<Signal>) {
    // `shell` waits for the far command's socket.
    let far = format!("{DAEMON}; exec bash -c 'exec 3>/dev/udp/127.0.0.1/9; sleep 60'");
    let near = format!("{DAEMON}; sh -c 'echo child $$; exec cat'; true");
    command.args(["shell", "--far-log", "-", "--far", &far, "--", "sh", "-c", &near]);
    command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let lines = [
        wait_for_line(child.stderr.as_mut().unwrap(), "daemon "),
        wait_for_line(child.stdout.as_mut().unwrap(), " "),
        wait_for_line(child.stdout.as_mut().unwrap(), " "),
    ];
    assert!(lines.iter().all(|line| is_running(line)));
    let input = child.stdin.take();
    match signal {
        Some(Signal::SIGKILL) => killpg(Pid::from_raw(child.id() as i32), signal).unwrap(),
        Some(signal) => send_signal(&child, signal),
        None => drop(input),
    }
    let status = child.wait().unwrap().code();
    if signal == Some(Signal::SIGKILL) {
        wait_until(|| !lines.iter().any(|line| is_running(line)));
    } else {
        assert_eq!(status, Some(signal.map_or(0, |signal| 128 + signal as i32)));
        assert!(!lines.iter().any(|line| is_running(line)), "{signal:?}");
    }
}

fn every_exit_leaves_nothing(command: impl Fn() -> Command + Sync) {
    let signals = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGKILL];
    std::thread::scope(|scope| {
        for signal in signals.map(Some).into_iter().chain([None]) {
            let command = command();
            scope.spawn(move || leaves_nothing(command, signal));
        }
    });
}

#[test]
#[ignore = "needs namespaces"]
fn not_even_a_daemon_outlives_it() {
    every_exit_leaves_nothing(|| Command::new(FAIRSHARE));
}

#[test]
#[ignore = "needs root and namespaces"]
fn needs_root_nor_does_an_ordinary_users() {
    // The user may not be able to reach the build directory, but can run a file that is open.
    let program = std::fs::File::open(FAIRSHARE).unwrap();
    every_exit_leaves_nothing(|| {
        let mut command = Command::new(format!("/proc/self/fd/{}", program.as_raw_fd()));
        command.uid(4321).gid(4321).current_dir("/");
        command
    });
}

#[test]
#[ignore = "needs namespaces"]
fn a_command_that_ignores_a_signal_is_ended_and_the_statistics_say_so() {
    let sandbox = Sandbox::new();
    stop_ignoring_sighup();
    let script = "trap '' HUP; echo ignoring $$; sleep 60";
    let mut command = shell(&sandbox, "-q --stats run.jsonl", "", script);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let line = wait_for_line(child.stdout.as_mut().unwrap(), "ignoring ");
    send_signal(&child, Signal::SIGHUP);
    assert_eq!((child.wait().unwrap().code(), is_running(&line)), (Some(129), false));
    let end = serde_json::from_str(sandbox.read("run.jsonl").lines().last().unwrap()).unwrap();
    assert!(diagnostic(&end, "cut-short").to_string().contains("SIGHUP"));
}

#[test]
#[ignore = "needs namespaces"]
fn an_interactive_shell_has_job_control() {
    let sandbox = Sandbox::new();
    let inner = format!("exec {FAIRSHARE} shell -q -- bash --norc --noediting");
    let mut terminal = Command::new("script");
    terminal.args(["-qec", &inner, "/dev/null"]).env("HOME", sandbox.path(""));
    let mut child = terminal.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut answer = |typed: &str, awaited| {
        child.stdin.as_mut().unwrap().write_all(typed.as_bytes()).unwrap();
        wait_for_line(child.stdout.as_mut().unwrap(), awaited)
    };
    let job = answer("sh -c 'echo job$((1+1)) $$; exec sleep 60'\n", "job2");
    answer("\x1a", "Stopped");
    answer("bg\n", "&");
    answer("sh -c 'echo job$((1+2)); exec sleep 60'\n", "job3");
    answer("\x03", "^C");
    assert!(is_running(&job));
    answer("exit 5\n", "exit");
    assert_eq!((child.wait().unwrap().code(), is_running(&job)), (Some(5), false));
}
