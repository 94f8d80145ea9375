//! The router: a thread that forwards raw frames between two interfaces, over a network of
//! emulated links which both directions share.
//!
//! ```text
//! port ─► store ─► network (the links of its route) ─► delay line (with jitter) ─► port
//! ```
//! A frame's bytes stay in the store; only small descriptions of its packets move. Each packet's
//! times are worked out from the kernel's stamp on its arrival, so a late wake-up makes a packet
//! late, which is measured, but changes nothing that the queue sees.
//!
//! A way back that crosses no link may get a second thread.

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
mod outbox;
mod pcap;
mod routes;
mod stalls;
mod store;

use std::sync::atomic::Ordering;
use std::sync::{Arc, PoisonError};
use std::thread::JoinHandle;

use anyhow::{Context, Result, anyhow};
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
use engine::{Control, Engine};

/// A running router. Dropping it stops it.
pub struct Router {
    control: Arc<Control>,
    thread: Option<JoinHandle<()>>,
}

impl Router {
    /// Starts forwarding between two interfaces of the calling thread's network namespace. No frame
    /// that arrives after this returns is missed.
    pub fn start(a: &str, b: &str, config: Config) -> Result<Self> {
        if a == b {
            let cause = format!("both interfaces are {a}");
            return Err(
                InputError::new(cause, "name the two that the router stands between").into()
            );
        }
        if are_peers(a, b) {
            let cause = format!(
                "{a} and {b} are the two ends of one veth pair, so frames would go round for ever"
            );
            let fix = "make a pair for each host, and give the router one end of each";
            return Err(InputError::new(cause, fix).into());
        }
        let control = Arc::new(Control::new()?);
        let of_switch = config.switch.iter().flat_map(|it| &it.interfaces).map(String::as_str);
        let sockets =
            [a, b].into_iter().chain(of_switch).map(Socket::open).collect::<Result<_>>()?;
        let engine = Engine::new(sockets, config, control.clone())?;
        let span = tracing::warn_span!("router");
        let thread = std::thread::Builder::new()
            .name("router".into())
            .spawn(move || span.in_scope(|| engine.run()))
            .context("cannot start the router's thread")?;
        Ok(Self { control, thread: Some(thread) })
    }

    /// The totals as they stood at most two tenths of a second ago.
    pub fn totals(&self) -> Totals {
        self.control.totals.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Gives a way to learn from any thread what makes its figures doubtful so far.
    pub fn warner(&self) -> impl Fn() -> Vec<Diagnostic> + Send + use<> {
        let control = self.control.clone();
        move || control.totals.lock().unwrap_or_else(PoisonError::into_inner).warnings()
    }

    /// Gives a way to change it from any thread. It takes a change up within a tenth of a second.
    pub fn amender(&self) -> impl Fn(Amendment) + Send + Sync + use<> {
        let control = self.control.clone();
        move |it| control.amendments.lock().unwrap_or_else(PoisonError::into_inner).push(it)
    }

    /// Whether it has stopped by itself, for the `fault` in its totals.
    pub fn has_stopped(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Stops it, and gives the final totals. The feeds then hold all that they will ever hold.
    pub fn stop(mut self) -> Result<Totals> {
        self.join().map(|()| self.totals())
    }

    fn join(&mut self) -> Result<()> {
        self.control.must_stop.store(true, Ordering::Relaxed);
        self.control.wake.write(1).context("cannot wake the router")?;
        let ended = self.thread.take().map_or(Ok(()), JoinHandle::join);
        ended.map_err(|_| anyhow!("the router's thread panicked"))
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        // Whoever cares how it ended calls `stop`.
        let _ = self.join();
    }
}

#[cfg(test)]
mod tests;
