//! `fairshare shell`

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use fairshare_router::net::gain_privileges;
use fairshare_scenario::Catalog;
use fairshare_testbed::shell::Shell;

use super::router::{LinkArgs, RecordArgs, WatchArgs, table};
use crate::console;

/// Runs a command, or a shell, behind an emulated link; needs no root
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare shell --rate 50Mbit --delay 20ms --queue egcn \\
      --far 'iperf3 -s' -- sh -c 'iperf3 -C reno -c $FAIRSHARE_FAR'
  fairshare shell --download --trace lte.down --far 'python3 -m http.server' --stats run.jsonl

The two ends reach each other and nothing else. Their addresses are in $FAIRSHARE_NEAR and
$FAIRSHARE_FAR, and for IPv6 in $FAIRSHARE_NEAR6 and $FAIRSHARE_FAR6.
The exit status is the command's. Nothing that either end started is left running.")]
pub struct Args {
    /// The program to run, with its arguments [default: $SHELL]
    #[arg(trailing_var_arg = true)]
    command: Vec<OsString>,
    /// A shell command to start first at the other end; its last lines are shown if either command fails
    #[arg(long, value_name = "COMMAND")]
    far: Vec<OsString>,
    /// Write all output of --far to a file; - is standard error
    #[arg(long, value_name = "FILE", requires = "far")]
    far_log: Option<PathBuf>,
    /// Reverse the link: rate, queue and loss apply to what the command receives
    #[arg(long)]
    download: bool,
    /// Do not print the counters at the end
    #[arg(long, short)]
    quiet: bool,
    #[command(flatten)]
    link: LinkArgs,
    #[command(flatten)]
    record: RecordArgs,
    #[command(flatten)]
    watch: WatchArgs,
}

pub fn run(args: Args, catalog: &Catalog) -> Result<u8> {
    let topology = args.link.topology(catalog)?;
    let mut files = args.record.files();
    files.far_log =
        args.far_log.map(|path| if path.as_os_str() == "-" { "/dev/stderr".into() } else { path });
    let page = args.watch.open(&topology, catalog, &mut files, false)?;
    // The browser has started outside the user namespace, and the page's threads must start inside.
    gain_privileges()?;
    let _serving = page.map(|(page, server)| page.serve(server, console::note));
    let shell = Shell {
        command: &args.command,
        far: &args.far,
        download: args.download,
        quiet: args.quiet,
        files: &files,
        hangup: console::hangup(),
        notify: console::note,
    };
    let (from, to) = if args.download { ("far", "near") } else { ("near", "far") };
    let show = |totals: &_| console::note(table(totals, from, to));
    shell.run(&topology, args.link.port, show)
}
