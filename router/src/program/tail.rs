//! The last lines of a program's output.

use std::io::{self, ErrorKind, Read, Write};
use std::process::Command;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const KEPT_BYTES: usize = 4096;
const KEPT_LINES: usize = 10;
/// How long to wait for the rest of the output once the program has exited.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);

/// Keeps a program's output off the terminal, and remembers its last lines.
pub struct Tail {
    kept: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<io::Result<()>>,
}

impl Tail {
    /// Captures the standard output and error of `command`, and writes all of it to `copy`.
    pub fn of(command: &mut Command, mut copy: impl Write + Send + 'static) -> io::Result<Self> {
        let (mut output, writer) = io::pipe()?;
        command.stdout(writer.try_clone()?).stderr(writer);
        let kept = Arc::<Mutex<Vec<u8>>>::default();
        let shared = kept.clone();
        let reader = thread::spawn(move || {
            let (mut buffer, mut copied) = ([0; KEPT_BYTES], Ok(()));
            loop {
                let bytes = match output.read(&mut buffer) {
                    Ok(0) => return copied,
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    length => &buffer[..length?],
                };
                // The program must keep running even if the disk is full.
                copied = copied.and_then(|()| copy.write_all(bytes));
                let mut kept = shared.lock().unwrap_or_else(PoisonError::into_inner);
                kept.extend_from_slice(bytes);
                let excess = kept.len().saturating_sub(KEPT_BYTES);
                kept.drain(..excess);
            }
        });
        Ok(Self { kept, reader })
    }

    /// The last lines of a program that has exited, and whether the copy is complete.
    pub fn finish(self) -> (Vec<String>, io::Result<()>) {
        let deadline = Instant::now() + DRAIN_TIMEOUT;
        while !self.reader.is_finished() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(1));
        }
        let copied = self.reader.is_finished().then(|| self.reader.join().ok()).flatten();
        let kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        let mut lines: Vec<_> = String::from_utf8_lossy(&kept).lines().map(String::from).collect();
        lines.drain(..lines.len().saturating_sub(KEPT_LINES));
        (lines, copied.unwrap_or(Err(ErrorKind::TimedOut.into())))
    }
}
