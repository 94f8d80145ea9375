//! The system calls that have no safe wrapper, or none that works without allocating.
#![allow(unsafe_code)]

use std::io;
use std::mem::zeroed;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

use libc::{c_int, c_ulong};
use nix::errno::Errno;
use nix::sched::{CloneFlags, setns};
use nix::sys::signal::Signal;

/// A packet socket that receives nothing until it is bound.
pub fn packet_socket() -> io::Result<OwnedFd> {
    let kind = libc::SOCK_RAW | libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK;
    // SAFETY: the call takes no pointer.
    let socket = Errno::result(unsafe { libc::socket(libc::AF_PACKET, kind, 0) })?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(socket) })
}

pub fn set_option<T>(socket: BorrowedFd, level: c_int, name: c_int, value: &T) -> io::Result<()> {
    let (value, size) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the kernel reads `size` bytes, which is all of `value`.
    Errno::result(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value, size) })?;
    Ok(())
}

/// Makes a packet socket receive every frame that reaches the interface, whatever its address.
pub fn bind_promiscuously(socket: BorrowedFd, interface: u32) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
        sll_ifindex: interface as c_int,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    let size = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the kernel reads `size` bytes, which is all of `address`.
    Errno::result(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size) })?;
    let membership = libc::packet_mreq {
        mr_ifindex: interface as c_int,
        mr_type: libc::PACKET_MR_PROMISC as u16,
        mr_alen: 0,
        mr_address: [0; 8],
    };
    set_option(socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &membership)
}

/// How many frames the kernel has dropped at a full socket since the last call.
pub fn take_kernel_drops(socket: BorrowedFd) -> u32 {
    let mut counts = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
    let mut size = size_of_val(&counts) as libc::socklen_t;
    let (level, name) = (libc::SOL_PACKET, libc::PACKET_STATISTICS);
    // SAFETY: the kernel writes at most `size` bytes, which is all of `counts`.
    unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, (&raw mut counts).cast(), &mut size)
    };
    counts.tp_drops
}

/// The metadata of a received frame.
#[derive(Clone, Copy, Default)]
pub struct RecvMeta {
    /// Its full length, even if the buffer was shorter.
    pub length: usize,
    /// When it reached the interface, counted from the Unix epoch.
    pub timestamp: Option<std::time::Duration>,
    /// The outer VLAN tag, which the kernel strips from the frame.
    pub vlan_tag: Option<[u8; 4]>,
}

/// Room for a timestamp and a `tpacket_auxdata`, aligned for their headers.
type Control = [u64; 12];

/// Receives up to one frame into each of `buffers`, and returns how many it received.
pub fn receive<const N: usize>(
    socket: BorrowedFd,
    buffers: [&mut [u8]; N],
    metas: &mut [RecvMeta; N],
    flags: c_int,
) -> Result<usize, Errno> {
    let mut parts = buffers
        .map(|buffer| libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() });
    let mut controls = [Control::default(); N];
    // SAFETY: all zeros is a valid, empty message.
    let mut messages: [libc::mmsghdr; N] = unsafe { zeroed() };
    for ((message, part), control) in messages.iter_mut().zip(&mut parts).zip(&mut controls) {
        message.msg_hdr.msg_iov = part;
        message.msg_hdr.msg_iovlen = 1;
        message.msg_hdr.msg_control = control.as_mut_ptr().cast();
        message.msg_hdr.msg_controllen = size_of::<Control>() as _;
    }
    let (flags, no_timeout) = (flags | libc::MSG_TRUNC, std::ptr::null_mut());
    // SAFETY: each message points at buffers of the stated lengths, which outlive the call.
    let count = Errno::result(unsafe {
        libc::recvmmsg(socket.as_raw_fd(), messages.as_mut_ptr(), N as _, flags as _, no_timeout)
    })? as usize;
    for (meta, message) in metas.iter_mut().zip(&messages[..count]) {
        // SAFETY: the kernel has just filled in the message, and `controls` is alive.
        *meta = unsafe { read_meta(message) };
    }
    Ok(count)
}

