//! The P4 program and its Mininet topology, written out for p4c and Python.

use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
pub use fairshare_p4::TOFINO_CONTROL_PLANE;
use fairshare_units::InputError;

/// The program's main file, relative to the directory given to [`export`].
pub const PROGRAM: &str = "p4/fairshare.p4";
/// That of the program for Tofino 2, likewise.
pub const TOFINO_PROGRAM: &str = "p4/tofino/fairshare.p4";
/// The Mininet script, likewise.
pub const TOPOLOGY: &str = "topologies/dumbbell.py";

/// Writes all the files under `directory`, or none if that would overwrite a modified one.
pub fn export(directory: &Path) -> Result<()> {
    let built_in =
        || fairshare_p4::FILES.iter().chain(&[(TOPOLOGY, fairshare_topologies::DUMBBELL)]);
    let files = || built_in().map(|(name, text)| (directory.join(name), text));
    for (path, text) in files() {
        if path.symlink_metadata().is_ok()
            && !fs::read(&path).is_ok_and(|found| found == text.as_bytes())
        {
            let cause = format!("{} is there already, and differs from ours", path.display());
            return Err(InputError::new(cause, "move it away, or name another directory").into());
        }
    }
    for (path, text) in files().filter(|(path, _)| !path.exists()) {
        fs::create_dir_all(path.parent().unwrap_or(directory))
            .and_then(|()| fs::File::create_new(&path)?.write_all(text.as_bytes()))
            .with_context(|| format!("cannot write {}", path.display()))?;
        #[cfg(unix)]
        if text.starts_with("#!") {
            use std::os::unix::fs::PermissionsExt;
            fs::set_permissions(&path, fs::Permissions::from_mode(0o755))
                .with_context(|| format!("cannot make {} executable", path.display()))?;
        }
    }
    Ok(())
}
