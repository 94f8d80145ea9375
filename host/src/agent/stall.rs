//! Logs when a flow stalls, and when it recovers.

use std::time::Duration;

use tracing::{info, warn};

/// Longer than a first RTO takes to repair a loss.
const MIN_STALL: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct StallLog {
    is_stalled: bool,
}

impl StallLog {
    /// `silence` is how long the flow has been waiting for an ACK.
    pub fn update(&mut self, silence: Duration, rtt: Duration) {
        let is_stalled = silence > MIN_STALL.max(4 * rtt);
        match (std::mem::replace(&mut self.is_stalled, is_stalled), is_stalled) {
            (false, true) => warn!("stalled: no answer for {silence:.1?}"),
            (true, false) => info!("no longer stalled"),
            _ => {}
        }
    }
}
