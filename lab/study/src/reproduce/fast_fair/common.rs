//! What the parts of this experiment share.

use crate::reproduce::harness::Variant;

pub(super) const SLOWER_LINK: Variant = ("10 Mbit/s", &["link.rate=10Mbit", "link.buffer=1bdp"]);
pub(super) const GENTLE_START: Variant =
    ("slow start from 2 to 20 packets", &["flow.initial_window=2", "flow.threshold=20"]);

pub(super) const TCP_FS: &str = "egcn/tcp-fs";
pub(super) const TCP_F: &str = "egcn/tcp-f";
pub(super) const RED: &str = "red/reno";
