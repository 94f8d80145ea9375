//! Receives UDP datagrams with the kernel's timestamp, which does not depend on when they are read.

use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, SocketAddrV4};
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg};
use nix::sys::time::TimeSpec;

/// Returns the source and the arrival time, without blocking. The socket needs `SO_TIMESTAMPNS`.
pub fn receive(socket: &impl AsRawFd, payload: &mut [u8]) -> io::Result<(SocketAddr, SystemTime)> {
    let (mut parts, mut control) = ([IoSliceMut::new(payload)], nix::cmsg_space!(TimeSpec));
    let (fd, flags) = (socket.as_raw_fd(), MsgFlags::MSG_DONTWAIT);
    let message = recvmsg::<SockaddrIn>(fd, &mut parts, Some(&mut control), flags)?;
    let arrived = message.cmsgs()?.find_map(|control| match control {
        ControlMessageOwned::ScmTimestampns(stamp) => Some(UNIX_EPOCH + Duration::from(stamp)),
        _ => None,
    });
    let (from, arrived) = message.address.zip(arrived).ok_or(io::ErrorKind::InvalidData)?;
    Ok((SocketAddrV4::from(from).into(), arrived))
}
