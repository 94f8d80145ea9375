//! The summary of `send`, and its warnings.

use std::time::Duration;

use fairshare_host::agent::quic::Transfer;
use fairshare_measure::program;
use fairshare_units::{Code, Diagnostic};
use serde::Serialize;

use super::sample::{Outcome, Sample, rate};
use crate::thread::MAX_LOAD;

/// A working path returns ACKs far more often, unless its RTT is of this order.
const LONG_SILENCE: Duration = Duration::from_secs(1);

#[derive(Serialize)]
pub struct Summary {
    kind: &'static str,
    format: u32,
    version: &'static str,
    build: Option<&'static str>,
    receiver: String,
    rule: String,
    finished: bool,
    pub throughput_bps: f64,
    pub flows: Vec<FlowSummary>,
    pub warnings: Vec<String>,
    diagnostics: Vec<Diagnostic>,
}

#[derive(Serialize)]
pub struct FlowSummary {
    pub flow: usize,
    pub duration_s: f64,
    pub acked_bytes: u64,
    pub throughput_bps: f64,
    pub min_rtt_ms: f64,
    pub rtt_ms: f64,
    pub packets: u64,
    pub marks: u64,
    pub retransmits: u64,
    pub completion_s: Option<f64>,
}

impl Summary {
    pub fn new(transfer: &Transfer, outcome: &Outcome) -> Self {
        let rows = || outcome.flows.iter();
        let bytes = rows().map(|row| row.totals.acked_bytes).sum();
        let diagnostics = diagnose(outcome);
        Self {
            kind: "send",
            format: 1,
            version: program::VERSION,
            build: program::build(),
            receiver: transfer.to.to_string(),
            rule: transfer.rule.spec().to_string(),
            finished: !outcome.ended_early,
            throughput_bps: rate(bytes, rows().map(|row| row.duration).max().unwrap_or_default()),
            flows: rows().map(FlowSummary::new).collect(),
            warnings: Diagnostic::texts(&diagnostics),
            diagnostics,
        }
    }
}

impl FlowSummary {
    fn new(row: &Sample) -> Self {
        Self {
            flow: row.flow,
            duration_s: row.duration.as_secs_f64(),
            acked_bytes: row.totals.acked_bytes,
            throughput_bps: rate(row.totals.acked_bytes, row.duration),
            min_rtt_ms: row.sample.flow.min_rtt.as_millis_f64(),
            rtt_ms: row.sample.flow.srtt.as_millis_f64(),
            packets: row.totals.packets,
            marks: row.totals.marks,
            retransmits: row.sample.retransmits,
            completion_s: row.complete.then_some(row.time.as_secs_f64()),
        }
    }
}

fn diagnose(outcome: &Outcome) -> Vec<Diagnostic> {
    let mut warnings: Vec<Diagnostic> =
        outcome.flows.iter().flat_map(|row| row.totals.warnings()).collect();
    warnings.sort_by_key(|warning| warning.code);
    warnings.dedup();
    let stalled = outcome.flows.iter().filter(|row| {
        let threshold = LONG_SILENCE.max(4 * Duration::from(row.sample.flow.min_rtt));
        // The time after a receiver was lost is not in the rates.
        row.totals.longest_silence > threshold + (row.time - row.duration)
    });
    if let Some(silence) = stalled.map(|row| row.totals.longest_silence).max() {
        warnings.push(Code::FlowSilent.with(format!(
            "a flow got no ACK for {silence:.1?}, which counts in its rate; the path, the \
             receiver or this program stalled"
        )));
    }
    let is_long = outcome.flows.iter().any(|row| row.duration >= LONG_SILENCE);
    if let Some(load) = outcome.load.filter(|load| is_long && *load > MAX_LOAD) {
        warnings.push(Code::HostsOverloaded.with(format!(
            "sending took {:.0}% of a core, so this machine rather than the path may be the bottleneck",
            load * 100.0
        )));
    }
    if outcome.ended_early {
        let cause =
            outcome.failure.as_ref().map_or("interrupted".into(), |error| format!("{error:#}"));
        warnings.push(
            Code::CutShort
                .with(format!("the run ended early, so the results are partial: {cause}")),
        );
    }
    warnings
}
