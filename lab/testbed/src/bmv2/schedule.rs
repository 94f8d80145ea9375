//! Checks that the switch sent its packets on time.

use fairshare_router::link::Event;
use fairshare_units::{Code, Diagnostic, Duration, Time};

use crate::lateness::LatenessMeter;

/// Models BMv2's rate limiter: a packet is due on arrival, or one `gap` after the previous one.
pub struct ScheduleCheck {
    gap: Duration,
    next_free: Time,
    departures: LatenessMeter,
}

impl ScheduleCheck {
    pub fn new(packets_per_second: u64) -> Self {
        let gap = Duration::from_secs(1) / packets_per_second;
        Self { gap, next_free: Time::ZERO, departures: LatenessMeter::default() }
    }

    pub fn observe(&mut self, event: &Event) {
        if let Event::Departed { at, packet, .. } = *event {
            let due = self.next_free.max(packet.arrived);
            self.next_free = due + self.gap;
            self.departures.add(due, at);
        }
    }

    pub fn warning(&self) -> Option<Diagnostic> {
        self.departures.describe_excess().map(|late| {
            Code::RouterOverloaded.with(format!(
                "the switch was {late}: BMv2 could not keep up (lower the rate, or free a core), \
                 or the program drops packets after the queue"
            ))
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
            let mut schedule_check = ScheduleCheck::new(100);
            for waited in (0..100).map(|turn| Duration::from_micros(turn * gap_us)) {
                let packet = Packet::new(Time::ZERO, 1250, 0, Ecn::Ect0);
                schedule_check.observe(&Event::Departed {
                    at: Time::after(waited),
                    packet,
                    waited,
                    lost: false,
                });
            }
            schedule_check.warning()
        };
        assert_eq!(warning(10_000), None);
        assert_eq!(warning(10_100).unwrap().code, Code::RouterOverloaded);
    }
}
