//! The usual network: two hosts, with room for a router between them.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

use anyhow::Result;
use fairshare_units::{Code, Diagnostic};

use super::{Namespace, veth};
use crate::forward::{Config, Router};

/// ```text
/// sender [eth0]───[a] router [b]───[eth0] receiver
/// ```
/// The hosts share a subnet, and nothing passes until something joins `a` and `b`.
#[derive(Clone, Debug)]
pub struct Line {
    pub sender: Namespace,
    pub router: Namespace,
    pub receiver: Namespace,
    /// Why the hosts' TCP is as the machine left it, if it is.
    tcp_refusal: Option<String>,
}

impl Line {
    pub const HOST_INTERFACE: &str = "eth0";
    pub const A: &str = "a";
    pub const B: &str = "b";
    // These ranges are set aside for benchmarks (RFC 2544) and for local use (RFC 4193).
    pub const SENDER_V4: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
    pub const RECEIVER_V4: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 2);
    pub const SENDER_V6: Ipv6Addr = Ipv6Addr::new(0xfd00, 0xfa, 0, 0, 0, 0, 0, 1);
    pub const RECEIVER_V6: Ipv6Addr = Ipv6Addr::new(0xfd00, 0xfa, 0, 0, 0, 0, 0, 2);
    pub const SENDER_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
    pub const RECEIVER_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];

    /// The hosts know each other's MAC addresses, and their TCP asks for ECN and has room for any
    /// window, unless [`Self::tcp_warning`] says otherwise.
    pub fn new() -> Result<Self> {
        let (sender, receiver) = (Namespace::new()?, Namespace::new()?);
        let set_up = sender.set_up_tcp().and_then(|()| receiver.set_up_tcp());
        let tcp_refusal = set_up.err().map(|error| format!("{error:#}"));
        let line = Self { sender, router: Namespace::new()?, receiver, tcp_refusal };
        veth((&line.sender, Self::HOST_INTERFACE), (&line.router, Self::A))?;
        veth((&line.receiver, Self::HOST_INTERFACE), (&line.router, Self::B))?;
        let sender = (Self::SENDER_MAC, Self::SENDER_V4, Self::SENDER_V6);
        let receiver = (Self::RECEIVER_MAC, Self::RECEIVER_V4, Self::RECEIVER_V6);
        set_up_host(&line.sender, sender, receiver)?;
        set_up_host(&line.receiver, receiver, sender)?;
        Ok(line)
    }

    /// For whoever runs TCP between the hosts, if it could not be set up.
    pub fn tcp_warning(&self) -> Option<Diagnostic> {
        self.tcp_refusal.as_ref().map(|why| {
            Code::SysctlRefused.with(format!(
                "the hosts' TCP keeps the machine's settings, so it may not ask for ECN, and its \
                 buffers may cap its rate ({why}); make /proc/sys writable, in Docker with \
                 `--privileged`"
            ))
        })
    }

    /// Starts our router between `a` and `b`.
    pub fn start_router(&self, config: Config) -> Result<Router> {
        self.router.run(|| Router::start(Self::A, Self::B, config))
    }

    pub fn turn_offloads_off(&self) -> Result<()> {
        self.ends().iter().try_for_each(|(namespace, name)| namespace.turn_offloads_off(name))
    }

    pub fn set_mtu(&self, mtu: u32) -> Result<()> {
        self.ends().iter().try_for_each(|(namespace, name)| namespace.set_mtu(name, mtu))
    }

    fn ends(&self) -> [super::End<'_>; 4] {
        [
            (&self.sender, Self::HOST_INTERFACE),
            (&self.router, Self::A),
            (&self.router, Self::B),
            (&self.receiver, Self::HOST_INTERFACE),
        ]
    }
}

type Addresses = ([u8; 6], Ipv4Addr, Ipv6Addr);

pub(super) fn set_up_host(host: &Namespace, own: Addresses, peer: Addresses) -> Result<()> {
    let ((mac, v4, v6), (peer_mac, peer_v4, peer_v6)) = (own, peer);
    host.set_mac(Line::HOST_INTERFACE, mac)?;
    host.send_only_readable_frames(Line::HOST_INTERFACE)?;
    host.add_address(Line::HOST_INTERFACE, v4.into(), 24)?;
    host.add_neighbour(Line::HOST_INTERFACE, peer_v4.into(), peer_mac)?;
    let has_ipv6 = host.run(|| {
        let switch = Path::new("/proc/sys/net/ipv6/conf/default/disable_ipv6");
        Ok(std::fs::read_to_string(switch).is_ok_and(|disabled| disabled.trim() == "0"))
    })?;
    if has_ipv6 {
        host.add_address(Line::HOST_INTERFACE, v6.into(), 64)?;
        host.add_neighbour(Line::HOST_INTERFACE, peer_v6.into(), peer_mac)?;
    }
    Ok(())
}
