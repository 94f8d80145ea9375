//! DropTail: a FIFO without AQM, which drops only when the buffer is full.

use fairshare_units::parameters;

use super::{Admission, Arrival, Fifo, Queues, Verdict};

parameters! {
    struct DropTail {}
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "droptail",
        "A FIFO without AQM: drops only when the buffer is full",
        |policy: &DropTail, link| Ok(Fifo::boxed(policy.clone(), link)),
    );
}

impl Admission for DropTail {
    #[inline]
    fn judge(&mut self, _: &Arrival) -> Verdict {
        Verdict::Pass
    }
}
