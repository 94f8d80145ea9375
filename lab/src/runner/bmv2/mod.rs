//! Runs on BMv2.
