//! The router's statistics so far, in the format of `--stats`, kept in an unnamed file for Save.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsRawFd;

use fairshare_measure::stats::format::{Start, StatsLine};
use fairshare_router::forward::Record;
use fairshare_router::link::Capacity;
use fairshare_testbed::stats::Writer;
use fairshare_units::{Diagnostic, Duration};

const INTERVAL: Duration = Duration::from_millis(100);

pub struct Spool {
    file: File,
    writer: Writer<File>,
}

impl Spool {
    pub fn new(start: Start, capacities: Vec<Capacity>) -> io::Result<Self> {
        let file = tempfile::tempfile()?;
        let writer = Writer::new(file.try_clone()?, start, capacities, INTERVAL)?;
        Ok(Self { file, writer })
    }

    pub fn add(&mut self, records: &[Record]) -> io::Result<()> {
        self.writer.add(records.iter().copied())
    }

    pub fn set_capacity(&mut self, link: usize, capacity: Capacity) {
        self.writer.set_capacity(link, capacity);
    }

    /// A complete statistics file, as if the router had stopped now.
    pub fn snapshot(&self, diagnostics: Vec<Diagnostic>) -> io::Result<Box<dyn Read + Send>> {
        let last_line =
            serde_json::to_string(&StatsLine::End(self.writer.end(diagnostics)))? + "\n";
        // A clone would share its position with the writer.
        let reopened = File::open(format!("/proc/self/fd/{}", self.file.as_raw_fd()))?;
        let so_far = reopened.take(self.file.metadata()?.len());
        Ok(Box::new(so_far.chain(io::Cursor::new(last_line))))
    }
}
