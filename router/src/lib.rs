//! Queue disciplines, an emulated link, and a software router that runs them on real frames.
//!
//! [`queue`] is the public interface: it is what a new discipline implements. The hidden modules
//! serve the `fairshare` command and are not part of the API.
#![warn(missing_docs)]

#[cfg(target_os = "linux")]
#[doc(hidden)]
pub mod forward;
#[doc(hidden)]
pub mod link;
#[cfg(target_os = "linux")]
#[doc(hidden)]
pub mod net;
#[doc(hidden)]
pub mod packet;
#[cfg(target_os = "linux")]
mod port;
pub mod queue;
#[cfg(target_os = "linux")]
mod sys;