/// # Safety
/// The control buffer of `message` must be alive, and as the kernel left it.
unsafe fn read_meta(message: &libc::mmsghdr) -> RecvMeta {
    let mut meta = RecvMeta { length: message.msg_len as usize, ..RecvMeta::default() };
    // SAFETY: the macros stay within the control buffer, which is large enough that nothing in it
    // is cut short, and each level and type has the data that packet(7) and socket(7) give it.
    unsafe {
        let mut next = libc::CMSG_FIRSTHDR(&message.msg_hdr);
        while let Some(control) = next.as_ref() {
            let data = libc::CMSG_DATA(next);
            match (control.cmsg_level, control.cmsg_type) {
                (libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS) => {
                    let time = data.cast::<libc::timespec>().read_unaligned();
                    meta.timestamp =
                        Some(std::time::Duration::new(time.tv_sec as u64, time.tv_nsec as u32));
                }
                (libc::SOL_PACKET, libc::PACKET_AUXDATA) => {
                    let extra = data.cast::<libc::tpacket_auxdata>().read_unaligned();
                    let tag = u32::from(extra.tp_vlan_tpid) << 16 | u32::from(extra.tp_vlan_tci);
                    let is_tagged = extra.tp_status & libc::TP_STATUS_VLAN_VALID != 0;
                    meta.vlan_tag = is_tagged.then_some(tag.to_be_bytes());
                }
                _ => {}
            }
            next = libc::CMSG_NXTHDR(&message.msg_hdr, next);
        }
    }
    meta
}

/// Sends up to `N` frames, each in two parts. Returns how many were sent before the first failure.
pub fn send<const N: usize>(socket: BorrowedFd, frames: &[[&[u8]; 2]]) -> Result<usize, Errno> {
    // SAFETY: all zeros is a valid, empty message or part.
    let (mut messages, mut parts): ([libc::mmsghdr; N], [[libc::iovec; 2]; N]) =
        unsafe { zeroed() };
    for ((message, parts), frame) in messages.iter_mut().zip(&mut parts).zip(frames) {
        *parts = frame.map(|part| libc::iovec {
            iov_base: part.as_ptr().cast_mut().cast(),
            iov_len: part.len(),
        });
        message.msg_hdr.msg_iov = parts.as_mut_ptr();
        message.msg_hdr.msg_iovlen = 2;
    }
    let count = frames.len().min(N);
    // SAFETY: the first `count` messages point at slices that outlive the call, and are only read.
    let sent = unsafe { libc::sendmmsg(socket.as_raw_fd(), messages.as_mut_ptr(), count as _, 0) };
    Ok(Errno::result(sent)? as usize)
}

/// Runs one of the ethtool commands that set a single value, through any `socket`.
pub fn ethtool_set(
    socket: BorrowedFd,
    interface: &str,
    command: u32,
    value: u32,
) -> io::Result<()> {
    // SAFETY: this is a `struct ethtool_value`, which is what such commands read.
    unsafe { ethtool(socket, interface, &mut [command, value]) }
}

/// Runs an `ethtool` command that reads whether a feature is on.
pub fn ethtool_get(socket: BorrowedFd, interface: &str, command: u32) -> io::Result<bool> {
    let mut words = [command, 0];
    // SAFETY: this is a `struct ethtool_value`, which is what such commands write.
    unsafe { ethtool(socket, interface, &mut words) }?;
    Ok(words[1] != 0)
}

/// # Safety
/// `words` must hold all that the command in the first of them reads and writes.
unsafe fn ethtool(socket: BorrowedFd, interface: &str, words: &mut [u32]) -> io::Result<()> {
    // SAFETY: all zeros is a valid request, with an empty name.
    let mut request: libc::ifreq = unsafe { zeroed() };
    for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()) {
        *to = from as libc::c_char;
    }
    request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
    // SAFETY: the request points at `words`, whose size the caller guarantees.
    Errno::result(unsafe {
        libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request)
    })?;
    Ok(())
}

/// Asks for `SCHED_FIFO` at `priority` for this thread, and returns whether it runs in real time.
/// The router uses priority 2. A policy that the user chose, as with `chrt`, is left alone.
pub fn hurry_this_thread(priority: u32) -> bool {
    let set = |policy: c_int, sched_priority, sched_runtime| {
        let attributes = libc::sched_attr {
            size: size_of::<libc::sched_attr>() as u32,
            sched_policy: policy as u32,
            sched_flags: 0,
            sched_nice: 0,
            sched_priority,
            sched_runtime,
            sched_deadline: 0,
            sched_period: 0,
        };
        // SAFETY: the kernel reads `attributes.size` bytes, which is all of it.
        unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) == 0 }
    };
    // SAFETY: the call takes no pointer.
    match unsafe { libc::sched_getscheduler(0) } {
        libc::SCHED_OTHER if set(libc::SCHED_FIFO, priority, 0) => true,
        libc::SCHED_OTHER => {
            // Since Linux 6.12 a thread with a short time slice is scheduled sooner, and this needs
            // no privilege.
            set(libc::SCHED_OTHER, 0, 500_000);
            false
        }
        policy => matches!(policy, libc::SCHED_FIFO | libc::SCHED_RR),
    }
}

