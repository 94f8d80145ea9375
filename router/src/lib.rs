//! Queue disciplines (AQMs), an emulated link, and a software router that runs them on real frames.
//!
//! [`queue`] is the public interface: it is what a new discipline implements. The hidden modules
//! serve the `fairshare` command and are not part of the API.
#![warn(missing_docs)]

#[cfg(all(feature = "live", target_os = "linux"))]
#[doc(hidden)]
pub mod forward;
#[doc(hidden)]
pub mod link;
#[cfg(all(feature = "live", target_os = "linux"))]
#[doc(hidden)]
pub mod net;
#[cfg(all(feature = "live", target_os = "linux"))]
mod netlink;
#[doc(hidden)]
pub mod network;
#[doc(hidden)]
pub mod packet;
#[cfg(all(feature = "live", target_os = "linux"))]
mod port;
#[cfg(all(feature = "live", target_os = "linux"))]
#[doc(hidden)]
pub mod program;
pub mod queue;
#[cfg(all(feature = "live", target_os = "linux"))]
mod sys;

/// Makes a property test try the same `cases` on every run.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
