//! Step marking: marks while the instantaneous queue is above a threshold, as DCTCP expects (RFC
//! 8257, section 3.1).

use fairshare_units::{InputError, QueueSize, parameters};

use super::{Admission, Arrival, Bottleneck, Fifo, Queues, Verdict};

parameters! {
    pub(super) struct Settings {
        /// The marking threshold: a packet that finds a longer queue is marked.
        threshold: QueueSize = "15%";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "step",
        "Step marking, as for DCTCP: marks every packet that finds the queue above a threshold",
        |settings: &Settings, link| Ok(Fifo::boxed(settings.on(link)?, link)),
    );
}

impl Settings {
    pub(super) fn on(&self, link: &Bottleneck) -> Result<Step, InputError> {
        // 29% of 100 packets is 28.999… as a float, and must not round down to 28.
        Ok(Step { threshold: (link.threshold("threshold", self.threshold)? + 1e-6) as u32 })
    }
}

#[derive(Debug)]
pub(super) struct Step {
    pub threshold: u32,
}

impl Admission for Step {
    #[inline]
    fn judge(&mut self, arrival: &Arrival) -> Verdict {
        if arrival.waiting > self.threshold { Verdict::Mark } else { Verdict::Pass }
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("threshold_packets", self.threshold.into());
    }
}

#[cfg(test)]
mod tests {
    use crate::queue::Ecn;
    use crate::queue::testing::Rig;

    #[test]
    fn signals_begin_with_the_first_packet_that_finds_more_than_the_threshold() {
        let mut rig = Rig::new("step:threshold=29%", 100);
        rig.offer(30, 1, Ecn::Ect0);
        assert_eq!((rig.marks(), rig.drops()), (0, 0));
        rig.offer(2, 1, Ecn::Ect1);
        rig.offer(3, 1, Ecn::NotEct);
        assert_eq!((rig.marks(), rig.drops()), (2, 3));
    }
}
