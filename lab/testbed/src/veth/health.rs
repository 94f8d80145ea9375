//! Whether the hosts kept up.

use anyhow::Result;
use fairshare_router::net::Line;
use fairshare_units::{Code, Diagnostic, Duration, Time};
use tracing::{debug, info, warn};

use super::overdue::{LATE, Overdue};
use crate::thread::{LoadMeter, TOLERABLE_LOAD};

/// Watches the thread that it is made on.
pub struct Health {
    /// Those that run on it.
    who: &'static str,
    meter: LoadMeter,
    wake_ups: Overdue,
}

impl Health {
    /// For hosts that are ready at `now`, and should have been by the run's start.
    pub fn new(who: &'static str, now: Time) -> Self {
        let mut wake_ups = Overdue::default();
        wake_ups.note(Time::ZERO, now);
        Self { who, meter: LoadMeter::start(), wake_ups }
    }

    /// Takes a wake-up that was `due`, and came `at`.
    pub fn woke(&mut self, due: Time, at: Time) {
        self.wake_ups.note(due, at);
        let (who, late_ms, at_s) = (self.who, (at - due).as_millis_f64(), at.as_secs_f64());
        if at - due > Duration::from_millis(50) {
            warn!("{who} woke {late_ms:.0} ms late, at {at_s:.2} s: stopped, or short of a core");
        } else if at - due > LATE {
            debug!("{who} woke {late_ms:.0} ms late, at {at_s:.2} s");
        }
    }

    /// How the thread has fallen short so far.
    pub fn faults(&self) -> Vec<String> {
        let (who, load) = (self.who, self.meter.load().unwrap_or_default());
        let busy = (load > TOLERABLE_LOAD)
            .then(|| format!("{who} took {:.0}% of their core", load * 100.0));
        busy.into_iter()
            .chain(self.wake_ups.excess().map(|late| format!("{who} were {late}")))
            .collect()
    }

    /// Takes the `faults` of any other thread of the hosts too.
    pub fn warning(&self, line: &Line, faults: Vec<String>) -> Result<Option<Diagnostic>> {
        let load = self.meter.load().unwrap_or_default();
        let udp = line.sender.udp_drops()? + line.receiver.udp_drops()?;
        let dropped = udp + line.sender.tcp_drops()? + line.receiver.tcp_drops()?;
        info!(socket_drops = dropped, "the hosts took {:.0}% of a core", load * 100.0);
        let mut found = [self.faults(), faults].concat();
        if dropped > 0 {
            found.push(format!("the kernel dropped {dropped} packets that the hosts had not read"));
        }
        let more_room = if udp > 0 { "raise the sysctl net.core.rmem_max, " } else { "" };
        Ok((!found.is_empty()).then(|| {
            Code::HostsOverloaded.with(format!(
                "the machine could not keep up, so flows may have been held back: {}; \
                 {more_room}lower the rate or the number of flows, or free a core",
                found.join(", and ")
            ))
        }))
    }
}
