//! Feeds the router's records of a planned run to the recorder.

use fairshare_measure::Recorder;
use fairshare_router::forward::Record;
use fairshare_units::{Code, Diagnostic};

/// The capacity of the ring between the router and the recorder.
pub const EVENT_RING: usize = 1 << 16;

pub fn missed_records(count: u64) -> Option<Diagnostic> {
    (count > 0).then(|| {
        Code::RecordsLost.with(format!(
            "the machine could not keep up: {count} of the router's records were lost, so the \
             metrics are inaccurate; lower the rate, or free a core"
        ))
    })
}

/// Every flow sends from the first interface, so packets on the reverse path are ACKs.
pub fn record(record: Record, recorder: &mut Recorder) {
    match record {
        Record::Link { link, is_back: false, event, .. } => recorder.data(link, &event),
        Record::Link { link, is_back: true, event, .. } => recorder.ack(link, &event),
        Record::Gauge { link, at, name, value } => recorder.link_gauge(at, link, name, value),
        Record::Queue { .. } => {}
    }
}
