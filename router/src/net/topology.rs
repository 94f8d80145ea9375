//! The standard topology: two hosts, each connected by a veth pair to the router's namespace.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

use anyhow::Result;
use fairshare_units::{Code, Diagnostic};

use super::{Namespace, veth};
use crate::forward::{Config, Router};

/// ```text
/// sender [eth0]───[a] router [b]───[eth0] receiver
/// ```
/// The hosts share a subnet. Nothing passes until a router or a bridge connects `a` and `b`.
#[derive(Clone, Debug)]
pub struct VethTopology {
    pub sender: Namespace,
    pub router: Namespace,
    pub receiver: Namespace,
    /// Why the hosts' TCP sysctls could not be set, if so.
    tcp_sysctl_error: Option<String>,
}

impl VethTopology {
    pub const HOST_INTERFACE: &str = "eth0";
    pub const A: &str = "a";
    pub const B: &str = "b";
    pub const SENDER_MAC: [u8; 6] = mac(0, 0);
    pub const SENDER_V4: Ipv4Addr = ipv4(0, 0);
    pub const RECEIVER_V4: Ipv4Addr = ipv4(0, 1);
    pub const SENDER_V6: Ipv6Addr = ipv6(0, 0);
    pub const RECEIVER_V6: Ipv6Addr = ipv6(0, 1);

    /// The hosts have static neighbour entries for each other. Their TCP negotiates ECN and has
    /// buffers for any window, unless [`Self::tcp_warning`] says otherwise.
    pub fn new() -> Result<Self> {
        let (sender, receiver) = (Namespace::new()?, Namespace::new()?);
        let set_up = sender.set_up_tcp().and_then(|()| receiver.set_up_tcp());
        let tcp_sysctl_error = set_up.err().map(|error| format!("{error:#}"));
        let topology = Self { sender, router: Namespace::new()?, receiver, tcp_sysctl_error };
        veth((&topology.sender, Self::HOST_INTERFACE), (&topology.router, Self::A))?;
        veth((&topology.receiver, Self::HOST_INTERFACE), (&topology.router, Self::B))?;
        set_up_host(&topology.sender, 0, 0)?;
        set_up_host(&topology.receiver, 0, 1)?;
        Ok(topology)
    }

    /// A warning for callers that run TCP between the hosts, if its sysctls could not be set.
    pub fn tcp_warning(&self) -> Option<Diagnostic> {
        self.tcp_sysctl_error.as_ref().map(|why| {
            Code::SysctlRefused.with(format!(
                "the hosts' TCP keeps the machine's settings, so it may not ask for ECN, and its \
                 buffers may cap its rate ({why}); make /proc/sys writable, in Docker with \
                 `--privileged`"
            ))
        })
    }

    /// Lets the sender's sockets bind to any address of a network, so that they look like many hosts.
    pub fn add_sender_network(&self, network: Ipv4Addr, prefix: u8) -> Result<()> {
        // On the loopback interface, every address of the prefix is local.
        self.sender.add_address("lo", network.into(), prefix)?;
        self.receiver.add_route(network, prefix, Self::SENDER_V4)
    }

    /// Starts the router between `a` and `b`.
    pub fn start_router(&self, config: Config) -> Result<Router> {
        self.router.run(|| Router::start(Self::A, Self::B, config))
    }

    pub fn turn_offloads_off(&self) -> Result<()> {
        self.ends().iter().try_for_each(|(namespace, name)| namespace.turn_offloads_off(name))
    }

    pub fn turn_segmentation_off(&self) -> Result<()> {
        self.ends().iter().try_for_each(|(namespace, name)| namespace.turn_segmentation_off(name))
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

/// The address of a host: `side` is 0 for the sender of a `pair`, and 1 for its receiver.
pub(super) const fn mac(pair: u8, side: u8) -> [u8; 6] {
    [2, 0, 0, 0, pair, 1 + side]
}

/// In the range reserved for benchmarks (RFC 2544).
const fn ipv4(pair: u8, side: u8) -> Ipv4Addr {
    Ipv4Addr::new(198, 18, pair, 1 + side)
}

/// A unique local address (RFC 4193).
const fn ipv6(pair: u8, side: u8) -> Ipv6Addr {
    Ipv6Addr::new(0xfd00, 0xfa, 0, pair as u16, 0, 0, 0, 1 + side as u16)
}

/// Gives a host its addresses, which it returns, and neighbour entries for its peer.
pub(super) fn set_up_host(host: &Namespace, pair: u8, side: u8) -> Result<(Ipv4Addr, Ipv6Addr)> {
    let (v4, v6, peer) = (ipv4(pair, side), ipv6(pair, side), 1 - side);
    host.set_mac(VethTopology::HOST_INTERFACE, mac(pair, side))?;
    host.disable_unsupported_offloads(VethTopology::HOST_INTERFACE)?;
    host.add_address(VethTopology::HOST_INTERFACE, v4.into(), 24)?;
    host.add_neighbour(VethTopology::HOST_INTERFACE, ipv4(pair, peer).into(), mac(pair, peer))?;
    let has_ipv6 = host.run(|| {
        let sysctl = Path::new("/proc/sys/net/ipv6/conf/default/disable_ipv6");
        Ok(std::fs::read_to_string(sysctl).is_ok_and(|disabled| disabled.trim() == "0"))
    })?;
    if has_ipv6 {
        host.add_address(VethTopology::HOST_INTERFACE, v6.into(), 64)?;
        host.add_neighbour(VethTopology::HOST_INTERFACE, ipv6(pair, peer).into(), mac(pair, peer))?;
    }
    Ok((v4, v6))
}
