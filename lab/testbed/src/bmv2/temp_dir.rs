//! A temporary directory that is removed however this process exits.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};

/// Its standard input closes when this process exits, even by `kill -9`.
const CLEANUP_SCRIPT: &str = "trap '' HUP INT TERM; read -r _; rm -rf -- \"$0\"";

pub struct TempDir {
    path: PathBuf,
    cleaner: Child,
}

impl TempDir {
    pub fn new() -> Result<Self> {
        let directory = tempfile::tempdir().context("cannot make a temporary directory")?;
        let cleaner = Command::new("/bin/sh")
            .args(["-c", CLEANUP_SCRIPT])
            .arg(directory.path())
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .context("cannot run /bin/sh")?;
        Ok(Self { path: directory.keep(), cleaner })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for TempDir {
    fn drop(&mut self) {
        // `wait` closes its standard input.
        let _ = self.cleaner.wait();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_directory_is_removed_when_its_pipe_closes() {
        let temp_dir = TempDir::new().unwrap();
        let path = temp_dir.path().to_owned();
        std::fs::write(path.join("file"), "text").unwrap();
        drop(temp_dir);
        assert!(!path.exists());
    }
}
