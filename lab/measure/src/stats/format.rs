//! The lines of a statistics file. The field names are the file format.

use std::collections::BTreeMap;

use fairshare_units::{Code, Diagnostic};
use serde::{Deserialize, Serialize};

use crate::recording::QueueDelay;

pub const FORMAT: u32 = 1;
pub const KIND: &str = "stats";

/// A file holds one `Start`, the intervals in order with any warnings among them, and one `End`
/// unless the router was killed.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum StatsLine {
    Start {
        /// Absent in 0.1.0.
        kind: Option<String>,
        format: u32,
        #[serde(flatten)]
        start: Start,
    },
    Interval(Interval),
    /// Written immediately, so that it survives if the router is killed.
    Warning {
        /// Absent before 0.3.0.
        code: Option<Code>,
        text: String,
    },
    End(End),
    /// A line type of a later version.
    #[serde(other)]
    Unknown,
}

/// The router's settings.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Start {
    pub version: String,
    /// Distinguishes builds of the same version.
    pub build: Option<String>,
    /// Time zero, in seconds since the Unix epoch.
    pub unix_time_s: f64,
    /// The first link's queue and buffer.
    pub queue: Option<String>,
    pub buffer_packets: Option<u32>,
    pub links: Vec<LinkStart>,
    pub longest_rtt_ms: f64,
    pub seed: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LinkStart {
    pub name: String,
    /// None on a link with no rate limit.
    pub queue: Option<String>,
    pub buffer_packets: Option<u32>,
    pub policed_bps: Option<u64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Interval {
    pub from_s: f64,
    pub to_s: f64,
    #[serde(flatten)]
    pub first_link: LinkInterval,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub other_links: Vec<LinkInterval>,
}

impl Interval {
    /// In the order of [`Start::links`].
    pub fn links(&self) -> impl Iterator<Item = &LinkInterval> {
        std::iter::once(&self.first_link).chain(&self.other_links)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LinkInterval {
    pub capacity_bps: Option<f64>,
    #[serde(flatten)]
    pub traffic: Traffic,
    /// Packets lost at random after the queue.
    pub losses: u64,
    pub max_queue_delay_ms: Option<f64>,
    /// At the start of the interval, as are the discipline's `gauges`.
    pub queue_packets: Option<u32>,
    pub gauges: BTreeMap<String, f64>,
    /// The largest first.
    pub flows: Vec<Flow>,
    /// Packets, sent or dropped, of the flows that did not fit in `flows`. Absent in 0.1.0.
    pub unlisted_packets: Option<u64>,
}

/// The departures, marks and drops of one interval.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Traffic {
    pub throughput_bps: f64,
    pub packets: u64,
    pub bytes: u64,
    pub marks: u64,
    pub drops: u64,
    pub mean_queue_delay_ms: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Flow {
    pub flow: String,
    /// How many links it crosses before this one.
    pub hop: usize,
    #[serde(flatten)]
    pub traffic: Traffic,
    /// The time in seconds, the marks and the drops of each burst of signals.
    pub signals: Vec<(f64, u64, u64)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct End {
    /// Over all packets of the run, on the first link and on the others.
    pub queue_delay_ms: QueueDelay,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub other_links: Vec<QueueDelay>,
    /// All of the run's warnings, including those that have their own lines.
    pub warnings: Vec<String>,
    pub diagnostics: Vec<Diagnostic>,
    /// The router's counters, as `fairshare router --json` prints them.
    pub totals: serde_json::Value,
}

/// Warns of `packets` whose flows did not fit among the `max` that an interval lists.
pub fn unlisted_warning(packets: u64, max: usize) -> Option<Diagnostic> {
    (packets > 0).then(|| {
        Code::TooManyFlows.with(format!(
            "more than {max} flows sent in one interval; {packets} packets of the others count \
             only for the link's totals, so fairness and reach may be inaccurate"
        ))
    })
}
