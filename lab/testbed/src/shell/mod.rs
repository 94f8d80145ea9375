//! The user's own programs, at the two ends of an emulated link.

mod far;
mod near;

use std::ffi::OsString;
use std::fs::File;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use fairshare_router::forward::{PortKind, Router, Totals};
use fairshare_router::net::Line;
use fairshare_scenario::wiring::Wiring;
use fairshare_units::Code;

use crate::session::{RecordFiles, Session, Warnings, refuse_if_in_use};
use crate::{Notice, Notify};
use far::Far;
use near::{Ending, Signals};

pub struct Shell<'a> {
    /// The program at the near end, with its arguments. With none, the user's shell.
    pub command: &'a [OsString],
    /// Shell commands for the far end, which start first.
    pub far: &'a [OsString],
    pub far_log: Option<&'a Path>,
    /// Whether the limited direction leads to the near end.
    pub download: bool,
    pub quiet: bool,
    pub files: &'a RecordFiles,
    /// SIGHUP, if it is to be passed on.
    pub hangup: Option<i32>,
    pub notify: Notify,
}

impl<'a> Shell<'a> {
    /// Gives the command's exit status, and lets `show` have the totals. Files `in_use` are never written.
    pub fn run(
        &self,
        settings: (&Wiring, PortKind),
        mut in_use: Vec<&'a Path>,
        show: impl FnOnce(&Totals),
    ) -> Result<u8> {
        let line = Line::new()?;
        if let Some(path) = self.far_log.filter(|path| path.as_os_str() != "-") {
            refuse_if_in_use(path, &in_use)?;
            in_use.push(path);
        }
        let far_log = self.far_log.map(far::open_log).transpose()?;
        let mut signals = near::listen(self.hangup)?;
        let (from, to) = if self.download { (Line::B, Line::A) } else { (Line::A, Line::B) };
        let mut session = Session::start(settings, self.files, in_use, self.notify, |config| {
            line.router.run(|| Router::start(from, to, config))
        })?;
        line.tcp_warning().into_iter().for_each(|text| session.warnings.warn(text));

        let mut far_ends = Vec::new();
        let ending = start_far_ends(self.far, &line, far_log.as_ref(), &mut far_ends)
            .and_then(|()| self.run_command(&line, &mut signals));
        let warnings = &mut session.warnings;
        match &ending {
            Ok(Ending { signal: Some(signal), .. }) => {
                let name = signal_hook::low_level::signal_name(*signal).unwrap_or("a signal");
                warnings.warn(Code::CutShort.with(format!("the run was cut short by {name}")));
            }
            Ok(_) if !far_ends.is_empty() => let_link_drain(&session.router),
            Ok(_) => {}
            Err(error) => {
                warnings.record(Code::CutShort.with(format!("the run was cut short: {error:#}")))
            }
        }
        // The status of an interactive shell is only that of the last thing typed.
        let has_failed =
            |it: &Ending| it.status != 0 && it.signal.is_none() && !self.command.is_empty();
        for mut far in far_ends {
            let failure = far.failure();
            let shows_output = failure.is_some() || ending.as_ref().is_ok_and(has_failed);
            let lost_output = far.end(shows_output.then_some(self.notify));
            failure
                .filter(|_| ending.is_ok())
                .into_iter()
                .chain(lost_output)
                .for_each(|text| warnings.warn(text));
        }
        check_sockets(&line, warnings);
        let finished = session.finish(|totals, _| {
            if !self.quiet && ending.is_ok() {
                show(totals);
            }
            Ok(())
        });
        let status = ending?.status;
        finished.map(|()| status)
    }

    fn run_command(&self, line: &Line, signals: &mut Signals) -> Result<Ending> {
        let shell =
            [std::env::var_os("SHELL").filter(|it| !it.is_empty()).unwrap_or("/bin/sh".into())];
        let words = if self.command.is_empty() { &shell[..] } else { self.command };
        if self.command.is_empty() && !self.quiet {
            let far = Line::RECEIVER_V4;
            (self.notify)(Notice::Note(format!(
                "behind the link; the other end is $FAIRSHARE_FAR ({far}); `exit` leaves"
            )));
        }
        let mut command = line.sender.command(&words[0]);
        command.args(&words[1..]).envs(addresses());
        near::run(command, signals, self.notify)
    }
}

/// One that fails is in `started` too, as its output says why.
fn start_far_ends(
    scripts: &[OsString],
    line: &Line,
    log: Option<&File>,
    started: &mut Vec<Far>,
) -> Result<()> {
    for script in scripts {
        let mut far = Far::start(&line.receiver, script, log)?;
        let failure = far.failure();
        started.push(far);
        if let Some(failure) = failure {
            bail!(failure);
        }
    }
    Ok(())
}

fn addresses() -> Vec<(&'static str, String)> {
    crate::script::addresses(
        (Line::SENDER_V4, Line::SENDER_V6),
        (Line::RECEIVER_V4, Line::RECEIVER_V6),
    )
}

/// Warns of packets that crossed the link and were then lost, which a program would blame on the link.
fn check_sockets(line: &Line, warnings: &mut Warnings) {
    for (end, host) in [("far", &line.receiver), ("near", &line.sender)] {
        for (protocol, drops) in [("UDP", host.udp_drops()), ("TCP", host.tcp_drops())] {
            match drops {
                Ok(0) => {}
                Ok(count) => warnings.warn(Code::SocketLimited.with(format!(
                    "{count} {protocol} packets crossed the link but were lost in a full socket at \
                     the {end} end, and the counters leave that out; give the program there a larger \
                     buffer (`iperf3 -w`), lower the rate, or free a core"
                ))),
                Err(error) => warnings.warn(Code::RecordsLost.with(format!("losses at the {end} end are unknown: {error:#}"))),
            }
        }
    }
}

/// A command may end while its last packets are on their way. This gives them a little time.
fn let_link_drain(router: &Router) {
    let deadline = Instant::now() + Duration::from_secs(2);
    let mut received = None;
    while Instant::now() < deadline {
        let totals = router.totals();
        let now = Some(totals.forward.received + totals.back.received);
        if now == std::mem::replace(&mut received, now)
            && totals.forward.queued + totals.back.queued == 0
        {
            return;
        }
        std::thread::sleep(Duration::from_millis(110));
    }
}
