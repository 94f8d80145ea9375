//! A second thread for the reverse path. Linux runs a host's TCP stack inside the system call that
//! sends to it, so this moves one host's work to another core.

use crate::forward::thread::EngineThread;
use crate::forward::{Config, HostRule, PortRule, Route, Totals};

pub struct ReversePath(pub EngineThread);

/// The reverse path's part of `config`, if it shares no state with the forward path and a core is
/// available for it.
pub fn config_for(config: &Config) -> Option<Config> {
    // Every field is named, so that a new one cannot be overlooked.
    let Config {
        back,
        ports,
        hosts,
        switch,
        seed,
        port,
        never_spins,
        frames,
        links: _,
        changes: _,
        forward: _,
        zero: _,
        events: _,
    } = config;
    let mut routes = ports.iter().map(|rule| &rule.back).chain(hosts.iter().map(|rule| &rule.back));
    let is_independent = switch.is_none()
        && frames.is_none()
        && back.path.is_empty()
        && routes.all(|route| route.path.is_empty());
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    (is_independent && !never_spins && cores > 1).then(|| Config {
        back: back.clone(),
        ports: ports
            .iter()
            .map(|rule| PortRule { forward: Route::default(), ..rule.clone() })
            .collect(),
        hosts: hosts
            .iter()
            .map(|rule| HostRule { forward: Route::default(), ..rule.clone() })
            .collect(),
        seed: *seed,
        port: *port,
        ..Config::default()
    })
}

impl ReversePath {
    /// Merges its counters into the `totals` of the forward path.
    pub fn add_to(&self, totals: &mut Totals) {
        let reverse = self.0.control.totals();
        totals.back = reverse.back;
        totals.lateness.add(&reverse.lateness);
        // Both threads usually stall together, so a sum would count each stall twice.
        totals.stalls.total = totals.stalls.total.max(reverse.stalls.total);
        totals.stalls.longest = totals.stalls.longest.max(reverse.stalls.longest);
        totals.fault = totals.fault.take().or_else(|| reverse.fault.clone());
    }
}
