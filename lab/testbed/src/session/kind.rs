//! Tells an earlier recording, which a new one may replace, from any other file.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;
use std::time::UNIX_EPOCH;

use fairshare_measure::stats::format::Line;
use fairshare_router::forward::{frame_channel, write_pcap};
use fairshare_units::InputError;

use super::output::is_standard_output;

/// The first line of a statistics file lists the links, and a network may have thousands.
const MAX_FIRST_LINE: u64 = 16 << 20;

#[derive(Clone, Copy)]
pub enum RecordKind {
    Stats,
    Pcap,
}

impl RecordKind {
    /// Refuses a `path` that holds anything but a recording of ours of this kind.
    pub fn check_replaces(self, path: &Path) -> Result<(), InputError> {
        let has_content = path.metadata().is_ok_and(|found| found.is_file() && found.len() > 0);
        if is_standard_output(path)
            || !has_content
            || File::open(path).is_ok_and(|file| self.is_kind_of(file))
        {
            return Ok(());
        }
        let flag = match self {
            Self::Stats => "--stats",
            Self::Pcap => "--pcap",
        };
        Err(InputError::new(
            format!("{} is not a file that {flag} wrote, and would be lost", path.display()),
            format!("give {flag} another file, or add --overwrite to replace this one"),
        ))
    }

    fn is_kind_of(self, mut file: File) -> bool {
        match self {
            Self::Stats => {
                let head = BufReader::new(file.take(MAX_FIRST_LINE));
                let first = serde_json::Deserializer::from_reader(head).into_iter().next();
                matches!(first, Some(Ok(Line::Start { .. })))
            }
            Self::Pcap => {
                // An empty capture is our header alone, which is not the one that tcpdump writes by default.
                let (tap, mut feed) = frame_channel(1, &[]);
                drop(tap);
                let mut ours = Vec::new();
                write_pcap(&mut feed, UNIX_EPOCH, &mut ours).is_ok() && {
                    let mut found = vec![0; ours.len()];
                    file.read_exact(&mut found).is_ok() && found == ours
                }
            }
        }
    }
}
