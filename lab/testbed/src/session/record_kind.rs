//! Distinguishes an earlier recording, which a new one may replace, from any other file.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;
use std::time::UNIX_EPOCH;

use fairshare_measure::stats::format::StatsLine;
use fairshare_router::forward::{frame_channel, write_pcap};
use fairshare_units::InputError;

use super::output::{OutputFile, is_standard_stream};

/// The first line of a statistics file lists the links, and a network may have thousands.
const MAX_FIRST_LINE: u64 = 16 << 20;
const FAR_LOG_HEADING: &[u8] = b"# fairshare shell --far-log\n";

#[derive(Clone, Copy)]
pub enum RecordKind {
    Stats,
    Pcap,
    FarLog,
}

impl RecordKind {
    /// Fails if `path` holds anything but one of our recordings of this kind.
    pub fn check_replaces(self, path: &Path) -> Result<(), InputError> {
        let has_content = path.metadata().is_ok_and(|found| found.is_file() && found.len() > 0);
        if is_standard_stream(path)
            || !has_content
            || File::open(path).is_ok_and(|file| self.is_kind_of(file))
        {
            return Ok(());
        }
        let flag = match self {
            Self::Stats => "--stats",
            Self::Pcap => "--pcap",
            Self::FarLog => "--far-log",
        };
        Err(InputError::new(
            format!("{} is not a file that {flag} wrote, and would be lost", path.display()),
            format!("give {flag} another file, or add --overwrite to replace this one"),
        ))
    }

    fn is_kind_of(self, file: File) -> bool {
        match self {
            Self::Stats => {
                let head = BufReader::new(file.take(MAX_FIRST_LINE));
                let first = serde_json::Deserializer::from_reader(head).into_iter().next();
                matches!(first, Some(Ok(StatsLine::Start { .. })))
            }
            Self::Pcap => {
                // An empty capture is just our header, which differs from tcpdump's default one.
                let (tap, mut feed) = frame_channel(1, &[]);
                drop(tap);
                let mut ours = Vec::new();
                write_pcap(&mut feed, UNIX_EPOCH, &mut ours).is_ok() && starts_with(file, &ours)
            }
            Self::FarLog => starts_with(file, FAR_LOG_HEADING),
        }
    }
}

fn starts_with(mut file: File, expected: &[u8]) -> bool {
    let mut found = vec![0; expected.len()];
    file.read_exact(&mut found).is_ok() && found == expected
}

/// Truncates the log. A regular file gets a heading, by which the next run recognises it.
pub fn start_far_log(target: OutputFile) -> io::Result<File> {
    let heading = if target.is_regular() { FAR_LOG_HEADING } else { b"" };
    let mut file = target.truncate()?;
    file.write_all(heading)?;
    Ok(file)
}
