//! A comparison that is under way.

use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

/// Dropping it kills the process.
pub struct Running(Child);

impl Running {
    pub const LONG: &str = "compare s.toml --on veth --set duration=300s --json";

    /// Returns once it has begun to send.
    pub fn start(mut command: Command) -> Self {
        let mut running = Self(command.stdout(Stdio::piped()).spawn().unwrap());
        // Some thread's network has carried a hundred packets.
        let is_sending = |thread: std::io::Result<std::fs::DirEntry>| {
            let path = thread.ok()?.path();
            let own = std::fs::read_link(path.join("ns/net")).ok()?
                != std::fs::read_link("/proc/self/ns/net").ok()?;
            let table = std::fs::read_to_string(path.join("net/dev")).ok()?;
            let row = table.lines().find_map(|line| line.trim().strip_prefix("a:"))?;
            (own && row.split_whitespace().nth(1)?.parse::<u64>().ok()? > 100).then_some(())
        };
        let threads = format!("/proc/{}/task", running.id());
        while !std::fs::read_dir(&threads).unwrap().any(|thread| is_sending(thread).is_some()) {
            assert!(running.0.try_wait().unwrap().is_none());
            std::thread::sleep(Duration::from_millis(50));
        }
        running
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    /// The descriptors of the network namespaces that it holds, and what each points at.
    pub fn networks(&self) -> Vec<(PathBuf, String)> {
        let held = std::fs::read_dir(format!("/proc/{}/fd", self.id())).unwrap().flatten();
        let held = held.filter_map(|fd| {
            Some((fd.path(), std::fs::read_link(fd.path()).ok()?.to_str()?.to_string()))
        });
        held.filter(|(_, target)| target.starts_with("net:")).collect()
    }

    /// Returns its standard output. Its exit status must be that of an unfinished run.
    pub fn end_by(mut self, signal: Signal) -> String {
        self.signal(signal);
        let printed = std::io::read_to_string(self.0.stdout.take().unwrap()).unwrap();
        assert_eq!(self.0.wait().unwrap().code(), Some(1), "{printed}");
        printed
    }

    pub fn interrupt(self) -> Value {
        serde_json::from_str(&self.end_by(Signal::SIGINT)).unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
