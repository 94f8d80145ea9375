//! The settings of one benchmark run, which are the same for every emulator.

use anyhow::Result;
use fairshare_units::{Duration, Rate};

use super::load::Load;

pub const FULL_PACKET: u64 = 1500;

/// A link, and the traffic to send over it.
#[derive(Clone, Copy)]
pub struct Trial {
    pub rate: Option<Rate>,
    pub delay: Duration,
    pub offloads: bool,
    pub load: Load,
}

impl Trial {
    /// 50 ms at the link rate, so that the queue does not drain while the sender waits for a core.
    pub fn buffer_packets(rate: Rate) -> u64 {
        (rate.bytes_in(Duration::from_millis(50)).get() / FULL_PACKET).max(32)
    }

    /// The receiver's and the sender's command lines. The caller appends the sender's destination.
    pub fn commands(&self) -> Result<[Vec<String>; 2]> {
        let mut receiver = fairshare_measure::program::command()?;
        receiver.extend(["bench".into(), "--load".into(), serde_json::to_string(&self.load)?]);
        Ok([receiver.clone(), [&receiver[..], &["--to".into()]].concat()])
    }
}
