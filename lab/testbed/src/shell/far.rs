//! A command at the far end of the link.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use fairshare_router::net::{Namespace, VethTopology};
use fairshare_units::{Code, Diagnostic};

use crate::Notify;
use crate::shell_command::{self, ShellCommand};

const START_TIMEOUT: Duration = Duration::from_secs(3);

pub struct FarCommand {
    script: String,
    running: ShellCommand,
}

impl FarCommand {
    /// Starts a shell command and waits until it has opened a socket, so that a client started next
    /// finds its server. Its output goes to `log`.
    pub fn start(namespace: &Namespace, script: &OsStr, log: Option<&File>) -> Result<Self> {
        let sockets_before = namespace.count_sockets();
        let mut running = match log {
            Some(file) => ShellCommand::start(namespace, script, &addresses(), file.try_clone()?),
            None => ShellCommand::start(namespace, script, &addresses(), io::sink()),
        }?;
        let deadline = Instant::now() + START_TIMEOUT;
        running.wait_for_socket(sockets_before, || Instant::now() >= deadline);
        Ok(Self { script: script.display().to_string(), running })
    }

    /// A warning, if it has failed.
    pub fn failure(&mut self) -> Option<Diagnostic> {
        let status = self.running.failure()?;
        Some(
            Code::FarCommandFailed
                .with(format!("the far command `{}` failed ({status})", self.script)),
        )
    }

    /// Kills it. Returns a warning if its log is incomplete.
    pub fn end(self, show_output: Option<Notify>) -> Option<Diagnostic> {
        let script = self.script;
        let (lines, copied) = self.running.end();
        if let Some(notify) = show_output
            && !lines.is_empty()
        {
            let lines = lines.join("\n  ");
            notify(format!("the last output of `{script}` (--far-log keeps all):\n  {lines}"));
        }
        copied.err().map(|error| {
            Code::OutputLost.with(format!("some output of `{script}` was lost: {error}"))
        })
    }
}

pub fn addresses() -> Vec<(&'static str, String)> {
    shell_command::addresses(
        (VethTopology::SENDER_V4, VethTopology::SENDER_V6),
        (VethTopology::RECEIVER_V4, VethTopology::RECEIVER_V6),
    )
}
