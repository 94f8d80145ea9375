//! The equilibrium of a MIMD flow and AIMD flows under synchronous signals.

use fairshare_units::Duration;
use serde::Serialize;

use super::{Mimd, log_cut};

#[derive(Clone, Copy, Debug)]
pub struct Competition {
    pub packets_per_sec: f64,
    pub mimd: Mimd,
    pub mimd_rtt: Duration,
    /// Packets that an AIMD flow adds per RTT.
    pub alpha: f64,
    /// The fraction by which a signal reduces an AIMD flow's cwnd.
    pub beta: f64,
    pub aimd_rtt: Duration,
    pub aimd_flows: u32,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Equilibrium {
    pub seconds_between_signals: f64,
    /// One of the AIMD flows.
    pub aimd: Side,
    /// The MIMD flow, or all of them together if there are several with one RTT.
    pub mimd: Side,
    /// The BDP, at the AIMD flows' RTT, below which MIMD starves.
    pub starving_bdp_packets: f64,
    /// The BDP below which one AIMD flow gets more than the MIMD flow.
    pub threshold_bdp_packets: f64,
    /// How many AIMD flows together get as much as the MIMD flow beside them.
    pub aimd_flows_to_match: f64,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Side {
    pub peak_window: f64,
    pub mean_window: f64,
    pub packets_per_sec: f64,
}

impl Competition {
    pub fn equilibrium(&self) -> Equilibrium {
        let Self { packets_per_sec, mimd, alpha, beta, .. } = *self;
        let (aimd_rtt, flows) = (self.aimd_rtt.as_secs_f64(), f64::from(self.aimd_flows));
        let bdp = packets_per_sec * aimd_rtt;
        // A window's mean over a cycle, as a fraction of its peak.
        let (aimd_mean, mimd_mean) = (1.0 - beta / 2.0, mimd.b / log_cut(mimd.b));

        // MIMD survives only if a cycle is just long enough to regain its decrease.
        let mimd_cycle = log_cut(mimd.b) / mimd.growth(self.mimd_rtt);
        let allowed_peak = alpha * mimd_cycle / aimd_rtt / beta;
        let aimd_peak = allowed_peak.min(bdp / flows);
        let mimd_peak_rate = (bdp - flows * allowed_peak).max(0.0) / aimd_rtt;
        let side = |peak_rate: f64, rtt: f64, mean: f64| Side {
            peak_window: peak_rate * rtt,
            mean_window: peak_rate * rtt * mean,
            packets_per_sec: peak_rate * mean,
        };
        Equilibrium {
            seconds_between_signals: aimd_peak * beta / alpha * aimd_rtt,
            aimd: side(aimd_peak / aimd_rtt, aimd_rtt, aimd_mean),
            mimd: side(mimd_peak_rate, self.mimd_rtt.as_secs_f64(), mimd_mean),
            starving_bdp_packets: flows * allowed_peak,
            threshold_bdp_packets: allowed_peak * (flows + aimd_mean / mimd_mean),
            aimd_flows_to_match: bdp / allowed_peak / (1.0 + aimd_mean / mimd_mean),
        }
    }
}
