//! A running router, with the files that record it.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Result, bail};
use fairshare_lab::stats::{Start, Writer};
use fairshare_router::forward::{
    Config, EventFeed, Point, Router, Totals, event_channel, frame_channel, write_pcap,
};
use fairshare_router::link::Capacity;
use fairshare_units::{Duration, InputError};

use super::LinkArgs;
use super::output::{Output, Target, is_standard_output};
use crate::console;

const EVENT_RING: usize = 1 << 17;
const FRAME_RING_BYTES: usize = 32 << 20;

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
}

fn interval(text: &str) -> Result<Duration, InputError> {
    let length = text.parse()?;
    if (Duration::from_millis(1)..=Duration::from_secs(3600)).contains(&length) {
        return Ok(length);
    }
    Err(InputError::new(format!("an interval cannot last {length}"), "give one from 1ms to 1h"))
}

impl RecordArgs {
    pub fn uses_standard_output(&self) -> bool {
        self.stats.iter().chain(&self.pcap).any(|path| is_standard_output(path))
    }

    /// Opens the statistics file and the capture, unless one would overwrite another file in use.
    fn open(&self, link: &LinkArgs) -> Result<[Option<Target>; 2], InputError> {
        let open = |path: &Option<PathBuf>| path.as_deref().map(Target::open).transpose();
        let targets = [open(&self.stats)?, open(&self.pcap)?];
        let identity = |path: &Path| {
            path.metadata().ok().filter(|it| it.is_file()).map(|it| (it.dev(), it.ino()))
        };
        let mut in_use: Vec<&Path> = link.traces().collect();
        for path in self.stats.iter().chain(&self.pcap) {
            let is_same = |other: &&Path| {
                is_standard_output(path) && is_standard_output(other)
                    || identity(path).is_some_and(|own| Some(own) == identity(other))
            };
            if in_use.iter().any(is_same) {
                let cause = format!("{} is named twice, and would be overwritten", path.display());
                return Err(InputError::new(cause, "give --stats and --pcap files of their own"));
            }
            in_use.push(path);
        }
        Ok(targets)
    }
}

pub struct Session {
    pub router: Router,
    outputs: Vec<Output>,
    /// Gives the final totals to the writer of the statistics.
    ending: Sender<Totals>,
}

impl Session {
    /// Lets `start_router` start one with `config`. No file is touched unless that works.
    pub fn start(
        (mut config, mut start): (Config, Start),
        link: &LinkArgs,
        record: &RecordArgs,
        start_router: impl FnOnce(Config) -> Result<Router>,
    ) -> Result<Self> {
        let length = record.stats_interval;
        let (events, frames);
        (config.events, events) =
            record.stats.as_ref().map(|_| event_channel(EVENT_RING, length)).unzip();
        (config.frames, frames) = record
            .pcap
            .as_ref()
            .map(|_| frame_channel(FRAME_RING_BYTES, &[Point::ToB, Point::ToA]))
            .unzip();
        let capacity = config.forward.limit.as_ref().map_or(Capacity::Unlimited, |it| it.0.clone());
        let date = SystemTime::now();
        config.zero = Some(Instant::now());
        start.unix_time_s = date.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let router = start_router(config)?;

        let [stats_file, pcap_file] = record.open(link)?;
        let (ending, ended) = mpsc::channel();
        let stats = stats_file.zip(events).map(|(target, feed)| {
            target.fill(move |file| {
                write_stats(Writer::new(file, start, capacity, length)?, feed, &ended)
            })
        });
        let pcap = pcap_file.zip(frames).map(|(target, mut feed)| {
            target.fill(move |file| write_pcap(&mut feed, date, file).map(|()| feed.missed()))
        });
        Ok(Self { router, outputs: stats.into_iter().chain(pcap).collect(), ending })
    }

    /// Stops the router, lets `show` print the totals, and finishes the files.
    pub fn finish(self, show: impl FnOnce(&Totals) -> Result<()>) -> Result<()> {
        let totals = self.router.stop()?;
        // Without --stats no one listens.
        let _ = self.ending.send(totals.clone());
        let shown = show(&totals);
        totals.warnings().iter().for_each(console::warn);
        let finished: Vec<_> = self.outputs.into_iter().map(Output::finish).collect();
        for output in finished {
            output?.iter().for_each(console::warn);
        }
        if let Some(name) = totals.lost_interface {
            bail!("the interface {name} was deleted");
        }
        shown
    }
}

fn write_stats(
    mut writer: Writer<impl std::io::Write>,
    mut feed: EventFeed,
    ended: &Receiver<Totals>,
) -> Result<u64> {
    loop {
        let totals = ended.recv_timeout(std::time::Duration::from_millis(20));
        writer.add(&mut feed.drain())?;
        match totals {
            Err(RecvTimeoutError::Timeout) => {}
            totals => {
                writer.finish(&totals?, feed.missed())?;
                return Ok(feed.missed());
            }
        }
    }
}
