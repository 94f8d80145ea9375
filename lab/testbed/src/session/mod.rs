//! A running router, with the files that record it.

mod files;
mod follow;
mod output;
mod record_kind;
mod relay;
mod status;
mod warnings;

use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, anyhow};
use fairshare_measure::program;
use fairshare_router::forward::{
    Config, Point, PortKind, Router, Totals, event_channel, frame_channel, write_pcap,
};
use fairshare_scenario::topology::Topology;
use fairshare_units::{Code, Diagnostic};
use tracing::span::EnteredSpan;

use crate::stats::Writer;
use crate::{Notify, router_config};
pub use files::RecordFiles;
use follow::{amender, follow};
use output::Output;
use record_kind::start_far_log;
pub use relay::{Relay, RelayMessage};
use status::{StatusMonitor, describe_links};
pub(crate) use warnings::Warnings;

const EVENT_RING: usize = 1 << 17;
const FRAME_RING_BYTES: usize = 32 << 20;

pub struct Session {
    pub(crate) router: Router,
    pub(crate) warnings: Warnings,
    pub(crate) far_log: Option<File>,
    /// A description for the terminal.
    links: String,
    stats: Option<Output>,
    pcap: Option<Output>,
    span: EnteredSpan,
}

impl Session {
    /// Configures a router for `topology`, and has `start_router` start it. No file is touched
    /// unless that succeeds.
    pub fn start(
        topology: &Topology,
        port: PortKind,
        record: &RecordFiles,
        notify: Notify,
        start_router: impl FnOnce(Config) -> Result<Router>,
    ) -> Result<Self> {
        let (length, mut relay) = (record.stats_interval, record.relay.clone());
        let sampling =
            record.stats.as_ref().map(|_| length).or(relay.as_ref().map(|relay| relay.sampling));
        let (mut config, mut start) = router_config::of_topology(topology, sampling.is_some())?;
        let span = tracing::warn_span!("run", queue = start.queue, seed = start.seed).entered();
        config.port = port;
        let (events, frames);
        (config.events, events) =
            sampling.map(|interval| event_channel(EVENT_RING, interval)).unzip();
        (config.frames, frames) = record
            .pcap
            .as_ref()
            .map(|_| frame_channel(FRAME_RING_BYTES, &[Point::ToB, Point::ToA]))
            .unzip();
        let capacities: Vec<_> =
            config.links.iter().map(|link| link.settings.capacity.clone()).collect();
        let links = describe_links(&start.links);
        start.build = sampling.and_then(|_| program::build()).map(String::from);
        let date = SystemTime::now();
        let zero = *config.zero.insert(Instant::now());
        start.unix_time_s = date.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let router = start_router(config)?;

        let [stats_file, pcap_file, far_log] = record.open(&topology.files)?;
        let far_log =
            far_log.map(start_far_log).transpose().context("cannot write the --far-log")?;
        let (mut warnings, messages) = Warnings::new(&start, notify);
        topology.warnings.iter().for_each(|warning| warnings.warn(warning.clone()));
        if let Some(relay) = &mut relay {
            let links: Vec<_> = start.links.iter().map(|link| link.name.clone()).collect();
            let amend = Box::new(amender(&router, links, &warnings));
            let (start, capacities) = (Box::new(start.clone()), capacities.clone());
            relay.send(RelayMessage::Started {
                zero,
                start,
                capacities,
                amend,
                load_warnings: Box::new(router.warner()),
            });
        }
        let stats = match (stats_file, events) {
            (Some(target), Some(feed)) => Some(target.fill(move |file| {
                follow(feed, &messages, Some(Writer::new(file, start, capacities, length)?), relay)
            })),
            (None, Some(feed)) => {
                std::thread::spawn(move || follow(feed, &messages, None, relay));
                None
            }
            (_, None) => None,
        };
        let pcap = pcap_file.zip(frames).map(|(target, mut feed)| {
            target.fill(move |file| {
                write_pcap(&mut feed, date, file)?;
                let missed = Some(feed.missed()).filter(|&count| count > 0);
                Ok(Vec::from_iter(missed.map(|count| {
                    Code::OutputLost.with(format!(
                        "the pcap lacks {count} records, because writing fell behind"
                    ))
                })))
            })
        });
        Ok(Self { router, warnings, far_log, links, stats, pcap, span })
    }

    /// Reports the state of the `interfaces` and links, until `stop` or until the router exits.
    pub fn watch(&mut self, interfaces: [&str; 2], stop: &AtomicBool) {
        let mut watch = StatusMonitor::new(interfaces, &self.links);
        while !stop.load(Ordering::Relaxed) && !self.router.has_stopped() {
            watch.poll(&self.router.totals(), &mut self.warnings);
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        watch.finish(&mut self.warnings);
    }

    /// Stops the router, finishes the files, and calls `show` with the totals and all warnings.
    pub fn finish(self, show: impl FnOnce(&Totals, &[Diagnostic]) -> Result<()>) -> Result<()> {
        let Self { router, mut warnings, stats, pcap, span: _span, .. } = self;
        let totals = router.stop()?;
        warnings.check_ecn(&totals);
        totals.warnings().into_iter().for_each(|warning| warnings.warn(warning));
        let mut errors = Vec::from_iter(totals.fault.as_ref().map(|fault| anyhow!("{fault}")));
        let mut close =
            |output: Option<Output>, warnings: &mut Warnings| match output.map(Output::finish) {
                Some(Ok(file_warnings)) => {
                    file_warnings.into_iter().for_each(|warning| warnings.warn(warning))
                }
                Some(Err(error)) => {
                    warnings.record(Code::OutputLost.with(format!("{error:#}")));
                    errors.push(error);
                }
                None => {}
            };
        if let Some(fault) = &totals.fault {
            warnings.record(Code::CutShort.with(format!("the run was cut short: {fault}")));
        }
        // The statistics are closed last, so that they include the warnings about the capture.
        close(pcap, &mut warnings);
        warnings.end_stats(&totals);
        close(stats, &mut warnings);
        let shown = show(&totals, &warnings.all);
        errors.into_iter().next().map_or(shown, Err)
    }
}
