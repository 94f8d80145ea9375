//! `fairshare model signals`

use fairshare_study::model::signal_rate::UnequalFlows;
use fairshare_units::{Duration, InputError};
use serde_json::json;

use super::common::{Answer, MimdArgs, facts, number, rtt, table};

/// Finds the minimum signal rate at which no MIMD flow starves when RTTs are unequal
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare model signals
  fairshare model signals --rtt 10ms,100ms --per-second 7")]
pub struct Args {
    /// Each flow's RTT
    #[arg(long, value_name = "D,...", default_value = "20ms,40ms,80ms", value_delimiter = ',', value_parser = rtt)]
    rtt: Vec<Duration>,

    /// The signals per second at which to give the shares [default: the maximum at which the link stays full]
    #[arg(long, value_name = "N", value_parser = number(0.000_001, 1e9))]
    per_second: Option<f64>,

    #[command(flatten)]
    mimd: MimdArgs,
}

impl Args {
    pub(super) fn answer(&self) -> Result<Answer, InputError> {
        let flows = UnequalFlows::new(self.mimd.rule(), &self.rtt);
        let (min, max) = (flows.min_rate(), flows.max_rate());
        let rate = self.per_second.unwrap_or(max);
        if rate > max {
            return Err(InputError::new(
                format!("{rate} signals per second outweigh all growth, so every window collapses"),
                format!("give --per-second less than {max:.4}"),
            ));
        }
        let shares: Vec<_> = self.rtt.iter().zip(flows.shares(rate)).collect();

        let summary = facts(&[
            ("no flow starves above", format!("{min:.3} signals per second")),
            ("the link is full up to", format!("{max:.3} signals per second")),
        ]);
        let rows = shares.iter().map(|(rtt, share)| [rtt.to_string(), format!("{share:.4}")]);
        let table = table(["rtt", &format!("mean share at {rate:.3} per second")], rows);
        let json = json!({
            "mimd": self.mimd.rule(),
            "least_signals_per_s": min,
            "most_signals_per_s": max,
            "signals_per_s": rate,
            "flows": shares
                .iter()
                .map(|(rtt, share)| json!({"rtt_ms": rtt.as_millis_f64(), "share": share}))
                .collect::<Vec<_>>(),
        });
        Ok(Answer { text: format!("{summary}\n\n{table}"), json })
    }
}
