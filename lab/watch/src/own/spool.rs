//! The router's statistics so far, as `--stats` writes them, kept in a nameless file for Save.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsRawFd;

use fairshare_measure::WaitHistogram;
use fairshare_measure::stats::format::{End, Line, Start};
use fairshare_router::forward::Record;
use fairshare_router::link::{Capacity, Event};
use fairshare_testbed::stats::Writer;
use fairshare_units::{Diagnostic, Duration};

const INTERVAL: Duration = Duration::from_millis(100);

pub struct Spool {
    file: File,
    writer: Writer<File>,
    /// Each link's, for the percentiles in the last line.
    sojourn_times: Vec<WaitHistogram>,
}

impl Spool {
    pub fn new(start: Start, capacities: Vec<Capacity>) -> io::Result<Self> {
        let file = tempfile::tempfile()?;
        let sojourn_times = capacities.iter().map(|_| WaitHistogram::new()).collect();
        let writer = Writer::new(file.try_clone()?, start, capacities, INTERVAL)?;
        Ok(Self { file, writer, sojourn_times })
    }

    pub fn add(&mut self, records: &[Record]) -> io::Result<()> {
        for record in records {
            if let Record::Link { link, event: Event::Departed { waited, .. }, .. } = *record {
                self.sojourn_times[link].add(waited, 1);
            }
        }
        self.writer.add(&mut records.iter().copied())
    }

    pub fn set_capacity(&mut self, link: usize, capacity: Capacity) {
        self.writer.set_capacity(link, capacity);
    }

    /// A whole statistics file, as if the router had stopped now.
    pub fn snapshot(&self, diagnostics: Vec<Diagnostic>) -> io::Result<Box<dyn Read + Send>> {
        let mut delays = self.sojourn_times.iter().map(WaitHistogram::queue_delay);
        let (queue_delay_ms, other_links) = (delays.next().unwrap_or_default(), delays.collect());
        let warnings = Diagnostic::texts(&diagnostics);
        let end = End { queue_delay_ms, other_links, warnings, diagnostics, ..End::default() };
        let last_line = serde_json::to_string(&Line::End(end))? + "\n";
        // A clone would share its position with the writer.
        let reopened = File::open(format!("/proc/self/fd/{}", self.file.as_raw_fd()))?;
        let so_far = reopened.take(self.file.metadata()?.len());
        Ok(Box::new(so_far.chain(io::Cursor::new(last_line))))
    }
}
