//! More hosts at the two ends of a [`VethTopology`], in pairs that have their own addresses and ports.

use std::net::{Ipv4Addr, Ipv6Addr};

use anyhow::Result;

use super::topology::{mac, set_up_host};
use super::{Namespace, VethTopology, veth};
use crate::forward::{Config, Router};

/// For each side: the topology's interface, the bridge that it joins, and the two ends of the veth
/// pair from that bridge to the router.
const SIDES: [[&str; 4]; 2] = [
    [VethTopology::A, "bridge-a", "up-a", "all-a"],
    [VethTopology::B, "bridge-b", "up-b", "all-b"],
];

/// ```text
/// sender        ─┬─ bridge ── router ── bridge ─┬─ receiver
/// extra senders ─┘                              └─ extra receivers
/// ```
pub struct ExtraHosts {
    router: Namespace,
    mtu: u32,
}

pub struct Host {
    pub namespace: Namespace,
    pub v4: Ipv4Addr,
    pub v6: Ipv6Addr,
    router: Namespace,
    bridge: &'static str,
    /// The end of its veth pair that attaches to the bridge.
    port: String,
}

impl ExtraHosts {
    /// `mtu` must be that of the `topology`.
    pub fn new(topology: &VethTopology, mtu: u32) -> Result<Self> {
        let router = &topology.router;
        for [host_side, bridge, uplink, router_side] in SIDES {
            veth((router, uplink), (router, router_side))?;
            [uplink, router_side].iter().try_for_each(|name| router.set_mtu(name, mtu))?;
            router.add_bridge(bridge, &[host_side, uplink])?;
        }
        Ok(Self { router: router.clone(), mtu })
    }

    /// The MAC addresses of the sender and the receiver of a `pair`, counted from 1.
    pub fn macs(pair: u8) -> [[u8; 6]; 2] {
        [0, 1].map(|side| mac(pair, side))
    }

    /// Creates a sender and a receiver, which are not yet attached to the bridges.
    pub fn add_pair(&self, pair: u8) -> Result<[Host; 2]> {
        let host = |side: usize| {
            let (namespace, port) = (Namespace::new()?, format!("{}{pair}", SIDES[side][0]));
            // If this fails it failed for the topology too, which warns of it.
            let _ = namespace.set_up_tcp();
            veth((&self.router, &port), (&namespace, VethTopology::HOST_INTERFACE))?;
            self.router.set_mtu(&port, self.mtu)?;
            namespace.set_mtu(VethTopology::HOST_INTERFACE, self.mtu)?;
            let (v4, v6) = set_up_host(&namespace, pair, side as u8)?;
            let (router, bridge) = (self.router.clone(), SIDES[side][1]);
            anyhow::Ok(Host { namespace, v4, v6, router, bridge, port })
        };
        Ok([host(0)?, host(1)?])
    }

    /// Starts the router between the bridges.
    pub fn start_router(&self, config: Config) -> Result<Router> {
        self.router.run(|| Router::start(SIDES[0][3], SIDES[1][3], config))
    }
}

impl Host {
    /// Attaches the host to its bridge, or detaches it. A detached host keeps its embedding, and
    /// everything that it sends is lost.
    pub fn plug_in(&self, attached: bool) -> Result<()> {
        self.router.set_bridge(&self.port, attached.then_some(self.bridge))
    }
}
