//! Sender rules for congestion control, and the agents that run them over QUIC and kernel TCP.
//!
//! [`rule`] is what a new rule implements. The hidden modules serve the `fairshare` command and
//! are not part of the API.
#![warn(missing_docs)]

pub mod rule;
