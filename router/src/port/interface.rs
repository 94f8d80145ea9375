//! The state of an interface in the calling thread's namespace.

use std::time::{Duration, Instant};

use crate::netlink::Link;

/// Why an interface cannot carry frames, with the fix.
pub fn why_down(name: &str) -> Option<String> {
    let link = Link::named(name)?;
    if !link.has(libc::IFF_UP) {
        return Some(format!("{name} is down (`ip link set dev {name} up`)"));
    }
    (!link.has(libc::IFF_LOWER_UP))
        .then(|| format!("{name} has no carrier (bring its other end up)"))
}

/// Linux detects a new carrier asynchronously, and drops what is sent until then. Newer kernels
/// detect it as soon as they are queried.
pub fn wait_until_running(name: &str) {
    let deadline = Instant::now() + Duration::from_secs(2);
    let is_pending = |link: Link| !link.has(libc::IFF_RUNNING);
    while Link::named(name).is_some_and(is_pending) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Whether these are the two ends of one veth pair.
pub fn are_peers(a: &str, b: &str) -> bool {
    let both = Link::named(a).zip(Link::named(b));
    both.is_some_and(|(a, b)| a.peer == Some(b.index) && b.peer == Some(a.index))
}

/// Whether the interface has no qdisc, so that frames leave at once.
pub fn has_no_queue(name: &str) -> bool {
    Link::named(name).is_some_and(|link| link.has_no_queue)
}
