//! Runs on real packets.
