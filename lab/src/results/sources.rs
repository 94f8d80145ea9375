//! The folders and files that a report is asked to read.

use std::path::{Path, PathBuf};

use fairshare_units::InputError;

use super::{SUMMARY_FILE, SWEEP_FILE};

fn holds_results(folder: &Path) -> bool {
    [SUMMARY_FILE, SWEEP_FILE].iter().any(|name| folder.join(name).exists())
}

pub fn is_same(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

/// Each source once. A folder with no results of its own stands for those in it, other than `out`;
/// a `summary.json` stands for its folder.
pub fn find(given: &[PathBuf], out: Option<&Path>) -> Result<Vec<PathBuf>, InputError> {
    let mut sources: Vec<PathBuf> = Vec::new();
    for path in given {
        let mut found = vec![path.clone()];
        if !path.exists() {
            return Err(InputError::new(
                format!("{} does not exist", path.display()),
                "check the path",
            ));
        } else if path.ends_with(SUMMARY_FILE) {
            found = vec![Path::new(".").join(path).with_file_name("").components().collect()];
        } else if path.is_dir() && !holds_results(path) {
            let inside = path.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
            let is_out = |folder: &Path| out.is_some_and(|out| is_same(out, folder));
            let mut inside: Vec<_> = inside.filter(|it| holds_results(it) && !is_out(it)).collect();
            inside.sort();
            if !inside.is_empty() {
                found = inside;
            }
        }
        sources.extend(found);
    }
    let mut seen = std::collections::HashSet::new();
    sources.retain(|source| seen.insert(source.canonicalize().unwrap_or_else(|_| source.clone())));
    Ok(sources)
}

/// A short name for each source: the last part of its path, unless two would be alike.
pub fn labels(sources: &[PathBuf]) -> Vec<String> {
    let short = |path: &Path| {
        if path.is_dir() { path.file_name() } else { path.file_stem() }.map(PathBuf::from)
    };
    let label = |path: &PathBuf| {
        let is_clear =
            |_: &PathBuf| sources.iter().filter(|it| short(it) == short(path)).count() == 1;
        short(path).filter(is_clear).unwrap_or_else(|| path.clone()).display().to_string()
    };
    sources.iter().map(label).collect()
}
