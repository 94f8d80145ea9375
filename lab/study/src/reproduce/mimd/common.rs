//! What the parts of this experiment share.

use fairshare_measure::recording::{FlowSeries, FlowSummary, Summary};
use fairshare_units::Duration;

use crate::reproduce::harness::Variant;
use crate::reproduce::sample::group;

pub(super) const DROPTAIL: Variant =
    ("unpaced senders behind DropTail", &["setup.queue=droptail", "flow.pacing=false"]);

pub(super) const PACKET_BITS: f64 = 1250.0 * 8.0;

/// The fraction of the steady-state throughput that the flows of this `[[flow]]` table get.
pub(super) fn share(run: &Summary, table: usize) -> Option<f64> {
    let own: f64 = group(run, table).filter_map(|flow| flow.settled_throughput_bps).sum();
    Some(own / run.settled.as_ref()?.throughput_bps)
}

/// A flow's steady-state RTT including queue delay. The theory has no queue, so it is given this RTT.
pub(super) fn rtt_with_queue(run: &Summary, flow: &FlowSummary) -> Option<Duration> {
    Some(Duration::from_secs_f64((flow.rtt_ms? + run.settled.as_ref()?.mean_queue_delay_ms?) / 1e3))
}

pub(super) fn was_cut(flow: &FlowSeries, step: usize) -> bool {
    flow.window_packets[step] < flow.window_packets[step - 1]
}
