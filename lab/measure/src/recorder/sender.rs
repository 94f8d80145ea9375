//! Samples of a sender's state.

use fairshare_host::rule::Sender;
use fairshare_units::Duration;

#[derive(Clone, Copy, Debug)]
pub struct SenderSample {
    pub window: f64,
    /// Smoothed; zero if there is none yet.
    pub rtt: Duration,
    pub in_slow_start: bool,
    /// How many congestion signals it has responded to.
    pub epochs: u64,
}

impl From<&Sender> for SenderSample {
    #[inline]
    fn from(sender: &Sender) -> Self {
        let flow = sender.flow();
        Self {
            window: flow.window,
            rtt: flow.srtt,
            in_slow_start: flow.in_slow_start(),
            epochs: sender.epochs(),
        }
    }
}

/// The sums of a sender's cwnd samples since it first left slow start.
#[derive(Clone, Copy, Default)]
pub(crate) struct CwndMoments {
    pub count: f64,
    pub sum: f64,
    pub squares: f64,
}
