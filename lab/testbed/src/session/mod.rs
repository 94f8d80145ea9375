//! A running router, with the files that record it.

mod kind;
mod output;
mod relay;
mod warnings;
mod watch;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Result, anyhow, bail};
use fairshare_measure::program;
use fairshare_router::forward::{
    self, Config, EventFeed, Point, PortKind, Router, Totals, event_channel, frame_channel,
    write_pcap,
};
use fairshare_scenario::plan::Amendment;
use fairshare_scenario::wiring::Wiring;
use fairshare_units::{Code, Diagnostic, Duration, InputError};
use tracing::span::EnteredSpan;

use crate::stats::Writer;
use crate::{Notify, network};
use kind::RecordKind;
pub(crate) use output::unwritable;
use output::{Counting, Output, Target, is_standard_output};
pub use relay::{Relay, Relayed};
use warnings::ForStats;
pub(crate) use warnings::Warnings;
use watch::{Watch, in_words};

const EVENT_RING: usize = 1 << 17;
const FRAME_RING_BYTES: usize = 32 << 20;

/// Where a session is recorded. `-` is standard output.
pub struct RecordFiles {
    pub stats: Option<PathBuf>,
    pub stats_interval: Duration,
    pub pcap: Option<PathBuf>,
    /// Whether they may replace files of another kind.
    pub overwrite: bool,
    /// For the live page.
    pub relay: Option<Relay>,
}

impl RecordFiles {
    pub fn uses_standard_output(&self) -> bool {
        self.stats.iter().chain(&self.pcap).any(|path| is_standard_output(path))
    }

    /// Opens the statistics file and the capture, unless one would overwrite a file that is in use, or
    /// of another kind.
    fn open<'a>(&'a self, mut in_use: Vec<&'a Path>) -> Result<[Option<Target>; 2], InputError> {
        let mut open = |path: &'a Option<PathBuf>, kind: RecordKind| {
            let Some(path) = path else { return Ok(None) };
            refuse_if_in_use(path, &in_use)?;
            if !self.overwrite {
                kind.check_replaces(path)?;
            }
            in_use.push(path);
            Target::open(path).map(Some)
        };
        Ok([open(&self.stats, RecordKind::Stats)?, open(&self.pcap, RecordKind::Pcap)?])
    }
}

/// Refuses to write to `path` if it is one of the files `in_use`.
pub(crate) fn refuse_if_in_use(path: &Path, in_use: &[&Path]) -> Result<(), InputError> {
    let identity =
        |path: &Path| path.metadata().ok().filter(|it| it.is_file()).map(|it| (it.dev(), it.ino()));
    let is_same = |other: &&Path| {
        is_standard_output(path) && is_standard_output(other)
            || identity(path).is_some_and(|own| Some(own) == identity(other))
    };
    if in_use.iter().any(is_same) {
        let cause = format!("{} is named twice, and would be overwritten", path.display());
        return Err(InputError::new(cause, "give each output a file of its own"));
    }
    Ok(())
}

pub struct Session {
    pub(crate) router: Router,
    pub(crate) warnings: Warnings,
    /// In words.
    links: String,
    stats: Option<Output>,
    pcap: Option<Output>,
    span: EnteredSpan,
}

