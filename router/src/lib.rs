//! Queue disciplines, an emulated link, and a software router that runs them on real frames.
//!
//! [`queue`] is the public interface: it is what a new discipline implements. The hidden modules
//! serve the `fairshare` command and are not part of the API.
#![warn(missing_docs)]

#[doc(hidden)]
pub mod link;
pub mod queue;
