//! Changes to a running router.

use fairshare_units::Duration;

use super::Forwarder;
use crate::forward::classify::FlowClass;
use crate::forward::routes::{A, B};
use crate::forward::{Amendment, PortRule, Route};

impl Forwarder {
    pub fn amend(&mut self, amendment: Amendment) {
        for (link, changes) in amendment.links {
            self.network.follow(link, changes);
        }
        for PortRule { port, flow, forward, back } in amendment.ports {
            for (from, to, route) in [(A, B, forward), (B, A, back)] {
                let subpath = self.add_subpath(from, to, route);
                self.interfaces[from].classifier.set(port, FlowClass { flow, subpath });
            }
        }
    }

    fn add_subpath(&mut self, from: usize, to: usize, route: Route) -> u32 {
        let (shortest, interface) = (route.delay.shortest(), &mut self.interfaces[from]);
        interface.min_delay = interface.min_delay.min(shortest);
        if !route.path.is_empty() {
            self.delay_after_network = self.delay_after_network.min(shortest);
            if !self.link_inputs.contains(&from) {
                self.link_inputs.push(from);
            }
        }
        // The links' initial delay matters only before time zero.
        self.in_flight.add_subpath(to, route, Duration::ZERO)
    }
}