impl Session {
    /// Lets `start_router` start one that holds `wiring`. No file is touched unless that works, and
    /// those `in_use` never are.
    pub fn start<'a>(
        (wiring, port): (&Wiring, PortKind),
        record: &'a RecordFiles,
        in_use: Vec<&'a Path>,
        notify: Notify,
        start_router: impl FnOnce(Config) -> Result<Router>,
    ) -> Result<Self> {
        let (length, mut relay) = (record.stats_interval, record.relay.clone());
        let sampling =
            record.stats.as_ref().map(|_| length).or(relay.as_ref().map(|it| it.sampling));
        let (mut config, mut start) = network::of_wiring(wiring, sampling.is_some())?;
        let span = tracing::warn_span!("run", queue = start.queue, seed = start.seed).entered();
        config.port = port;
        let (events, frames);
        (config.events, events) = sampling.map(|it| event_channel(EVENT_RING, it)).unzip();
        (config.frames, frames) = record
            .pcap
            .as_ref()
            .map(|_| frame_channel(FRAME_RING_BYTES, &[Point::ToB, Point::ToA]))
            .unzip();
        let capacities: Vec<_> =
            config.links.iter().map(|link| link.settings.capacity.clone()).collect();
        let links = in_words(&start.links);
        start.build = sampling.and_then(|_| program::build()).map(String::from);
        let date = SystemTime::now();
        let zero = *config.zero.insert(Instant::now());
        start.unix_time_s = date.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let router = start_router(config)?;

        let [stats_file, pcap_file] = record.open(in_use)?;
        let (warnings, heard) = Warnings::new(&start, notify);
        if let Some(relay) = &mut relay {
            let links: Vec<_> = start.links.iter().map(|link| link.name.clone()).collect();
            let amend = Box::new(amender(&router, links, &warnings));
            let (start, capacities) = (Box::new(start.clone()), capacities.clone());
            relay.tell(Relayed::Started {
                zero,
                start,
                capacities,
                amend,
                doubts: Box::new(router.warner()),
            });
        }
        let stats = match (stats_file, events) {
            (Some(target), Some(feed)) => Some(target.fill(move |file| {
                follow(feed, &heard, Some(Writer::new(file, start, capacities, length)?), relay)
            })),
            (None, Some(feed)) => {
                std::thread::spawn(move || follow(feed, &heard, None, relay));
                None
            }
            (_, None) => None,
        };
        let pcap = pcap_file.zip(frames).map(|(target, mut feed)| {
            target.fill(move |file| {
                write_pcap(&mut feed, date, file)?;
                let missed = Some(feed.missed()).filter(|&count| count > 0);
                Ok(Vec::from_iter(missed.map(|count| {
                    Code::OutputLost
                        .with(format!("the pcap lacks {count} records, as writing fell behind"))
                })))
            })
        });
        Ok(Self { router, warnings, links, stats, pcap, span })
    }

    /// Tells what becomes of the `interfaces` and the links, until `stop` or the router's own end.
    pub fn watch(&mut self, interfaces: [&str; 2], stop: &AtomicBool) {
        let mut watch = Watch::new(interfaces, &self.links);
        while !stop.load(Ordering::Relaxed) && !self.router.has_stopped() {
            watch.look(&self.router.totals(), &mut self.warnings);
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        watch.finish(&mut self.warnings);
    }

    /// Stops the router, finishes the files, and lets `show` print the totals and all the warnings.
    pub fn finish(self, show: impl FnOnce(&Totals, &[Diagnostic]) -> Result<()>) -> Result<()> {
        let Self { router, mut warnings, stats, pcap, span: _span, .. } = self;
        let totals = router.stop()?;
        warnings.check_ecn(&totals);
        totals.warnings().into_iter().for_each(|text| warnings.warn(text));
        let mut errors = Vec::from_iter(totals.fault.as_ref().map(|fault| anyhow!("{fault}")));
        let mut close =
            |output: Option<Output>, warnings: &mut Warnings| match output.map(Output::finish) {
                Some(Ok(lacks)) => lacks.into_iter().for_each(|text| warnings.warn(text)),
                Some(Err(error)) => {
                    warnings.record(Code::OutputLost.with(format!("{error:#}")));
                    errors.push(error);
                }
                None => {}
            };
        if let Some(fault) = &totals.fault {
            warnings.record(Code::CutShort.with(format!("the run was cut short: {fault}")));
        }
        // The statistics come last, to hold the warnings about the capture.
        close(pcap, &mut warnings);
        warnings.end_stats(&totals);
        close(stats, &mut warnings);
        let shown = show(&totals, &warnings.all);
        errors.into_iter().next().map_or(shown, Err)
    }
}

/// Changes the links of a `router`, which has those of these `names`, and tells the statistics.
fn amender(
    router: &Router,
    names: Vec<String>,
    warnings: &Warnings,
) -> impl Fn(&Amendment) + use<> {
    let (amend, to_stats) = (router.amender(), warnings.to_stats.clone());
    move |amendment| {
        let mut links = Vec::new();
        for link in &amendment.links {
            let Some(number) = names.iter().position(|name| *name == link.name) else { continue };
            links.push((number, link.changes_from(amendment.at)));
            let _ = to_stats.send(ForStats::Capacity(number, link.settings.capacity.clone()));
        }
        amend(forward::Amendment { links, ports: Vec::new() });
    }
}

/// Hands the router's records and the warnings to the statistics and to the page, until the run ends.
fn follow(
    mut feed: EventFeed,
    heard: &Receiver<ForStats>,
    mut writer: Option<Writer<Counting>>,
    mut relay: Option<Relay>,
) -> Result<Vec<Diagnostic>> {
    let mut untold =
        Some("the link was changed during the run, so its queue may not be the one named");
    loop {
        let message = heard.recv_timeout(std::time::Duration::from_millis(20));
        let mut copies = Vec::new();
        let mut records = feed.drain().inspect(|it| copies.extend(relay.is_some().then_some(*it)));
        writer.iter_mut().try_for_each(|writer| writer.add(&mut records))?;
        records.for_each(drop);
        if let Some(relay) = &mut relay {
            relay.pass_on(copies, feed.missed());
        }
        match message {
            Ok(ForStats::Warning(text)) => {
                relay.iter_mut().for_each(|relay| relay.tell(Relayed::Warning(text.clone())));
                writer.iter_mut().try_for_each(|writer| writer.warn(text.clone()))?;
            }
            Ok(ForStats::Capacity(link, capacity)) => {
                if let Some(writer) = &mut writer {
                    writer.set_capacity(link, capacity);
                    untold
                        .take()
                        .map_or(Ok(()), |text| writer.warn(Code::LinkChanged.with(text)))?;
                }
            }
            Ok(ForStats::End(totals)) => {
                let lacks = writer.map(|writer| writer.finish(&totals, feed.missed()));
                return Ok(lacks.transpose()?.unwrap_or_default());
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => bail!("the router gave no totals"),
        }
    }
}