/// The effective, permitted and inheritable sets of capabilities 0 to 31, then of 32 to 63.
type Capabilities = [[u32; 3]; 2];

fn capability_call(call: libc::c_long, sets: &mut Capabilities) -> io::Result<()> {
    const VERSION_3: u32 = 0x2008_0522;
    let mut header = [VERSION_3, 0];
    // SAFETY: version 3 takes this header and two sets of three words.
    Errno::result(unsafe { libc::syscall(call, header.as_mut_ptr(), sets.as_mut_ptr()) })?;
    Ok(())
}

pub fn has_capabilities(wanted: &[u32]) -> bool {
    let mut sets = Capabilities::default();
    capability_call(libc::SYS_capget, &mut sets).is_ok()
        && wanted.iter().all(|capability| sets[0][0] & 1 << capability != 0)
}

/// Lets the programs that this thread executes keep the given capabilities.
pub fn raise_ambient_capabilities(capabilities: &[u32]) -> io::Result<()> {
    let mut sets = Capabilities::default();
    capability_call(libc::SYS_capget, &mut sets)?;
    for &capability in capabilities {
        sets[0][2] |= 1 << capability;
        capability_call(libc::SYS_capset, &mut sets)?;
        let (raise, none) = (libc::PR_CAP_AMBIENT_RAISE as c_ulong, 0 as c_ulong);
        // SAFETY: the call takes no pointer.
        Errno::result(unsafe {
            libc::prctl(libc::PR_CAP_AMBIENT, raise, c_ulong::from(capability), none, none)
        })?;
    }
    Ok(())
}

/// Makes `command` start in the network `namespace`, and be killed when its parent ends.
pub fn start_in(command: &mut Command, namespace: Arc<OwnedFd>) {
    let parent = nix::unistd::getpid();
    let enter = move || {
        setns(&namespace, CloneFlags::CLONE_NEWNET)?;
        nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
        if nix::unistd::getppid() == parent { Ok(()) } else { Err(Errno::ESRCH.into()) }
    };
    // SAFETY: the closure makes plain system calls: it neither allocates nor locks.
    unsafe { command.pre_exec(enter) };
}

/// Turns off those of an interface's features that have these `names` in `ethtool -k`.
pub fn turn_features_off(socket: BorrowedFd, interface: &str, names: &[&str]) -> io::Result<()> {
    // From linux/ethtool.h. Features have no fixed numbers, and come in blocks of 32.
    const GET_FEATURES: u32 = 0x3a;
    const SET_FEATURES: u32 = 0x3b;
    const GET_STRINGS: u32 = 0x1b;
    const FEATURE_NAMES: u32 = 4;
    const WORDS_IN_NAME: usize = 8;

    let mut count = [GET_FEATURES, 0];
    // SAFETY: asked for no blocks, the kernel only says how many it has.
    unsafe { ethtool(socket, interface, &mut count) }?;
    let blocks = count[1] as usize;
    let mut strings = vec![GET_STRINGS, FEATURE_NAMES, 0];
    strings.resize(3 + blocks * 32 * WORDS_IN_NAME, 0);
    // SAFETY: there is room for the name of every feature in every block.
    unsafe { ethtool(socket, interface, &mut strings) }?;
    // Each block has a word of features to change, and one of their new values.
    let mut change = vec![SET_FEATURES, count[1]];
    change.resize(2 + blocks * 2, 0);
    for (feature, words) in strings[3..].chunks(WORDS_IN_NAME).enumerate() {
        let name = words.iter().flat_map(|word| word.to_ne_bytes()).take_while(|&byte| byte != 0);
        if names.iter().any(|wanted| name.clone().eq(wanted.bytes())) {
            change[2 + feature / 32 * 2] |= 1 << (feature % 32);
        }
    }
    // SAFETY: the request holds as many blocks as it says.
    unsafe { ethtool(socket, interface, &mut change) }
}
