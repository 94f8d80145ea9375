//! Network namespaces and veth topologies, built without root, `ip` or `ethtool`.
//!
//! A namespace has no name and is held only by a file descriptor, so the kernel removes it and its
//! interfaces however the process ends. Nothing here can reach the machine's own network.

mod extra_hosts;
mod host;
mod interface;
mod namespace;
mod offloads;
mod privilege;
mod topology;

pub use crate::sys::hurry_this_thread;
pub use extra_hosts::{ExtraHosts, Host};
pub use interface::{End, veth};
pub use namespace::Namespace;
pub use privilege::gain_privileges;
pub use topology::VethTopology;
