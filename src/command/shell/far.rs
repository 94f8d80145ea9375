//! A command at the far end of the link, which never outlives us.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use fairshare_router::net::Namespace;
use nix::sys::signal::{Signal, killpg};

use super::{pid_of, with_addresses};

/// Leads the command's process group. Its input ends when we do, even by `kill -9`, and it then
/// takes the whole group with it.
const KEEPER: &str = "trap '' TERM; read -r _; kill -s KILL 0";
const TIME_TO_START: Duration = Duration::from_secs(3);
const TIME_TO_END: Duration = Duration::from_secs(1);

pub struct Far {
    keeper: Child,
    command: Child,
}

impl Far {
    /// Starts a shell command and waits until it has opened a socket, so that a client which starts
    /// next finds its server.
    pub fn start(namespace: &Namespace, script: &OsStr) -> Result<Self> {
        let sockets_before = count_sockets(namespace)?;
        let keeper = Command::new("/bin/sh")
            .args(["-c", KEEPER])
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .context("cannot run /bin/sh")?;
        let command = with_addresses(&mut namespace.command("/bin/sh"))
            .arg("-c")
            .arg(script)
            .process_group(pid_of(&keeper).as_raw())
            .stdin(Stdio::null())
            .stdout(std::io::stderr())
            .spawn()
            .context("cannot run /bin/sh")?;
        let mut far = Self { keeper, command };
        let deadline = Instant::now() + TIME_TO_START;
        while Instant::now() < deadline && count_sockets(namespace)? <= sockets_before {
            if let Some(status) = far.command.try_wait()?.filter(|status| !status.success()) {
                bail!("the far command `{}` failed ({status})", script.display());
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(far)
    }
}

impl Drop for Far {
    fn drop(&mut self) {
        // Each of these fails only if its processes have ended already.
        let group = pid_of(&self.keeper);
        let _ = killpg(group, Signal::SIGTERM);
        let _ = self.keeper.kill().and_then(|()| self.keeper.wait());
        let deadline = Instant::now() + TIME_TO_END;
        while self.command.try_wait().is_ok() && killpg(group, None).is_ok() {
            if Instant::now() > deadline {
                let _ = killpg(group, Signal::SIGKILL);
                return;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

/// The TCP and UDP sockets that are listening, bound or connected.
fn count_sockets(namespace: &Namespace) -> Result<usize> {
    let rows = |table| {
        let text = std::fs::read_to_string(format!("/proc/thread-self/net/{table}"));
        text.unwrap_or_default().lines().skip(1).count()
    };
    namespace.run(|| Ok(["tcp", "tcp6", "udp", "udp6"].map(rows).iter().sum()))
}
