//! Which program made a result.

use std::fmt;
use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, OnceLock};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3Default;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Where fairshare is, in a process whose executable is something else, such as Python.
pub struct Embedding {
    /// The library that holds the code.
    pub file: PathBuf,
    /// The command line that starts `fairshare`.
    pub command: Vec<String>,
}

static EMBEDDING: OnceLock<Embedding> = OnceLock::new();

/// Call it before anything runs. Only the first call counts.
pub fn set_embedding(embedding: Embedding) {
    if EMBEDDING.set(embedding).is_ok() {
        // An upgrade may replace the file while this process goes on.
        build();
    }
}

/// The command line that starts this program again.
pub fn command() -> io::Result<Vec<String>> {
    match EMBEDDING.get() {
        Some(embedding) => Ok(embedding.command.clone()),
        None => Ok(vec![std::env::current_exe()?.display().to_string()]),
    }
}

/// A digest of the running executable, so it changes with any algorithm that is compiled in. There
/// is none if the executable may not be read.
pub fn build() -> Option<&'static str> {
    static BUILD: LazyLock<Option<String>> = LazyLock::new(|| digest_executable().ok());
    BUILD.as_deref()
}

fn digest_executable() -> io::Result<String> {
    let file = match EMBEDDING.get() {
        Some(embedding) => File::open(&embedding.file)?,
        // On Linux this is the file that runs, even if a newer one has taken its name.
        None => File::open("/proc/self/exe").or_else(|_| File::open(std::env::current_exe()?))?,
    };
    // Every command waits for this, so it takes a fast hash.
    let mut hash = Xxh3Default::new();
    io::copy(&mut BufReader::with_capacity(1 << 16, file), &mut hash)?;
    Ok(format!("{:016x}", hash.digest()))
}

/// FNV-1a: unlike the standard library's hash, it is the same in every build.
pub fn digest(texts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    let mix = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x0100_0000_01b3);
    let add = |hash, text: &[u8]| text.iter().fold(hash, mix);
    let hash = texts.into_iter().fold(0xcbf2_9ce4_8422_2325, |hash, text| add(hash, text.as_ref()));
    format!("{hash:016x}")
}

/// What made a run. The field names are the file format.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub struct Program {
    /// Empty if the results do not say.
    pub version: String,
    /// Version 0.1.0 recorded none.
    pub build: Option<String>,
    /// The user's own P4 program, if one ran.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub p4: Option<P4Program>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct P4Program {
    pub file: String,
    pub digest: String,
}

impl P4Program {
    /// The digest covers the program, its `.commands`, and the user's files that it includes.
    pub fn at(path: &Path) -> Self {
        let mut paths: Vec<PathBuf> = [path, &path.with_extension("commands")]
            .iter()
            .flat_map(|path| path.canonicalize())
            .collect();
        let mut texts = Vec::new();
        while let Some(path) = paths.get(texts.len()).cloned() {
            let text = std::fs::read(&path).unwrap_or_default();
            for line in
                String::from_utf8_lossy(&text).lines().filter(|line| line.contains("include"))
            {
                let name = line.split('"').nth(1).filter(|_| line.trim_start().starts_with('#'));
                let included = name.and_then(|name| path.with_file_name(name).canonicalize().ok());
                paths.extend(included.filter(|path| !paths.contains(path)));
            }
            texts.push(text);
        }
        let file = path.file_name().unwrap_or_default().to_string_lossy().into();
        Self { file, digest: digest(texts) }
    }
}

impl Program {
    pub fn running() -> Self {
        Self { version: VERSION.into(), build: build().map(String::from), p4: None }
    }

    /// What made a sweep's runs that do not say.
    pub(crate) fn first_release() -> Self {
        Self { version: "0.1.0".into(), ..Self::default() }
    }

    /// The reverse of [`Self::release`].
    pub fn of_release(release: &str) -> Self {
        let version = release.trim().strip_prefix("fairshare ").unwrap_or_default();
        Self { version: version.into(), ..Self::default() }
    }

    /// Such as `fairshare 0.1.0`.
    pub fn release(&self) -> String {
        match self.version.as_str() {
            "" => "an unknown version of fairshare".into(),
            version => format!("fairshare {version}"),
        }
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.release())?;
        if let Some(build) = &self.build {
            write!(f, " (build {build})")?;
        }
        self.p4.iter().try_for_each(|p4| write!(f, " with {} (digest {})", p4.file, p4.digest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_p4_digest_follows_the_commands_and_the_included_files() {
        let directory = tempfile::tempdir().unwrap();
        let mut digests = std::collections::HashSet::new();
        for (name, text) in [
            ("mine.p4", "#include \"part.p4\""),
            ("part.p4", "#include \"mine.p4\""),
            ("part.p4", "const bit<8> LIMIT = 2;"),
            ("mine.commands", "register_write limit 0 9"),
        ] {
            std::fs::write(directory.path().join(name), text).unwrap();
            assert!(
                digests.insert(P4Program::at(&directory.path().join("mine.p4")).digest),
                "{text}"
            );
        }
    }
}
