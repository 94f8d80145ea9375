//! The scenario that a result folder keeps. Users name their own files as we do, and edit ours, so
//! the results hold a digest of each file, and one that does not match is never replaced.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use fairshare_units::{InputError, read_text};
use serde::Deserialize;

use super::{Folder, SUMMARY_FILE, SWEEP_FILE, VERSION_FILE};
use crate::program::digest;

const SCENARIO_FILE: &str = "scenario.toml";
/// The only other file that version 0.1.0 wrote.
const FIRST_TRACE: &str = "link.trace";
/// Where the files go if the user's own are in their way.
const ASIDE: &str = "as-run";

/// The name and text of each file of a scenario.
pub type Files = [NamedText];
type NamedText = (String, String);
pub type Digests = BTreeMap<String, String>;

pub fn digests(files: &Files) -> Digests {
    files.iter().map(|(name, text)| (name.clone(), digest([text]))).collect()
}

/// The folder that holds the scenario as it ran, if that is not the result folder itself.
pub fn set_aside(folder: &Path) -> Option<PathBuf> {
    Some(folder.join(ASIDE)).filter(|aside| aside.join(SCENARIO_FILE).exists())
}

/// The scenario's files in a result folder.
pub struct Saved {
    pub home: PathBuf,
    /// Version 0.1.0 recorded none.
    digests: Option<Digests>,
}

impl Saved {
    pub fn in_folder(folder: &Path) -> Self {
        #[derive(Deserialize)]
        struct Record {
            scenario_digests: Option<Digests>,
        }
        let read = |name: &&str| fs::read_to_string(folder.join(name)).ok();
        let text = [SWEEP_FILE, SUMMARY_FILE].iter().find_map(read);
        let record = text.and_then(|text| serde_json::from_str(&text).ok());
        Self {
            home: set_aside(folder).unwrap_or_else(|| folder.into()),
            digests: record.and_then(|record: Record| record.scenario_digests),
        }
    }

    /// The files that may be ours, the scenario first. No name leads out of the folder.
    fn names(&self) -> Vec<&str> {
        let Some(digests) = &self.digests else { return vec![SCENARIO_FILE, FIRST_TRACE] };
        let is_other = |name: &&str| {
            *name != SCENARIO_FILE && Path::new(name).file_name() == Some(name.as_ref())
        };
        [SCENARIO_FILE]
            .into_iter()
            .chain(digests.keys().map(String::as_str).filter(is_other))
            .collect()
    }

    /// The files that ran. If one has changed since, there are none, but a warning.
    pub fn read(&self) -> Result<(Vec<NamedText>, Option<String>), InputError> {
        let mut files: Vec<NamedText> = Vec::new();
        for name in self.names() {
            let path = self.home.join(name);
            let is_used = match &self.digests {
                Some(digests) => digests.contains_key(name),
                None => files.first().is_none_or(|(_, scenario)| scenario.contains(name)),
            };
            if !is_used || (!path.exists() && name != SCENARIO_FILE) {
                continue;
            } else if !path.exists() {
                break;
            } else if self.digests.is_some() && !self.is_ours(name, Duration::ZERO) {
                let warning = format!("{name} was changed after the runs, so it is left out.");
                return Ok((Vec::new(), Some(warning)));
            }
            files.push((name.into(), read_text(&path, "scenario")?));
        }
        Ok((files, None))
    }

    /// Whether the scenario is as we wrote it, as far as one can tell of a folder that was copied.
    pub fn is_intact(&self) -> bool {
        self.is_ours(SCENARIO_FILE, Duration::from_secs(2))
    }

    /// Without digests it goes by the scenario's form, and by `version.txt`, which was written last:
    /// the file may be younger than that by `slack`.
    fn is_ours(&self, name: &str, slack: Duration) -> bool {
        let text = |name| fs::read_to_string(self.home.join(name)).unwrap_or_default();
        if let Some(digests) = &self.digests {
            return digests.get(name) == Some(&digest([text(name)]));
        }
        let written = |name| self.home.join(name).metadata().and_then(|it| it.modified()).ok();
        let scenario = text(SCENARIO_FILE);
        text(VERSION_FILE) == "fairshare 0.1.0\n"
            && scenario.starts_with("format = 1\n")
            && scenario.contains("\ntransport = \"")
            && !scenario.lines().any(|line| line.starts_with('#'))
            && (name == SCENARIO_FILE || scenario.contains(name))
            && written(name) <= written(VERSION_FILE).map(|time| time + slack)
    }
}

/// Where a scenario's files can go. It is found while the earlier results still say what is ours.
pub struct Room {
    aside: bool,
    /// Our files of an earlier scenario, which this one does not replace.
    stale: Vec<PathBuf>,
}

impl Folder {
    pub fn room_for(&self, files: &Files) -> Result<Room, InputError> {
        let saved = Saved::in_folder(self.path());
        let names = saved.names().into_iter().chain(files.iter().map(|(name, _)| name.as_str()));
        let present = names.filter(|name| saved.home.join(name).exists());
        let (ours, theirs): (Vec<_>, Vec<_>) =
            present.partition(|name| saved.is_ours(name, Duration::ZERO));
        let is_needed = |name: &&str| files.iter().any(|(needed, _)| needed == name);
        let aside = saved.home != self.path();
        let lost = |path: PathBuf, why: &str| {
            let cause = format!("{} {why}, and would be lost", path.display());
            Err(InputError::new(cause, "move it away, or give another folder to --out"))
        };
        let mut paths_aside = files.iter().map(|(name, _)| self.path().join(ASIDE).join(name));
        match theirs.iter().copied().find(is_needed) {
            Some(name) if aside => lost(saved.home.join(name), "has been changed"),
            Some(_) => match paths_aside.find(|path| path.exists()) {
                Some(path) => lost(path, "is not a result of fairshare's"),
                None => Ok(Room { aside: true, stale: Vec::new() }),
            },
            None => {
                // A scenario that the user has edited may still need its trace.
                let stale = ours.into_iter().filter(|name| !is_needed(name) && theirs.is_empty());
                Ok(Room { aside, stale: stale.map(|name| saved.home.join(name)).collect() })
            }
        }
    }

    pub fn write_scenario(&self, room: &Room, files: &Files) -> Result<()> {
        for (name, text) in files {
            let name = if room.aside { &format!("{ASIDE}/{name}") } else { name };
            self.write_file(name, text)?;
        }
        room.stale.iter().try_for_each(|path| {
            fs::remove_file(path).with_context(|| format!("cannot remove {}", path.display()))
        })
    }
}
