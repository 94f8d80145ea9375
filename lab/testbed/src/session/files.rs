//! The files that `router` and `shell` write.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use fairshare_units::{Duration, InputError};

use super::output::{OutputFile, is_standard_output};
use super::record_kind::RecordKind;
use super::relay::Relay;

/// Where a session is recorded. `-` is standard output.
pub struct RecordFiles {
    pub stats: Option<PathBuf>,
    pub stats_interval: Duration,
    pub pcap: Option<PathBuf>,
    /// For the output of `shell --far`.
    pub far_log: Option<PathBuf>,
    /// Whether they may replace files of another kind.
    pub overwrite: bool,
    /// For the live page.
    pub relay: Option<Relay>,
}

impl RecordFiles {
    pub fn uses_standard_output(&self) -> bool {
        self.stats.iter().chain(&self.pcap).any(|path| is_standard_output(path))
    }

    /// Opens the statistics file, the capture and the far log without truncating them. Refuses to
    /// replace one of the `inputs`, another output, or a file of another kind.
    pub(super) fn open(&self, inputs: &[PathBuf]) -> Result<[Option<OutputFile>; 3], InputError> {
        let mut in_use = inputs.to_vec();
        let mut open = |path: &Option<PathBuf>, kind: RecordKind| {
            let Some(path) = path else { return Ok(None) };
            if in_use.iter().any(|other| is_same_file(path, other)) {
                let cause = format!("{} is named twice, and would be overwritten", path.display());
                return Err(InputError::new(cause, "give each output a file of its own"));
            }
            if !self.overwrite {
                kind.check_replaces(path)?;
            }
            in_use.push(path.clone());
            OutputFile::open(path).map(Some)
        };
        Ok([
            open(&self.stats, RecordKind::Stats)?,
            open(&self.pcap, RecordKind::Pcap)?,
            open(&self.far_log, RecordKind::FarLog)?,
        ])
    }
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    let inode = |path: &Path| {
        let metadata = path.metadata().ok().filter(|metadata| metadata.is_file())?;
        Some((metadata.dev(), metadata.ino()))
    };
    (is_standard_output(a) && is_standard_output(b)) || (inode(a).is_some() && inode(a) == inode(b))
}
