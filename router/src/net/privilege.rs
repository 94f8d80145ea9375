//! The right to make networks, for a user who is not root.

use anyhow::{Context, Result, anyhow};
use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};

use crate::sys;

const NET_BIND_SERVICE: u32 = 10;
const NET_ADMIN: u32 = 12;
const NET_RAW: u32 = 13;
const SYS_ADMIN: u32 = 21;

pub(super) const FORBIDDEN: &str = "this system does not let ordinary users make private networks. \
    Run the command with sudo, or allow user namespaces (the sysctls user.max_user_namespaces, \
    kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns; in a \
    container, --privileged). The simulator needs neither: `fairshare compare --on sim`";

/// Enters a user namespace, unless the process may make networks already. The user stays who they
/// are, and gains power only over the namespaces made from here on.
///
/// Linux allows this only while the process has a single thread.
pub fn gain_privileges() -> Result<()> {
    if sys::has_capabilities(&[NET_ADMIN, NET_RAW, SYS_ADMIN]) {
        return Ok(());
    }
    let (user, group) = (geteuid(), getegid());
    unshare(CloneFlags::CLONE_NEWUSER).map_err(|error| match error {
        Errno::EINVAL if has_threads() => anyhow!("a user namespace must come before any thread"),
        _ => anyhow!(error).context(FORBIDDEN),
    })?;
    std::fs::write("/proc/self/setgroups", "deny")
        .and_then(|()| std::fs::write("/proc/self/uid_map", format!("{user} {user} 1")))
        .and_then(|()| std::fs::write("/proc/self/gid_map", format!("{group} {group} 1")))
        // So that `ping`, `tcpdump` and `tc` work inside.
        .and_then(|()| sys::pass_on_capabilities(&[NET_BIND_SERVICE, NET_ADMIN, NET_RAW]))
        .context(FORBIDDEN)
}

fn has_threads() -> bool {
    std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() > 1)
}
