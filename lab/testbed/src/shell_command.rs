//! A user's shell command on an emulated host, detached from the terminal.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::os::unix::process::CommandExt;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use fairshare_router::net::Namespace;
use fairshare_router::program::{Program, Tail};

/// Dropping it kills every process that it started.
pub struct ShellCommand {
    program: Program,
    output: Tail,
    namespace: Namespace,
}

/// The environment variables with the addresses of the two hosts.
pub fn addresses(
    near: (Ipv4Addr, Ipv6Addr),
    far: (Ipv4Addr, Ipv6Addr),
) -> Vec<(&'static str, String)> {
    vec![
        ("FAIRSHARE_NEAR", near.0.to_string()),
        ("FAIRSHARE_FAR", far.0.to_string()),
        ("FAIRSHARE_NEAR6", near.1.to_string()),
        ("FAIRSHARE_FAR6", far.1.to_string()),
    ]
}

impl ShellCommand {
    /// Its standard output and error go to `log`.
    pub fn start(
        namespace: &Namespace,
        text: &OsStr,
        variables: &[(&str, String)],
        log: impl Write + Send + 'static,
    ) -> Result<Self> {
        let mut command = namespace.command("/bin/sh");
        // Its own process group keeps the terminal's Ctrl-C from reaching it.
        command.arg("-c").arg(text).process_group(0).stdin(Stdio::null());
        let output = Tail::of(command.envs(variables.iter().cloned()), log)?;
        let program = Program::start(command).context("cannot run /bin/sh")?;
        Ok(Self { program, output, namespace: namespace.clone() })
    }

    /// Waits until its host has more sockets than `before`, so that a client started next finds its
    /// server. Returns early if the command exits or `timed_out` is true.
    pub fn wait_for_socket(&mut self, before: usize, timed_out: impl Fn() -> bool) {
        while !timed_out()
            && self.failure().is_none()
            && !self.is_over()
            && self.namespace.count_sockets() <= before
        {
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// Its exit status, if it has failed.
    pub fn failure(&mut self) -> Option<ExitStatus> {
        self.program.wait(Duration::ZERO).ok()?.filter(|status| !status.success())
    }

    /// Whether all its processes have exited, including background ones.
    pub fn is_over(&mut self) -> bool {
        self.program.is_over()
    }

    /// Kills it. Returns its last lines of output, and any error in writing the log.
    pub fn end(self) -> (Vec<String>, io::Result<()>) {
        drop(self.program);
        self.output.finish()
    }
}
