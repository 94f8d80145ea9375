//! An AQM whose marking probability rises with the instantaneous queue length.

use fairshare::queue::{Admission, Arrival, Fifo, Queues, Verdict};
use fairshare::units::{QueueSize, parameters};

parameters! {
    struct Settings {
        /// The queue length at which marking begins; at twice this, every packet is marked.
        start: QueueSize = "10%";
    }
}

struct Ramp {
    start: f64,
    probability: f64,
}

pub fn register(queues: &mut Queues) {
    queues.add("ramp", "Marks more often as the queue grows", |settings: &Settings, link| {
        Ok(Fifo::boxed(
            Ramp { start: link.threshold("start", settings.start)?.max(1.0), probability: 0.0 },
            link,
        ))
    });
}

impl Admission for Ramp {
    fn judge(&mut self, arrival: &Arrival) -> Verdict {
        self.probability = (f64::from(arrival.waiting) / self.start - 1.0).clamp(0.0, 1.0);
        if f64::from(arrival.random) < self.probability * f64::from(u32::MAX) {
            Verdict::Mark
        } else {
            Verdict::Pass
        }
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("probability", self.probability);
    }
}
