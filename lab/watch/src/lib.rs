//! The live page: runs that continue until they are stopped, shown and edited in a browser.
//!
//! ```text
//! browser ─► http ─► routes ─► session ─► editable (the scenario so far) ─► backend (the runs)
//! ```
//! One thread, the session's, owns the runs. Each connection has its own thread, which asks the
//! session for a copy of what it needs, so a slow browser blocks only itself.

mod backend;
mod editable;
mod frame;
#[cfg(target_os = "linux")]
mod history;
mod http;
#[cfg(target_os = "linux")]
mod router;
mod routes;
mod save;
mod server;
mod session;
mod state;
#[cfg(target_os = "linux")]
mod veth;

pub use editable::EditableScenario;
#[cfg(target_os = "linux")]
pub use router::{RouterPage, ServerThread};
pub use server::{Listen, Server};
