//! The live page: runs that go on until they are stopped, shown and changed from a browser.
//!
//! ```text
//! browser ─► http ─► routes ─► show ─► script (the scenario, as edited so far) ─► stage (the runs)
//! ```
//! One thread, the show's, owns the runs. Each connection has a thread of its own, which asks the
//! show for a copy of what it needs, so a slow browser holds up nothing but itself.

mod frame;
#[cfg(target_os = "linux")]
mod history;
mod http;
#[cfg(target_os = "linux")]
mod live;
#[cfg(target_os = "linux")]
mod own;
mod routes;
mod save;
mod script;
mod show;
mod site;
mod stage;
mod state;

use fairshare_units::Duration;

#[cfg(target_os = "linux")]
pub use own::{RouterPage, Serving};
pub use script::Script;
pub use site::{Listen, Site};

/// The runs are read this often.
const STEP: Duration = Duration::from_millis(50);
