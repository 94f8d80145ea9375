//! The packet socket underneath every kind of port.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use anyhow::{Context, Result, anyhow};
use fairshare_units::InputError;
use libc::{SOL_PACKET, SOL_SOCKET, c_int};
use nix::sys::socket::{LinkAddr, getsockname, getsockopt, sockopt};
use pnet_datalink::NetworkInterface;

use super::interface::has_no_queue;
use crate::sys;

/// Holds what arrives while the router is stalled: a quarter of a second at 1 Gbit/s.
const BUFFER_BYTES: c_int = 32 << 20;

/// A socket that receives every frame that arrives at one interface.
pub struct Socket {
    descriptor: OwnedFd,
    pub interface: NetworkInterface,
}

impl Socket {
    pub fn open(name: &str) -> Result<Self> {
        let interface = find(name)?;
        let descriptor = sys::packet_socket().map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => anyhow!(
                "no permission to read the raw frames of {name}. Run the command with sudo, or grant \
                 it once with `sudo setcap cap_net_raw,cap_net_admin+ep` on the program. \
                 `fairshare shell` needs neither"
            ),
            _ => anyhow!(error).context("cannot open a packet socket"),
        })?;
        prepare(descriptor.as_fd(), interface.index)
            .with_context(|| format!("cannot listen on {name}"))?;
        let bytes = getsockopt(&descriptor, sockopt::RcvBuf).ok();
        tracing::debug!(interface = name, bytes, "receive buffer");
        let socket = Self { descriptor, interface };
        if socket.address().is_some_and(|address| address.hatype() != libc::ARPHRD_ETHER) {
            let cause = format!("{name} is not an Ethernet interface");
            return Err(InputError::new(cause, "name a veth, a tap or a network card").into());
        }
        Ok(socket)
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { descriptor: self.descriptor.try_clone()?, interface: self.interface.clone() })
    }

    /// How many frames the kernel has dropped at this socket since the last call.
    pub fn take_kernel_drops(&self) -> u64 {
        sys::take_kernel_drops(self.as_fd()).into()
    }

    /// Whether Linux segments a GSO packet sent here before anything can queue, drop or capture it.
    /// It has to on an interface without TCP segmentation offload.
    pub fn segments_immediately(&self) -> bool {
        const ETHTOOL_GTSO: u32 = 0x1e;
        self.lacks(ETHTOOL_GTSO) && has_no_queue(&self.interface.name)
    }

    /// Whether Linux completes the partial checksum of a frame sent here.
    pub fn completes_checksums(&self) -> bool {
        const ETHTOOL_GTXCSUM: u32 = 0x16;
        self.lacks(ETHTOOL_GTXCSUM)
    }

    fn lacks(&self, offload: u32) -> bool {
        matches!(sys::ethtool_get(self.as_fd(), &self.interface.name, offload), Ok(false))
    }

    /// Whether the interface was deleted. One that is only down may come back.
    pub fn is_deleted(&self) -> bool {
        self.address().is_none_or(|address| address.ifindex() != self.interface.index as usize)
    }

    fn address(&self) -> Option<LinkAddr> {
        let address: nix::sys::socket::SockaddrStorage =
            getsockname(self.descriptor.as_raw_fd()).ok()?;
        address.as_link_addr().copied()
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.descriptor.as_fd()
    }
}

fn find(name: &str) -> Result<NetworkInterface, InputError> {
    let interfaces = pnet_datalink::interfaces();
    interfaces.iter().find(|interface| interface.name == name).cloned().ok_or_else(|| {
        let names: Vec<&str> = interfaces
            .iter()
            .filter(|interface| !interface.is_loopback())
            .map(|interface| interface.name.as_str())
            .collect();
        if names.is_empty() {
            let fix = "make it with `ip link add`, or let `fairshare shell` build a network";
            return InputError::new(format!("unknown interface `{name}`"), fix);
        }
        InputError::unknown("interface", name, names)
    })
}

fn prepare(socket: BorrowedFd, interface: u32) -> io::Result<()> {
    let set = |level, name, value: c_int| sys::set_option(socket, level, name, &value);
    set(SOL_PACKET, libc::PACKET_VNET_HDR, 1)?;
    set(SOL_PACKET, libc::PACKET_AUXDATA, 1)?;
    set(SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, 1)?;
    set(SOL_SOCKET, libc::SO_TIMESTAMPNS, 1)?;
    for (forced, capped) in
        [(libc::SO_RCVBUFFORCE, libc::SO_RCVBUF), (libc::SO_SNDBUFFORCE, libc::SO_SNDBUF)]
    {
        // Only root may exceed `net.core.rmem_max` and `wmem_max`.
        set(SOL_SOCKET, forced, BUFFER_BYTES).or_else(|_| set(SOL_SOCKET, capped, BUFFER_BYTES))?;
    }
    sys::bind_promiscuously(socket, interface)
}
