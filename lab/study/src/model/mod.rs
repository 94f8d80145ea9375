//! Analytic and fluid models. `docs/model.md` derives each result.

pub mod chain;
pub mod fluid;
pub mod signal_rate;
pub mod step;
pub mod versus;

/// The constants of a multiplicative-increase, multiplicative-decrease (MIMD) algorithm.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Mimd {
    /// Packets added per acknowledged packet.
    pub a: f64,
    /// The fraction by which a signal reduces cwnd, below 1.
    pub b: f64,
}

impl Mimd {
    pub const SCALABLE: Self = Self { a: 0.01, b: 0.125 };

    /// How fast the logarithm of the window rises, per second.
    fn growth(self, rtt: fairshare_units::Duration) -> f64 {
        libm::log1p(self.a) / rtt.as_secs_f64()
    }
}

/// How far the logarithm of a window falls when it is reduced by the fraction `b`.
fn log_cut(b: f64) -> f64 {
    -libm::log1p(-b)
}

#[cfg(test)]
mod tests;
