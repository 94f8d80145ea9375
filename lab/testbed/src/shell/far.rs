//! A command at the far end of the link.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use fairshare_router::net::Namespace;
use fairshare_units::{Code, Diagnostic};

use super::addresses;
use crate::script::Script;
use crate::session::unwritable;
use crate::{Notice, Notify};

const TIME_TO_START: Duration = Duration::from_secs(3);

pub struct Far {
    script: String,
    running: Script,
}

impl Far {
    /// Starts a shell command and waits until it has opened a socket, so that a client which starts
    /// next finds its server. All that it prints goes to `log`.
    pub fn start(namespace: &Namespace, script: &OsStr, log: Option<&File>) -> Result<Self> {
        let sockets_before = namespace.count_sockets();
        let mut running = match log {
            Some(file) => Script::start(namespace, script, &addresses(), file.try_clone()?),
            None => Script::start(namespace, script, &addresses(), io::sink()),
        }?;
        let deadline = Instant::now() + TIME_TO_START;
        running.await_socket(sockets_before, || Instant::now() >= deadline);
        Ok(Self { script: script.display().to_string(), running })
    }

    /// What to say if it has failed by now.
    pub fn failure(&mut self) -> Option<Diagnostic> {
        let status = self.running.failure()?;
        Some(
            Code::FarCommandFailed
                .with(format!("the far command `{}` failed ({status})", self.script)),
        )
    }

    /// Ends it, and gives a warning if its log is not whole.
    pub fn end(self, show_output: Option<Notify>) -> Option<Diagnostic> {
        let script = self.script;
        let (lines, copied) = self.running.end();
        if let Some(notify) = show_output
            && !lines.is_empty()
        {
            let lines = lines.join("\n  ");
            notify(Notice::Note(format!(
                "the last output of `{script}` (--far-log keeps all):\n  {lines}"
            )));
        }
        copied.err().map(|error| {
            Code::OutputLost.with(format!("some output of `{script}` was lost: {error}"))
        })
    }
}

/// Empties the file for the far commands' output.
pub fn open_log(path: &Path) -> Result<File> {
    let file = if ["-", "/dev/stderr"].iter().any(|name| path == Path::new(name)) {
        io::stderr().as_fd().try_clone_to_owned().map(File::from)
    } else {
        File::create(path)
    };
    Ok(file.map_err(|error| unwritable(path, &error))?)
}
