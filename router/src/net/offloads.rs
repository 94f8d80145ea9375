//! Turns off an interface's offloads.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use anyhow::{Context, Result};
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use super::Namespace;
use crate::sys;

impl Namespace {
    /// Makes the interface send only frames within its MTU, with complete checksums.
    pub fn turn_offloads_off(&self, interface: &str) -> Result<()> {
        self.turn_segmentation_off(interface)?;
        // From linux/ethtool.h: ETHTOOL_SRXCSUM and STXCSUM.
        self.turn_off(interface, &[0x15, 0x17])
    }

    /// Makes the interface send only frames within its MTU, and coalesce none that it receives.
    pub fn turn_segmentation_off(&self, interface: &str) -> Result<()> {
        // ETHTOOL_STSO, SGSO and SGRO.
        self.turn_off(interface, &[0x1f, 0x24, 0x2c])
    }

    fn turn_off(&self, interface: &str, commands: &[u32]) -> Result<()> {
        self.ethtool(interface, |socket| {
            commands.iter().try_for_each(|&command| sys::ethtool_set(socket, interface, command, 0))
        })
    }

    /// Turns off the offloads that a packet socket at the other end cannot handle: GSO types that
    /// it cannot read, and SCTP's CRC, which the offload header would describe as an Internet
    /// checksum.
    pub(super) fn disable_unsupported_offloads(&self, interface: &str) -> Result<()> {
        let mut features = vec!["tx-sctp-segmentation", "tx-checksum-sctp"];
        let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        if !supports_udp_gso(&release) {
            features.push("tx-udp-segmentation");
        }
        self.ethtool(interface, |socket| sys::turn_features_off(socket, interface, &features))
    }

    fn ethtool(
        &self,
        interface: &str,
        request: impl FnOnce(BorrowedFd) -> io::Result<()> + Send,
    ) -> Result<()> {
        self.run(|| {
            let any =
                socket(AddressFamily::Inet, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
            Ok(request(any.as_fd())?)
        })
        .with_context(|| format!("cannot change the offloads of {interface}"))
    }
}

fn supports_udp_gso(release: &str) -> bool {
    let mut numbers =
        release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse::<u32>().ok());
    (numbers.next().flatten(), numbers.next().flatten()) >= (Some(6), Some(2))
}

#[cfg(test)]
mod tests {
    #[test]
    fn packet_sockets_read_udp_gso_from_linux_6_2() {
        let releases = ["", "5.15.0-91-generic", "6.1.0-40-amd64", "6.2.0", "6.12-rc1", "7.0.1"];
        assert_eq!(releases.map(super::supports_udp_gso), [false, false, false, true, true, true]);
    }
}
