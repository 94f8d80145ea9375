//! What `send` measures.

use std::time::Duration;

use fairshare_host::agent::SenderState;
use fairshare_host::agent::quic::Totals;

/// A flow at one moment.
pub struct Sample {
    /// Counted from 1.
    pub flow: usize,
    pub time: Duration,
    /// Equal to `time`, unless the receiver was lost: then it ends at the last ACK.
    pub duration: Duration,
    pub sample: SenderState,
    pub totals: Totals,
    /// IP bits per second acknowledged since the flow's previous sample.
    pub throughput: f64,
    pub complete: bool,
}

pub struct Outcome {
    /// The last sample of each flow that connected.
    pub flows: Vec<Sample>,
    pub ended_early: bool,
    /// The CPU load of the sending thread, as a fraction of a core.
    pub load: Option<f64>,
    /// What ended the flows early, after some had run.
    pub failure: Option<anyhow::Error>,
}

/// Bits per second.
pub fn rate(bytes: u64, span: Duration) -> f64 {
    bytes as f64 * 8.0 / span.as_secs_f64().max(1e-9)
}
