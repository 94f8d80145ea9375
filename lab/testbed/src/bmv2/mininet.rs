//! Runs the Mininet script, a child process that owns the switch.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Error, Result, anyhow};
use fairshare_router::net::Namespace;
use tracing::{debug, info};

use super::program::{BOTTLENECK_PORT, Program};
use super::temp_dir::TempDir;
use crate::p4_files;

pub const UPSTREAM: &str = "https://mininet.org/download";
/// The interfaces that lead to the switch's ports 1 and 2.
pub const INTERFACES: [&str; 2] = ["to-port1", "to-port2"];

/// Finds a Python that can import Mininet. Distributions install it only for the system's Python.
pub fn python() -> Result<&'static str> {
    let has_mininet = |python: &&str| {
        let tried = Command::new(python).args(["-c", "import mininet"]).output();
        tried.is_ok_and(|output| output.status.success())
    };
    let found = ["python3", "/usr/bin/python3"].into_iter().find(has_mininet);
    found.with_context(|| format!("python3 cannot import Mininet: get it from {UPSTREAM}"))
}

/// The script exits with the thread that started it, and the switch with the script.
pub struct Mininet {
    script: Child,
    output: BufReader<ChildStdout>,
    /// Its standard error, in an unnamed file.
    errors: File,
}

impl Mininet {
    /// Starts a switch, sends it `commands`, and creates [`INTERFACES`] in `namespace`.
    pub fn start(namespace: &Namespace, program: &Program, commands: &str) -> Result<Self> {
        let directory = TempDir::new()?;
        let file = |name: &str, text: &str| {
            let path = directory.path().join(name);
            std::fs::write(&path, text).map(|()| path).context("cannot write a temporary file")
        };
        p4_files::export(directory.path())?;
        let errors = tempfile::tempfile().context("cannot make a temporary file")?;
        let mut script = namespace
            .command(python()?)
            .arg(directory.path().join(p4_files::TOPOLOGY))
            .arg("--p4")
            .arg(file("program.json", &program.json)?)
            .arg("--commands")
            .arg(file("commands", commands)?)
            .arg("--ends")
            .args(INTERFACES)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(errors.try_clone()?)
            // Ctrl-C must not kill the switch before the run has ended cleanly.
            .process_group(0)
            .spawn()
            .context("cannot start Mininet")?;
        info!(pid = script.id(), "waiting for Mininet to start the switch");
        debug!(?commands, "for the switch");
        let output = BufReader::new(script.stdout.take().expect("it is piped"));
        let mut mininet = Self { script, output, errors };
        let mut line = String::new();
        mininet.output.read_line(&mut line)?;
        if line.trim() != "ready" {
            return Err(mininet.failure());
        }
        info!("the switch is ready");
        Ok(mininet)
    }

    /// Fails if the script has exited, which it does when the switch dies.
    pub fn check(&mut self) -> Result<()> {
        self.script.try_wait()?.map_or(Ok(()), |_| Err(self.failure()))
    }

    /// Stops the switch. Returns the sum of the packet `counters` of the bottleneck port.
    pub fn stop(mut self, counters: &[&str]) -> Result<u64> {
        let read = |counter| format!("counter_read {counter} {BOTTLENECK_PORT}\n");
        let reads: String = counters.iter().map(read).collect();
        let sent = self.script.stdin.take().expect("it is piped").write_all(reads.as_bytes());
        let mut answers = String::new();
        self.output.read_to_string(&mut answers)?;
        if !self.script.wait()?.success() || sent.is_err() {
            return Err(self.failure());
        }
        // An answer reads `aqm.marks[2]= (1264 bytes, 1 packets)`.
        let packets =
            |line: &str| line.strip_suffix(" packets)")?.rsplit(' ').next()?.parse::<u64>().ok();
        Ok(answers.lines().filter_map(packets).sum())
    }

    fn failure(&mut self) -> Error {
        let mut errors = Vec::new();
        // If this fails, the error has no details.
        let _ = self.errors.rewind().and_then(|()| self.errors.read_to_end(&mut errors));
        let errors = String::from_utf8_lossy(&errors);
        anyhow!("Mininet stopped: {}", errors.trim())
    }
}

impl Drop for Mininet {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.script.kill().and_then(|()| self.script.wait());
    }
}
