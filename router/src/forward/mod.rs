//! The router: a thread that forwards raw frames between two interfaces, over a network of
//! emulated links which both directions share.
//!
//! ```text
//! port ─► store ─► network (the links of its route) ─► delay line (with jitter) ─► port
//! ```
//! A frame's bytes stay in the store; only small packet descriptors move. A packet's times are
//! computed from the kernel's receive timestamp, so a late wake-up delays the packet, which is
//! measured, but changes nothing that the queue sees.
//!
//! A reverse path that crosses no link may get a second thread.

mod capture;
mod classify;
mod clock;
mod config;
mod counters;
mod delay_line;
mod engine;
mod forwarder;
mod in_flight;
mod lateness;
mod log;
mod loops;
mod observe;
mod pcap;
mod routes;
mod stalls;
mod store;
mod thread;
mod tx_batch;

use std::sync::PoisonError;

use anyhow::Result;
use fairshare_units::{Diagnostic, InputError};

pub use crate::port::{PortKind, why_down};
pub use capture::{Captured, FrameFeed, FrameTap, Point, frame_channel};
pub use config::{Amendment, Config, HostRule, LinkConfig, OTHER_FLOW, PortRule, Route, Switch};
pub use counters::{Counters, Drops, Fault, Totals};
pub use lateness::Lateness;
pub use observe::{EventFeed, EventTap, Record, event_channel};
pub use pcap::write_pcap;
pub use stalls::Stalls;

use crate::port::{Socket, are_peers};
use engine::Engine;
use thread::EngineThread;

/// A running router. Dropping it stops it.
pub struct Router(EngineThread);

impl Router {
    /// Starts forwarding between two interfaces of the calling thread's network namespace. No frame
    /// that arrives after this returns is missed.
    pub fn start(a: &str, b: &str, config: Config) -> Result<Self> {
        if a == b {
            let cause = format!("both interfaces are {a}");
            return Err(
                InputError::new(cause, "name the two interfaces that the router connects").into()
            );
        }
        if are_peers(a, b) {
            let cause = format!(
                "{a} and {b} are the two ends of one veth pair, so frames would loop forever"
            );
            let fix = "make a pair for each host, and give the router one end of each";
            return Err(InputError::new(cause, fix).into());
        }
        let of_switch =
            config.switch.iter().flat_map(|switch| &switch.interfaces).map(String::as_str);
        let sockets =
            [a, b].into_iter().chain(of_switch).map(Socket::open).collect::<Result<_>>()?;
        Engine::start(sockets, config).map(Self)
    }

    /// The totals, at most 200 ms old.
    pub fn totals(&self) -> Totals {
        self.0.control.totals().clone()
    }

    /// A function that returns the warnings so far, from any thread.
    pub fn warner(&self) -> impl Fn() -> Vec<Diagnostic> + Send + use<> {
        let control = self.0.control.clone();
        move || control.totals().warnings()
    }

    /// A function that changes the router from any thread. A change takes effect within 100 ms.
    pub fn amender(&self) -> impl Fn(Amendment) + Send + Sync + use<> {
        let control = self.0.control.clone();
        move |amendment| {
            control.amendments.lock().unwrap_or_else(PoisonError::into_inner).push(amendment);
        }
    }

    /// Whether it has stopped by itself. The `fault` in its totals says why.
    pub fn has_stopped(&self) -> bool {
        self.0.has_stopped()
    }

    /// Stops it and returns the final totals. Nothing is added to the feeds afterwards.
    pub fn stop(mut self) -> Result<Totals> {
        self.0.stop().map(|()| self.totals())
    }
}

#[cfg(test)]
mod tests;
