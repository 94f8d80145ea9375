//! The manifest of a result directory: the files that fairshare wrote there, each with its SHA-256.
//! It alone decides what may be replaced or removed.
//!
//! It is a log in JSON Lines. An entry is appended *before* its file takes the name, and any entry of
//! a name vouches for it, so the old and the new content are both ours wherever `kill -9` strikes.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Component, Path, PathBuf};

use fairshare_units::InputError;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub const MANIFEST_FILE: &str = "fairshare.manifest";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Result,
    /// A result that is still being appended to. The hash covers only its first `bytes`.
    Growing,
    /// The scenario that ran, or a trace that it uses.
    Scenario,
    /// A plot that was exported for a paper. New results leave it alone.
    Figure,
    /// A result directory inside this one, with a manifest of its own.
    Directory,
}

/// One line. The field names are the file format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// Relative to the directory, with `/` between its parts.
    pub path: String,
    pub role: Role,
    pub bytes: u64,
    pub sha256: String,
}

impl Entry {
    pub fn new(path: &str, role: Role, mut content: impl Read) -> io::Result<Self> {
        let mut hash = Sha256::new();
        let bytes = io::copy(&mut content, &mut hash)?;
        Ok(Self { path: path.into(), role, bytes, sha256: format!("{:x}", hash.finalize()) })
    }

    /// Adds it to the manifest of `directory`. It takes one write, so threads need no lock.
    pub fn append_to(&self, directory: &Path) -> io::Result<()> {
        let mut log =
            File::options().create(true).append(true).open(directory.join(MANIFEST_FILE))?;
        log.write_all(self.line().as_bytes())
    }

    fn line(&self) -> String {
        serde_json::to_string(self).expect("an entry holds only text and numbers") + "\n"
    }

    fn matches(&self, directory: &Path) -> bool {
        let path = directory.join(&self.path);
        let Ok(metadata) = path.symlink_metadata() else { return false };
        let has_hash = || {
            let found = File::open(&path)
                .and_then(|file| Self::new(&self.path, self.role, file.take(self.bytes)));
            found.is_ok_and(|found| found == *self)
        };
        match self.role {
            Role::Directory => metadata.is_dir(),
            Role::Growing => metadata.is_file() && has_hash(),
            _ => metadata.is_file() && metadata.len() == self.bytes && has_hash(),
        }
    }
}

#[derive(Debug)]
pub struct Manifest {
    directory: PathBuf,
    entries: BTreeMap<String, Vec<Entry>>,
}

impl Manifest {
    /// Entries that lead out of `directory` are left out.
    pub fn new(directory: &Path, entries: Vec<Entry>) -> Self {
        let mut manifest = Self { directory: directory.into(), entries: BTreeMap::new() };
        for entry in entries {
            let mut parts = Path::new(&entry.path).components();
            if !entry.path.is_empty() && parts.all(|part| matches!(part, Component::Normal(_))) {
                manifest.entries.entry(entry.path.clone()).or_default().push(entry);
            }
        }
        manifest
    }

    /// An empty one if `directory` has none.
    pub fn read(directory: &Path) -> Result<Self, InputError> {
        let path = directory.join(MANIFEST_FILE);
        let unusable = |why: String| {
            let cause = format!("cannot use {}: {why}", path.display());
            InputError::new(cause, "move it away, or give another directory")
        };
        let log = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            read => read.map_err(|error| unusable(error.to_string()))?,
        };
        let lines = serde_json::Deserializer::from_slice(&log).into_iter();
        // A full disk may have cut the last line short. Its file never took the name.
        let whole = lines.take_while(|line| !line.as_ref().is_err_and(serde_json::Error::is_eof));
        let entries = whole.collect::<Result<_, _>>().map_err(|why| unusable(why.to_string()))?;
        Ok(Self::new(directory, entries))
    }

    /// Each name with its latest role, whatever has become of its file.
    pub fn listed(&self) -> impl Iterator<Item = (&str, Role)> {
        let latest = self.entries.values().filter_map(|entries| entries.last());
        latest.map(|entry| (entry.path.as_str(), entry.role))
    }

    /// Whether `name` is there, as we wrote it.
    pub fn vouches_for(&self, name: &str) -> bool {
        self.matching(name).is_some()
    }

    fn matching(&self, name: &str) -> Option<&Entry> {
        self.entries.get(name)?.iter().rfind(|entry| entry.matches(&self.directory))
    }

    /// Whether writing `name` would destroy something that the user made or edited.
    pub fn is_foreign(&self, name: &str) -> bool {
        let metadata = self.directory.join(name).symlink_metadata();
        metadata.is_ok_and(|found| !found.is_file() || found.len() > 0) && !self.vouches_for(name)
    }

    pub fn check_replaceable(&self, name: &str) -> Result<(), InputError> {
        if !self.is_foreign(name) {
            return Ok(());
        }
        let why = match self.entries.contains_key(name) {
            true => "has been changed since fairshare wrote it",
            false => "is not listed as a file that fairshare wrote",
        };
        Err(InputError::new(
            format!("{} {why}, and would be lost", self.directory.join(name).display()),
            "move it away, or give another directory",
        ))
    }

    /// The log in its shortest form: one entry for each file that is there, and none still growing.
    pub fn compacted(&self) -> io::Result<String> {
        let mut log = String::new();
        for (name, entries) in &self.entries {
            let path = self.directory.join(name);
            let entry = match &entries[..] {
                [only] if only.role != Role::Growing => Some(only).filter(|_| path.exists()),
                _ => self.matching(name),
            };
            match entry {
                Some(Entry { role: Role::Growing, .. }) => {
                    log += &Entry::new(name, Role::Result, File::open(path)?)?.line();
                }
                Some(entry) => log += &entry.line(),
                None => {}
            }
        }
        Ok(log)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn announce(directory: &Path, name: &str, role: Role, content: &str) {
        Entry::new(name, role, content.as_bytes()).unwrap().append_to(directory).unwrap();
    }

    #[test]
    fn a_file_is_ours_on_either_side_of_its_replacement_and_not_once_edited() {
        let directory = tempfile::tempdir().unwrap();
        let directory = directory.path();
        announce(directory, "a", Role::Result, "old");
        announce(directory, "a", Role::Result, "new");
        announce(directory, "log", Role::Growing, "head");
        let mut log = File::options().append(true).open(directory.join(MANIFEST_FILE)).unwrap();
        log.write_all(br#"{"path":"cut sh"#).unwrap();
        for (name, content, is_ours) in [
            ("a", "old", true),
            ("a", "new", true),
            ("a", "own", false),
            ("a", "new and more", false),
            ("log", "head and more", true),
            ("log", "my notes", false),
        ] {
            fs::write(directory.join(name), content).unwrap();
            let manifest = Manifest::read(directory).unwrap();
            assert_eq!(manifest.vouches_for(name), is_ours, "{content}");
        }
    }

    #[test]
    fn no_entry_leads_out_of_the_directory() {
        let parent = tempfile::tempdir().unwrap();
        let (directory, outside) = (parent.path().join("results"), parent.path().join("outside"));
        fs::create_dir(&directory).unwrap();
        fs::write(&outside, "text").unwrap();
        for name in ["../outside", outside.to_str().unwrap()] {
            announce(&directory, name, Role::Result, "text");
        }
        assert_eq!(Manifest::read(&directory).unwrap().listed().count(), 0);
    }
}
