//! A router started by `ip netns exec` has its own loopback interface, which the user's browser
//! cannot reach.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use fairshare_router::net::Namespace;

use crate::server::{Listen, Server};

impl Server {
    /// Like [`Server::open`], but under `ip netns exec` it also listens in the caller's namespace.
    pub fn bind_for_router(listen: Listen) -> Result<Self> {
        let entered = callers_namespace().and_then(|path| Namespace::open(path).ok());
        let Some(outside) = entered.filter(|namespace| namespace.run(|| Ok(())).is_ok()) else {
            return Self::open(listen);
        };
        let mut server = outside.run(|| Self::open(listen))?;
        server.listen_here_too();
        Ok(server)
    }
}

/// If we run in a named network namespace, that of the nearest ancestor process outside it.
fn callers_namespace() -> Option<PathBuf> {
    let identity =
        |path: &Path| path.metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()));
    let own = identity("/proc/self/ns/net".as_ref())?;
    fs::read_dir("/run/netns")
        .ok()?
        .flatten()
        .find(|entry| identity(&entry.path()) == Some(own))?;
    let parent = |pid: &u32| {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
        status.lines().find_map(|line| line.strip_prefix("PPid:")?.trim().parse().ok())
    };
    let ancestors = std::iter::successors(Some(std::process::id()), parent);
    let mut paths = ancestors.map(|pid| PathBuf::from(format!("/proc/{pid}/ns/net")));
    paths.find(|path| identity(path).is_some_and(|other| other != own))
}
