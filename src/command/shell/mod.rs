//! `fairshare shell`

mod far;

use std::ffi::OsString;
use std::io::ErrorKind;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitCode};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fairshare_lab::Catalog;
use fairshare_router::forward::Router;
use fairshare_router::net::Line;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;

use super::router::{LinkArgs, RecordArgs, Session, table};
use crate::console;
use far::Far;

/// Runs a command, or a shell, behind an emulated link; needs no root
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare shell --rate 50Mbit --delay 20ms --queue egcn \\
      --far 'iperf3 -s' -- sh -c 'iperf3 -c $FAIRSHARE_FAR'
  fairshare shell --download --trace lte.down --far 'python3 -m http.server' --stats run.jsonl

The two ends reach each other and nothing else. Their addresses are in $FAIRSHARE_NEAR and
$FAIRSHARE_FAR, and for IPv6 in $FAIRSHARE_NEAR6 and $FAIRSHARE_FAR6.
The exit status is the command's.")]
pub struct Args {
    /// The program to run, with its arguments [default: $SHELL]
    #[arg(trailing_var_arg = true)]
    command: Vec<OsString>,
    /// A shell command to start first at the other end; its output goes to standard error
    #[arg(long, value_name = "COMMAND")]
    far: Vec<OsString>,
    /// Turns the link round: rate, queue and loss act on what the command receives, not sends
    #[arg(long)]
    download: bool,
    /// Leaves out the counters at the end
    #[arg(long, short)]
    quiet: bool,
    #[command(flatten)]
    link: LinkArgs,
    #[command(flatten)]
    record: RecordArgs,
}

pub fn run(args: Args, catalog: &Catalog) -> Result<ExitCode> {
    let settings = args.link.config(catalog)?;
    let line = Line::new()?;
    let (near, far) = (&line.sender, &line.receiver);
    let (from, to) = if args.download { (Line::B, Line::A) } else { (Line::A, Line::B) };
    let session = Session::start(settings, &args.link, &args.record, |config| {
        line.router.run(|| Router::start(from, to, config))
    })?;
    let far_ends =
        args.far.iter().map(|script| Far::start(far, script)).collect::<Result<Vec<_>>>()?;

    let shell = [std::env::var_os("SHELL").filter(|it| !it.is_empty()).unwrap_or("/bin/sh".into())];
    let words = if args.command.is_empty() { &shell[..] } else { &args.command };
    if args.command.is_empty() && !args.quiet {
        let far = Line::RECEIVER_V4;
        console::note(format_args!(
            "behind the link; the other end is $FAIRSHARE_FAR ({far}); `exit` leaves"
        ));
    }
    let status = run_to_end(with_addresses(&mut near.command(&words[0])).args(&words[1..]))?;
    if !far_ends.is_empty() {
        let_link_drain(&session.router);
    }
    drop(far_ends);
    let finished = session.finish(|totals| {
        let (from, to) = if args.download { ("far", "near") } else { ("near", "far") };
        if !args.quiet {
            console::note(table(totals, from, to));
        }
        Ok(())
    });
    finished.map(|()| status.into())
}

fn with_addresses(command: &mut Command) -> &mut Command {
    command
        .env("FAIRSHARE_NEAR", Line::SENDER_V4.to_string())
        .env("FAIRSHARE_FAR", Line::RECEIVER_V4.to_string())
        .env("FAIRSHARE_NEAR6", Line::SENDER_V6.to_string())
        .env("FAIRSHARE_FAR6", Line::RECEIVER_V6.to_string())
}

/// Runs a command, passes signals on to it, and gives its exit status as a shell would.
fn run_to_end(command: &mut Command) -> Result<u8> {
    let mut signals =
        SignalsInfo::<WithRawSiginfo>::new([SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM])
            .context("cannot listen for signals")?;
    let mut child = match command.spawn() {
        Ok(child) => child,
        Err(error) => {
            let program = command.get_program().display();
            console::note(format_args!("error: cannot run `{program}`: {error}"));
            return Ok(if error.kind() == ErrorKind::NotFound { 127 } else { 126 });
        }
    };
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(
                status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
            );
        }
        // What the terminal sends, such as Ctrl-C, has reached the command already.
        for sent in
            signals.wait().filter(|it| it.si_signo != SIGCHLD && it.si_code != nix::libc::SI_KERNEL)
        {
            kill(pid_of(&child), Signal::try_from(sent.si_signo)?)?;
        }
    }
}

fn pid_of(child: &Child) -> Pid {
    Pid::from_raw(child.id() as i32)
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
