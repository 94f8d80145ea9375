//! `fairshare watch`, as a script and as a browser would use it.
#![cfg(unix)]

mod browser;
#[path = "../common/mod.rs"]
mod common;
#[cfg(target_os = "linux")]
mod live;
mod page;
mod routes;
#[path = "../live/support.rs"]
mod support;
mod watching;
