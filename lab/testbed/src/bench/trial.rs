//! The settings of one benchmark run, which are the same for every emulator.

use anyhow::Result;
use fairshare_units::{Duration, Rate};

use super::load::Load;

pub const FULL_PACKET: u64 = 1500;

/// Those of the veths.
#[derive(Clone, Copy)]
pub enum Offloads {
    All,
    ChecksumsOnly,
    None,
}

/// A link, and the traffic to send over it.
#[derive(Clone, Copy)]
pub struct Trial {
    pub rate: Option<Rate>,
    pub delay: Duration,
    pub offloads: Offloads,
    /// Our router's queue discipline. The peers have only DropTail.
    pub queue: &'static str,
    /// At the link's rate.
    pub buffer: Duration,
    pub load: Load,
}

impl Trial {
    pub fn buffer_packets(&self, rate: Rate) -> u64 {
        (rate.bytes_in(self.buffer).get() / FULL_PACKET).max(32)
    }

    /// The receiver's and the sender's command lines. The caller appends the sender's destination.
    pub fn commands(&self) -> Result<[Vec<String>; 2]> {
        let mut receiver = fairshare_measure::program::command()?;
        receiver.extend(["bench".into(), "--load".into(), serde_json::to_string(&self.load)?]);
        Ok([receiver.clone(), [&receiver[..], &["--to".into()]].concat()])
    }
}
