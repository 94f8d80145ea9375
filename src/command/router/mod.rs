//! `fairshare router`

mod link;

use std::path::PathBuf;

use anyhow::Result;
use fairshare_router::forward::{Counters, Router, Totals};
use fairshare_scenario::Catalog;
use fairshare_scenario::topology::{FORWARD_LINK, REVERSE_LINK, Topology};
use fairshare_testbed::session::{RecordFiles, Session};
use fairshare_testbed::stats::totals_as_json;
use fairshare_units::{Duration, InputError};
use fairshare_watch::{RouterPage, Server};

pub(super) use link::LinkArgs;

use super::watch::PageArgs;
use crate::console;

/// Forwards frames between two interfaces, over an emulated link with an AQM and ECN
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare router to-sender to-receiver --rate 20Mbit --delay 10ms --queue egcn
  fairshare router to-sender to-receiver --trace lte.down --back-rate 2Mbit --stats run.jsonl

Each interface leads to a host: with veths, make two pairs and give the router one end of each.
It runs until Ctrl-C, SIGTERM or SIGHUP, and then prints its packet counters.")]
pub struct Args {
    /// The senders' interface: rate, queue and loss apply to packets that enter here
    if_a: String,
    /// The receivers' interface
    if_b: String,
    /// Print the final counters as JSON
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
#[command(mut_arg("listen", |flag| flag.requires("watch")), mut_arg("no_open", |flag| flag.requires("watch")))]
pub struct WatchArgs {
    /// Show the traffic on a live page, where the rate, loss and queue can be changed
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    page: PageArgs,
}

impl WatchArgs {
    /// With `--watch`, adds the page's relay to `files` and starts listening. It leaves no thread
    /// running.
    pub fn open(
        &self,
        topology: &Topology,
        catalog: &Catalog,
        files: &mut RecordFiles,
        prints_data: bool,
    ) -> Result<Option<(RouterPage, Server)>> {
        if !self.watch {
            return Ok(None);
        }
        let (page, relay) = RouterPage::new(topology, catalog)?;
        files.relay = Some(relay);
        let may_print = !prints_data && !files.uses_standard_output();
        Ok(Some((page, self.page.open(Server::bind_for_router, may_print)?)))
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Recording")]
pub struct RecordArgs {
    /// Write statistics per interval and flow as JSON Lines, for `fairshare report`
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// The length of an interval in --stats
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = interval, requires = "stats")]
    stats_interval: Duration,
    /// Write the packets that leave the router, in both directions; - is standard output
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Let an output replace a file that is not an earlier recording of the same kind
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
        RecordFiles { stats, stats_interval, pcap, far_log: None, overwrite, relay: None }
    }
}

pub fn run(args: Args, catalog: &Catalog) -> Result<()> {
    let (a, b) = (&args.if_a, &args.if_b);
    let topology = args.link.topology(catalog)?;
    let stop = console::stop_flag()?;
    let mut files = args.record.files();
    let page = args.watch.open(&topology, catalog, &mut files, args.json)?;
    let _serving = page.map(|(page, server)| page.serve(server, console::note));
    let start = |config| Router::start(a, b, config);
    let mut session = Session::start(&topology, args.link.port, &files, console::note, start)?;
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

/// The counters of both directions between `a` and `b`, and those of a network's links.
pub(super) fn table(totals: &Totals, a: &str, b: &str) -> String {
    let directions = [(format!("{a} > {b}"), totals.forward), (format!("{b} > {a}"), totals.back)];
    let mut text = columns("packets", &directions, true);
    // The two links that flags describe are the two directions.
    if totals.links.iter().any(|(name, _)| ![FORWARD_LINK, REVERSE_LINK].contains(&name.as_str())) {
        for links in totals.links.chunks(6) {
            text += &format!("\n{}", columns("on each link", links, false));
        }
    }
    let [median, p99, worst] =
        [0.5, 0.99, 1.0].map(|quantile| totals.lateness.quantile(quantile).as_micros());
    text + &format!("lateness: median {median} us, 99th percentile {p99} us, maximum {worst} us")
}

fn columns(title: &str, columns: &[(String, Counters)], are_directions: bool) -> String {
    type Count = fn(&Counters) -> u64;
    // The flag says whether a row is shown even if all its counts are zero.
    let rows: [(&str, Count, bool); 14] = [
        ("in", |counters| counters.received, true),
        ("duplicated", |counters| counters.duplicated, false),
        ("out", |counters| counters.sent, true),
        ("queued", |counters| counters.queued, true),
        ("dropped", |counters| counters.dropped.total(), true),
        ("  buffer full", |counters| counters.dropped.overflow, true),
        ("  by the AQM", |counters| counters.dropped.early, true),
        ("  by a policer", |counters| counters.dropped.policed, false),
        ("  random loss", |counters| counters.dropped.loss, true),
        ("  interface refused", |counters| counters.dropped.refused, are_directions),
        ("  over a size limit", |counters| counters.dropped.unheld, are_directions),
        ("  unsupported GSO", |counters| counters.dropped.unsplit, are_directions),
        ("marked", |counters| counters.marked, true),
        ("kernel drops", |counters| counters.kernel_drops, are_directions),
    ];
    let width = columns.iter().map(|(name, _)| name.len()).fold(10, usize::max) + 2;
    let line = |name: &str, cell: &dyn Fn(&(String, Counters)) -> String| {
        let cells: String =
            columns.iter().map(|column| format!("{:>width$}", cell(column))).collect();
        format!("{name:<20}{cells}\n")
    };
    let mut text = line(title, &|(name, _)| name.clone());
    for (name, count, is_shown) in rows {
        if is_shown || columns.iter().any(|(_, counters)| count(counters) > 0) {
            text += &line(name, &|(_, counters)| count(counters).to_string());
        }
    }
    text
}
