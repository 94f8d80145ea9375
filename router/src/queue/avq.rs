//! AVQ, the Adaptive Virtual Queue (Kunniyur and Srikant, 2001).
//!
//! A virtual link with the same buffer serves the same packets at a lower rate, and a packet that
//! would overflow its queue is marked. The virtual rate adapts until the arrival rate is `gamma`
//! times the real link's rate: `d(virtual_rate)/dt = alpha · (gamma · rate − arrival rate)`.

use fairshare_units::{Duration, Fraction, Time, parameters};

use super::{Admission, Arrival, Bottleneck, Fifo, Queues, Verdict};

parameters! {
    struct Settings {
        /// The target utilisation.
        gamma: Fraction = "0.98", from "0.01" to "1";
        /// How fast the virtual rate adapts, per second.
        alpha: f64 = "0.15", from "0" to "1000";
        /// The initial virtual rate, as a fraction of the link's rate.
        initial: Fraction = "0.8";
    }
}

pub(super) fn register(queues: &mut Queues) {
    queues.add(
        "avq",
        "Adaptive Virtual Queue: marks the packets that would overflow a slower, virtual link",
        |settings: &Settings, link| Ok(Fifo::boxed(Avq::new(settings, link), link)),
    );
}

/// Sizes are in bytes, and rates in bytes per second.
#[derive(Debug)]
struct Avq {
    settings: Settings,
    link: Bottleneck,
    virtual_queue: f64,
    virtual_rate: f64,
    last_arrival: Option<Time>,
}

impl Avq {
    fn new(settings: &Settings, link: &Bottleneck) -> Self {
        Self {
            settings: settings.clone(),
            link: *link,
            virtual_queue: 0.0,
            virtual_rate: settings.initial.get() * link.rate.bytes_per_sec(),
            last_arrival: None,
        }
    }
}

impl Admission for Avq {
    #[inline]
    fn judge(&mut self, arrival: &Arrival) -> Verdict {
        let Settings { gamma, alpha, .. } = self.settings;
        let (now, size) = (arrival.packet.arrived, f64::from(arrival.packet.size));
        let rate = self.link.rate.bytes_per_sec();
        let buffer = f64::from(self.link.buffer) * self.link.packet.get() as f64;
        let elapsed =
            self.last_arrival.replace(now).map_or(Duration::ZERO, |last| now - last).as_secs_f64();

        self.virtual_queue = (self.virtual_queue - self.virtual_rate * elapsed).max(0.0);
        let spare = gamma.get() * rate * elapsed - size;
        self.virtual_rate = (self.virtual_rate + alpha * spare).clamp(0.0, rate);
        if self.virtual_queue + size > buffer {
            return Verdict::Mark;
        }
        self.virtual_queue += size;
        Verdict::Pass
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("virtual_queue_packets", self.virtual_queue / self.link.packet.get() as f64);
        report("virtual_rate_mbps", self.virtual_rate * 8.0 / 1e6);
    }
}

#[cfg(test)]
mod tests {
    use crate::queue::Ecn;
    use crate::queue::testing::Rig;

    #[test]
    fn it_marks_what_a_slower_link_could_not_carry_though_the_real_queue_is_empty() {
        let mut rig = Rig::new("avq:alpha=0", 10);
        rig.run(1000, 1, Ecn::Ect0);
        // The virtual link sends 0.8 packets in each of 999 gaps, and ends up holding 10.
        assert_eq!((rig.marks(), rig.drops()), (1000 - 799 - 10, 0));
    }

    #[test]
    fn the_virtual_rate_falls_by_alpha_times_the_excess_load() {
        let mut rig = Rig::new("avq", 10);
        rig.run(1001, 1, Ecn::Ect0);
        // 1001 packets arrived in a second with a target of 980; a packet is 0.01 Mbit.
        let expected = 8.0 - 0.15 * 21.0 * 0.01;
        assert!((rig.gauge("virtual_rate_mbps") - expected).abs() < 1e-9);
    }
}
