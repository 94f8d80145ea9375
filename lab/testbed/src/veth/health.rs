//! Detects when the hosts cannot keep up.

use anyhow::Result;
use fairshare_router::net::VethTopology;
use fairshare_units::{Code, Diagnostic, Duration, Time};
use tracing::{debug, info, warn};

use crate::lateness::{LATE, LatenessMeter};
use crate::thread::{LoadMeter, MAX_LOAD};

/// How often the hosts wake to feed the recorder and check the stop flag.
pub const TICK: Duration = Duration::from_millis(20);

/// Monitors the thread that creates it.
pub struct HostMonitor {
    /// What warnings call the thread.
    name: &'static str,
    meter: LoadMeter,
    wake_ups: LatenessMeter,
}

impl HostMonitor {
    /// `now` is when the hosts became ready. Any time after zero counts as lateness.
    pub fn new(name: &'static str, now: Time) -> Self {
        let mut wake_ups = LatenessMeter::default();
        wake_ups.add(Time::ZERO, now);
        Self { name, meter: LoadMeter::start(), wake_ups }
    }

    /// Adds a wake-up that was `due`, and came `at`.
    pub fn woke(&mut self, due: Time, at: Time) {
        self.wake_ups.add(due, at);
        let (name, late_ms, at_s) = (self.name, (at - due).as_millis_f64(), at.as_secs_f64());
        if at - due > Duration::from_millis(50) {
            warn!("{name} woke {late_ms:.0} ms late, at {at_s:.2} s: stopped, or short of a core");
        } else if at - due > LATE {
            debug!("{name} woke {late_ms:.0} ms late, at {at_s:.2} s");
        }
    }

    /// Describes any overload of this thread so far.
    pub fn overloads(&self) -> Vec<String> {
        let (name, load) = (self.name, self.meter.load().unwrap_or_default());
        let busy =
            (load > MAX_LOAD).then(|| format!("{name} took {:.0}% of their core", load * 100.0));
        busy.into_iter()
            .chain(self.wake_ups.describe_excess().map(|late| format!("{name} were {late}")))
            .collect()
    }

    /// One warning for this thread, the `overloads` of the receiver's thread, and socket overflows.
    pub fn warning(
        &self,
        veths: &VethTopology,
        overloads: Vec<String>,
    ) -> Result<Option<Diagnostic>> {
        let load = self.meter.load().unwrap_or_default();
        let udp = veths.sender.udp_drops()? + veths.receiver.udp_drops()?;
        let dropped = udp + veths.sender.tcp_drops()? + veths.receiver.tcp_drops()?;
        info!(socket_drops = dropped, "the hosts took {:.0}% of a core", load * 100.0);
        let mut found = [self.overloads(), overloads].concat();
        if dropped > 0 {
            found.push(format!("the kernel dropped {dropped} packets that the hosts had not read"));
        }
        let more_room = if udp > 0 { "raise the sysctl net.core.rmem_max, " } else { "" };
        let text = format!(
            "the machine could not keep up, so flows may have been held back: {}; {more_room}lower \
             the rate or the number of flows, or free a core",
            found.join(", and ")
        );
        let worst_s = self.wake_ups.worst().as_secs_f64();
        Ok((!found.is_empty()).then(|| Code::HostsOverloaded.with(text).with_value(worst_s)))
    }
}
