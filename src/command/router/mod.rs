//! `fairshare router`

mod link;

use std::path::PathBuf;

use anyhow::Result;
use fairshare_router::forward::{Counters, Router, Totals};
use fairshare_scenario::Catalog;
use fairshare_scenario::wiring::Wiring;
use fairshare_testbed::session::{RecordFiles, Session};
use fairshare_testbed::stats::totals_as_json;
use fairshare_units::{Duration, InputError};
use fairshare_watch::{RouterPage, Site};

pub(super) use link::LinkArgs;

use super::watch::PageArgs;
use crate::console;

/// Forwards frames between two interfaces, over an emulated link with ECN
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare router to-sender to-receiver --rate 20Mbit --delay 10ms --queue egcn
  fairshare router to-sender to-receiver --trace lte.down --back-rate 2Mbit --stats run.jsonl

Each interface leads to a host: with veths, make two pairs and give the router one end of each.
It runs until Ctrl-C, SIGTERM or SIGHUP, and then prints what became of every packet.")]
pub struct Args {
    /// The senders' side: rate, queue and loss act on what comes in here
    if_a: String,
    /// The receivers' side
    if_b: String,
    /// Prints the final counters as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    link: LinkArgs,
    #[command(flatten)]
    record: RecordArgs,
    #[command(flatten)]
    watch: WatchArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The live page")]
#[command(mut_arg("listen", |it| it.requires("watch")), mut_arg("no_open", |it| it.requires("watch")))]
pub struct WatchArgs {
    /// Shows the traffic on a page, from which the rate, loss and queue can be changed
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    page: PageArgs,
}

impl WatchArgs {
    /// If a page is wanted, has the session report to it, and listens. It starts no lasting thread.
    pub fn open(
        &self,
        (wiring, catalog): (&Wiring, &Catalog),
        files: &mut RecordFiles,
        prints_data: bool,
    ) -> Result<Option<(RouterPage, Site)>> {
        if !self.watch {
            return Ok(None);
        }
        let (page, relay) = RouterPage::new(wiring, catalog)?;
        files.relay = Some(relay);
        let may_print = !prints_data && !files.uses_standard_output();
        Ok(Some((page, self.page.open(Site::open_for_router, may_print)?)))
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Recording")]
pub struct RecordArgs {
    /// Writes statistics for each interval and flow as JSON Lines, for `fairshare report`
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// The length of an interval in --stats
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = interval, requires = "stats")]
    stats_interval: Duration,
    /// Writes the packets that leave the router, in both directions; - is standard output
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Lets --stats and --pcap replace a file that is not an earlier recording of their kind
    #[arg(long)]
    overwrite: bool,
}

fn interval(text: &str) -> Result<Duration, InputError> {
    let length = text.parse()?;
    if (Duration::from_millis(1)..=Duration::from_secs(3600)).contains(&length) {
        return Ok(length);
    }
    Err(InputError::new(format!("an interval cannot last {length}"), "give one from 1ms to 1h"))
}

impl RecordArgs {
    pub fn files(self) -> RecordFiles {
        let Self { stats, stats_interval, pcap, overwrite } = self;
        RecordFiles { stats, stats_interval, pcap, overwrite, relay: None }
    }
}

pub fn run(args: Args, catalog: &Catalog) -> Result<()> {
    let (a, b) = (&args.if_a, &args.if_b);
    let wiring = args.link.wiring(catalog)?;
    let stop = console::stop_flag()?;
    let (mut files, in_use) =
        (args.record.files(), wiring.files.iter().map(PathBuf::as_path).collect());
    let page = args.watch.open((&wiring, catalog), &mut files, args.json)?;
    let _serving = page.map(|(page, site)| page.serve(site, console::note));
    let start = |config| Router::start(a, b, config);
    let mut session =
        Session::start((&wiring, args.link.port), &files, in_use, console::note, start)?;
    session.watch([a, b], &stop);
    session.finish(|totals, warnings| {
        let text = if args.json {
            totals_as_json(totals, warnings).to_string()
        } else {
            table(totals, a, b)
        };
        if files.uses_standard_output() {
            console::note(text);
            return Ok(());
        }
        console::print(text)
    })
}

/// The counters of both directions, between the ends `a` and `b`, and those of a network's links.
pub(super) fn table(totals: &Totals, a: &str, b: &str) -> String {
    let directions = [(format!("{a} > {b}"), totals.forward), (format!("{b} > {a}"), totals.back)];
    let mut text = columns("packets", &directions, true);
    // The two links that flags describe are the two directions.
    if totals.links.iter().any(|(name, _)| !["forward", "back"].contains(&name.as_str())) {
        for links in totals.links.chunks(6) {
            text += &format!("\n{}", columns("on each link", links, false));
        }
    }
    let [median, p99, worst] =
        [0.5, 0.99, 1.0].map(|share| totals.lateness.quantile(share).as_micros());
    text + &format!("lateness: median {median} us, 99th percentile {p99} us, worst {worst} us")
}

fn columns(title: &str, columns: &[(String, Counters)], are_directions: bool) -> String {
    type Count = fn(&Counters) -> u64;
    // Each says whether it is shown even if all its counts are zero.
    let rows: [(&str, Count, bool); 14] = [
        ("in", |it| it.received, true),
        ("duplicated", |it| it.duplicated, false),
        ("out", |it| it.sent, true),
        ("queued", |it| it.queued, true),
        ("dropped", |it| it.dropped.total(), true),
        ("  buffer full", |it| it.dropped.overflow, true),
        ("  by the discipline", |it| it.dropped.early, true),
        ("  by a policer", |it| it.dropped.policed, false),
        ("  random loss", |it| it.dropped.loss, true),
        ("  interface refused", |it| it.dropped.refused, are_directions),
        ("  could not be held", |it| it.dropped.unheld, are_directions),
        ("  could not be split", |it| it.dropped.unsplit, are_directions),
        ("marked", |it| it.marked, true),
        ("kernel drops", |it| it.kernel_drops, are_directions),
    ];
    let width = columns.iter().map(|(name, _)| name.len()).fold(10, usize::max) + 2;
    let line = |name: &str, cell: &dyn Fn(&(String, Counters)) -> String| {
        let cells: String = columns.iter().map(|it| format!("{:>width$}", cell(it))).collect();
        format!("{name:<20}{cells}\n")
    };
    let mut text = line(title, &|(name, _)| name.clone());
    for (name, count, is_shown) in rows {
        if is_shown || columns.iter().any(|(_, it)| count(it) > 0) {
            text += &line(name, &|(_, it)| count(it).to_string());
        }
    }
    text
}
