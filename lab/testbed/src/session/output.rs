//! Output files. Each is written on its own thread, so that a slow disk stalls nothing else.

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

/// How long to wait at exit for a write that makes no progress.
const TIMEOUT: Duration = Duration::from_secs(5);

pub fn is_standard_output(path: &Path) -> bool {
    ["-", "/dev/stdout"].iter().any(|name| path == Path::new(name))
}

/// Standard output or error, which is never truncated, even if it is redirected to a file.
pub fn is_standard_stream(path: &Path) -> bool {
    is_standard_output(path) || path == Path::new("/dev/stderr")
}

/// A file that is open for writing, but not yet truncated.
pub struct OutputFile {
    path: PathBuf,
    /// `None` for a named pipe, because opening one blocks until it has a reader.
    file: Option<File>,
}

impl OutputFile {
    pub fn open(path: &Path) -> Result<Self, InputError> {
        let file = if is_standard_output(path) {
            Some(io::stdout().as_fd().try_clone_to_owned().map(File::from))
        } else if is_standard_stream(path) {
            Some(io::stderr().as_fd().try_clone_to_owned().map(File::from))
        } else if path.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo()) {
            None
        } else {
            Some(File::options().write(true).create(true).truncate(false).open(path))
        };
        let file = file.transpose().map_err(|error| {
            let cause = format!("cannot write {}: {error}", path.display());
            InputError::new(cause, "name a file in a directory that you may write to")
        })?;
        Ok(Self { path: path.into(), file })
    }

    /// Whether it is a regular file, rather than a standard stream, a pipe or a device.
    pub fn is_regular(&self) -> bool {
        !is_standard_stream(&self.path) && self.path.is_file()
    }

    /// Blocks until a named pipe has a reader.
    pub fn truncate(self) -> io::Result<File> {
        let is_regular = self.is_regular();
        let file = self.file.map_or_else(|| File::create(&self.path), Ok)?;
        if is_regular {
            file.set_len(0)?;
        }
        Ok(file)
    }

    /// Truncates the file and runs `write`, which returns its warnings, on a new thread.
    pub fn fill(
        self,
        write: impl FnOnce(CountingWriter) -> Result<Vec<Diagnostic>> + Send + 'static,
    ) -> Output {
        let (path, written) = (self.path.clone(), Arc::<AtomicU64>::default());
        let progress = written.clone();
        let thread = thread::spawn(move || {
            write(CountingWriter { file: self.truncate()?, written: progress })
        });
        Output { path, written, thread }
    }
}

/// Lets another thread see how many bytes have been written.
pub struct CountingWriter {
    file: File,
    written: Arc<AtomicU64>,
}

impl Write for CountingWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = match self.file.write(&bytes[..bytes.len().min(1 << 16)]) {
            // A reader that exits early, such as `head`, is not an error.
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
    /// Waits for the writer to finish, and returns its warnings.
    pub fn finish(self) -> Result<Vec<Diagnostic>> {
        let path = self.path.display();
        let mut last_progress = (0, Instant::now());
        while !self.thread.is_finished() {
            let written = self.written.load(Ordering::Relaxed);
            if written > last_progress.0 {
                last_progress = (written, Instant::now());
            } else if last_progress.1.elapsed() > TIMEOUT {
                bail!("{path} is incomplete: writing has been blocked for {TIMEOUT:?}");
            }
            thread::sleep(Duration::from_millis(5));
        }
        let ended = self.thread.join().unwrap_or_else(|_| Err(anyhow!("its thread panicked")));
        ended.with_context(|| format!("cannot write {path}"))
    }
}
