//! The user's command, and the signals that end it.

use std::io::ErrorKind;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fairshare_router::program::Program;
use nix::sys::signal::Signal;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;

use crate::Notify;

/// How long a command has to exit after a signal.
const SIGNAL_TIMEOUT: Duration = Duration::from_secs(3);

pub type Signals = SignalsInfo<WithRawSiginfo>;

pub fn listen(hangup: Option<i32>) -> Result<Signals> {
    Signals::new([SIGINT, SIGQUIT, SIGTERM].into_iter().chain(hangup))
        .context("cannot listen for signals")
}

pub struct Exit {
    /// As a shell would report it.
    pub status: u8,
    /// The signal that interrupted the command.
    pub signal: Option<i32>,
}

impl Exit {
    fn by(signal: i32) -> Self {
        Self { status: 128 + signal as u8, signal: Some(signal) }
    }
}

/// Runs a command, forwarding signals to all its processes. None of them outlives this call.
pub fn run(command: Command, signals: &mut Signals, notify: Notify) -> Result<Exit> {
    if let Some(early) = signals.pending().next() {
        return Ok(Exit::by(early.si_signo));
    }
    let name = command.get_program().to_owned();
    let mut program = match Program::start(command) {
        Ok(program) => program,
        Err(error) => {
            notify(format!("error: cannot run `{}`: {error}", name.display()));
            let status = if error.kind() == ErrorKind::NotFound { 127 } else { 126 };
            return Ok(Exit { status, signal: None });
        }
    };
    let mut first: Option<(i32, Instant)> = None;
    loop {
        let status = program.wait(Duration::from_millis(50))?;
        // The terminal's Ctrl-C has already reached the command, which may handle it.
        let is_for_us = |info: &nix::libc::siginfo_t| {
            info.si_code != nix::libc::SI_KERNEL || info.si_signo == SIGHUP
        };
        for sent in signals.pending().filter(is_for_us) {
            program.signal(Signal::try_from(sent.si_signo)?);
            first.get_or_insert((sent.si_signo, Instant::now()));
        }
        return Ok(match (status.map(|status| (status.code(), status.signal())), first) {
            (Some((_, Some(signal))), _) => Exit::by(signal),
            (Some((Some(0), _)), Some((signal, _))) => Exit::by(signal),
            (Some((code, _)), _) => {
                Exit { status: code.unwrap_or(1) as u8, signal: first.map(|(signal, _)| signal) }
            }
            (None, Some((signal, at))) if at.elapsed() > SIGNAL_TIMEOUT => Exit::by(signal),
            (None, _) => continue,
        });
    }
}
