//! Whether the switch sent its packets on time.

use fairshare_router::link::Event;
use fairshare_units::{Duration, Time};

const LATE: Duration = Duration::from_millis(5);
const TOLERABLE_LATE_SHARE: f64 = 0.01;

/// Follows BMv2's schedule: a packet is due as it arrives, or one gap after the one before it.
pub struct Pace {
    gap: Duration,
    next_free: Time,
    packets: u64,
    late: u64,
}

impl Pace {
    pub fn new(packets_per_second: u64) -> Self {
        let gap = Duration::from_secs(1) / packets_per_second;
        Self { gap, next_free: Time::ZERO, packets: 0, late: 0 }
    }

    pub fn observe(&mut self, event: &Event) {
        if let Event::Departed { at, packet, .. } = *event {
            let due = self.next_free.max(packet.arrived);
            self.next_free = due + self.gap;
            self.packets += 1;
            self.late += u64::from(at - due > LATE);
        }
    }

    pub fn warning(&self) -> Option<String> {
        let share = self.late as f64 / self.packets.max(1) as f64;
        (share > TOLERABLE_LATE_SHARE).then(|| {
            format!(
                "{:.0}% of packets left the switch over {LATE} late: BMv2 could not keep up (lower \
                 the rate, or free a core), or the program drops packets after the queue",
                share * 100.0
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use fairshare_router::queue::{Ecn, Packet};

    use super::*;

    #[test]
    fn waiting_in_the_queue_is_not_lateness_but_a_slow_switch_is() {
        // 100 packets come at once, and should leave 10 ms apart.
        let warning = |gap_us: u64| {
            let mut pace = Pace::new(100);
            for waited in (0..100).map(|turn| Duration::from_micros(turn * gap_us)) {
                let packet = Packet::new(Time::ZERO, 1250, 0, Ecn::Ect0);
                pace.observe(&Event::Departed {
                    at: Time::after(waited),
                    packet,
                    waited,
                    lost: false,
                });
            }
            pace.warning()
        };
        assert_eq!(warning(10_000), None);
        assert!(warning(10_100).unwrap().starts_with("49%"));
    }
}
