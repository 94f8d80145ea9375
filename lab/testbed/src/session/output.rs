//! A file that is written on a thread of its own, so that a slow disk stalls nothing else.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use fairshare_units::{Diagnostic, InputError};

/// How long to wait, at the end, for a file that takes no more.
const PATIENCE: Duration = Duration::from_secs(5);

pub fn is_standard_output(path: &Path) -> bool {
    ["-", "/dev/stdout"].iter().any(|name| path == Path::new(name))
}

pub fn unwritable(path: &Path, error: &io::Error) -> InputError {
    let cause = format!("cannot write {}: {error}", path.display());
    InputError::new(cause, "name a file in a folder that you may write to")
}

/// A file that can be written. What it held is still there.
pub struct Target {
    path: PathBuf,
    /// None for a named pipe, whose opening waits for a reader.
    file: Option<File>,
}

impl Target {
    pub fn open(path: &Path) -> Result<Self, InputError> {
        let file = if is_standard_output(path) {
            Some(io::stdout().as_fd().try_clone_to_owned().map(File::from))
        } else if path.metadata().is_ok_and(|it| it.file_type().is_fifo()) {
            None
        } else {
            Some(File::options().write(true).create(true).truncate(false).open(path))
        };
        let file = file.transpose().map_err(|error| unwritable(path, &error))?;
        Ok(Self { path: path.into(), file })
    }

    /// Empties the file and lets `write` fill it. That gives warnings of what the file lacks.
    pub fn fill(
        self,
        write: impl FnOnce(Counting) -> Result<Vec<Diagnostic>> + Send + 'static,
    ) -> Output {
        let (path, written) = (self.path.clone(), Arc::<AtomicU64>::default());
        let progress = written.clone();
        let thread = thread::spawn(move || {
            let file = self.file.map_or_else(|| File::create(&self.path), Ok)?;
            if !is_standard_output(&self.path) && file.metadata()?.is_file() {
                file.set_len(0)?;
            }
            write(Counting { file, written: progress })
        });
        Output { path, written, thread }
    }
}

/// A file that shows another thread how far it has got.
pub struct Counting {
    file: File,
    written: Arc<AtomicU64>,
}

impl Write for Counting {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = match self.file.write(&bytes[..bytes.len().min(1 << 16)]) {
            // A reader that has seen enough, such as `head`, is no fault.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => bytes.len(),
            result => result?,
        };
        self.written.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Output {
    path: PathBuf,
    written: Arc<AtomicU64>,
    thread: JoinHandle<Result<Vec<Diagnostic>>>,
}

impl Output {
    /// Waits for the rest to be written, and gives the warnings.
    pub fn finish(self) -> Result<Vec<Diagnostic>> {
        let path = self.path.display();
        let mut last_progress = (0, Instant::now());
        while !self.thread.is_finished() {
            let written = self.written.load(Ordering::Relaxed);
            if written > last_progress.0 {
                last_progress = (written, Instant::now());
            } else if last_progress.1.elapsed() > PATIENCE {
                bail!("{path} is incomplete: it has taken nothing for {PATIENCE:?}");
            }
            thread::sleep(Duration::from_millis(5));
        }
        let ended = self.thread.join().unwrap_or_else(|_| Err(anyhow!("its thread panicked")));
        ended.with_context(|| format!("cannot write {path}"))
    }
}
