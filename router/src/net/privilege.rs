//! Gains the capabilities to create network namespaces, without root.

use std::sync::Once;

use anyhow::{Context, Result, anyhow};
use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};
use nix::sys::prctl::set_dumpable;
use nix::unistd::{getegid, geteuid, getgid, getuid};
use tracing::info;

use crate::sys;

const NET_BIND_SERVICE: u32 = 10;
const NET_ADMIN: u32 = 12;
const NET_RAW: u32 = 13;
const SYS_ADMIN: u32 = 21;

/// Enters a user namespace, unless the process can already create network namespaces. The user ID
/// stays the same, and the capabilities apply only to namespaces created from here on.
///
/// Linux allows this only while the process has a single thread.
pub fn gain_privileges() -> Result<()> {
    static LOGGED: Once = Once::new();
    if sys::has_capabilities(&[NET_ADMIN, NET_RAW, SYS_ADMIN]) {
        LOGGED.call_once(|| info!("privileged already, so no user namespace is needed"));
        return Ok(());
    }
    let (user, group) = (geteuid(), getegid());
    LOGGED.call_once(|| info!(%user, "entering a user namespace, to create network namespaces"));
    let is_setuid = (user, group) != (getuid(), getgid());
    // Read the sysctls now: inside the new namespace, its own limits hide the machine's.
    let permission_error = permission_error();
    unshare(CloneFlags::CLONE_NEWUSER).map_err(|error| match error {
        Errno::EINVAL if has_threads() => anyhow!("a user namespace must come before any thread"),
        _ => anyhow!(error).context(permission_error.clone()),
    })?;
    // After `setcap` the process is not dumpable, so root owns its files in /proc. The capabilities
    // that this protects stayed outside the namespace, so it is safe to undo.
    if !is_setuid {
        set_dumpable(true).context("cannot take over this process's files in /proc")?;
    }
    std::fs::write("/proc/self/setgroups", "deny")
        .and_then(|()| std::fs::write("/proc/self/uid_map", format!("{user} {user} 1")))
        .and_then(|()| std::fs::write("/proc/self/gid_map", format!("{group} {group} 1")))
        // So that `ping`, `tcpdump` and `tc` work inside.
        .and_then(|()| sys::raise_ambient_capabilities(&[NET_BIND_SERVICE, NET_ADMIN, NET_RAW]))
        .context(permission_error)
}

fn has_threads() -> bool {
    std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() > 1)
}

/// The error for a refused namespace, with the fix for this machine.
pub(super) fn permission_error() -> String {
    format!(
        "this system does not let the program make private networks. {}. The manual's install.md \
         has more. The simulator needs none: `fairshare compare --on sim`",
        advice(|path| std::fs::read_to_string(path).ok())
    )
}

/// Identifies the machine from its files. A container is checked before the kernel's settings,
/// which it cannot change.
fn advice(read: impl Fn(&str) -> Option<String>) -> &'static str {
    let is = |sysctl, value| {
        read(&format!("/proc/sys/{sysctl}")).is_some_and(|found| found.trim().ends_with(value))
    };
    let is_off =
        |sysctl| read(&format!("/proc/sys/{sysctl}")).is_some_and(|value| value.trim() == "0");
    if is("kernel/osrelease", "-Microsoft") {
        "WSL 1 has no Linux kernel: change to WSL 2, with `wsl --set-version DISTRIBUTION 2`"
    } else if is_off("user/max_user_namespaces") || is_off("user/max_net_namespaces") {
        "Namespaces are turned off: allow them with `sudo sysctl user.max_user_namespaces=10000 \
         user.max_net_namespaces=10000`"
    } else if read("/.dockerenv").or_else(|| read("/run/.containerenv")).is_some() {
        "This is a container: start it with `--privileged`, and be root in it"
    } else if is("kernel/apparmor_restrict_unprivileged_userns", "1") {
        "AppArmor limits user namespaces, as on Ubuntu 24.04: run the command with sudo, give the \
         program a profile with the rule `userns,`, or lift the limit with `sudo sysctl \
         kernel.apparmor_restrict_unprivileged_userns=0`"
    } else if is_off("kernel/unprivileged_userns_clone") {
        "Run the command with sudo, or allow user namespaces with `sudo sysctl \
         kernel.unprivileged_userns_clone=1`"
    } else {
        "Run the command with sudo, or allow user namespaces; a container needs `--privileged`"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_machine_gets_its_own_fix() {
        let apparmor = ("/proc/sys/kernel/apparmor_restrict_unprivileged_userns", "1\n");
        let release = "/proc/sys/kernel/osrelease";
        let machines: [(&[(&str, &str)], &str); 7] = [
            (&[apparmor], "AppArmor"),
            (&[apparmor, ("/.dockerenv", "")], "This is a container"),
            (&[(release, "4.4.0-19041-Microsoft\n")], "WSL 2"),
            (&[(release, "5.15.167.4-microsoft-standard-WSL2\n")], "Run the command with sudo"),
            (&[("/proc/sys/user/max_user_namespaces", "0\n")], "max_user_namespaces=10000"),
            (&[("/proc/sys/user/max_user_namespaces", "100\n")], "Run the command with sudo"),
            (&[("/proc/sys/kernel/unprivileged_userns_clone", "0\n")], "userns_clone=1"),
        ];
        for (files, fix) in machines {
            let found = advice(|path| Some(files.iter().find(|file| file.0 == path)?.1.into()));
            assert!(found.contains(fix), "{files:?}: {found}");
        }
    }
}
