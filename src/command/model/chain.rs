//! `fairshare model chain`

use fairshare_study::model::chain::Chain;
use serde_json::json;

use super::common::{Answer, facts, number, table};

/// States with a lower probability are left out of the table.
const MIN_SHOWN: f64 = 0.0005;

/// Solves the birth-death chain of two MIMD flows under signals that pick a flow by its rate
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare model chain
  fairshare model chain --b 1/2 --asynchronous 25% --ratio 100")]
pub struct Args {
    /// The fraction by which a signal reduces cwnd
    #[arg(long, default_value = "1/8", value_parser = number(0.001, 0.999))]
    b: f64,

    /// The fraction of signals that notify only one flow; the rest notify both
    #[arg(long, value_name = "P", default_value = "1", value_parser = number(0.000_001, 1.0))]
    asynchronous: f64,

    /// The initial ratio of the first flow's rate to the second's
    #[arg(long, default_value = "10", value_parser = number(0.000_001, 1e6))]
    ratio: f64,
}

impl Args {
    pub(super) fn answer(&self) -> Answer {
        let chain = Chain { b: self.b, asynchronous: self.asynchronous };
        let first_state = chain.state_of(self.ratio).round() as i32;
        let (jain, eigenvalue) = (chain.long_run_jain(), chain.second_eigenvalue());
        let signals = chain.signals_to_fairness(first_state);
        let steady = chain.steady_state();

        let summary = facts(&[
            ("long-run Jain index", format!("{jain:.4}")),
            ("second eigenvalue", format!("{eigenvalue:.6}")),
            ("mean signals to fairness", format!("{signals:.1}, from state {first_state}")),
        ]);
        let rows = steady.iter().filter(|(_, probability)| *probability >= MIN_SHOWN).map(
            |&(s, probability)| {
                let [share, jain, probability] =
                    [chain.share(s), chain.jain(s), probability].map(|value| format!("{value:.4}"));
                [s.to_string(), share, jain, probability]
            },
        );
        let states = table(["state", "first flow's share", "jain", "probability"], rows);
        let json = json!({
            "b": self.b,
            "asynchronous": self.asynchronous,
            "first_state": first_state,
            "long_run_jain": jain,
            "second_eigenvalue": eigenvalue,
            "signals_to_fairness": signals,
            "steady_state": steady
                .iter()
                .map(|&(s, probability)| json!({"state": s, "share": chain.share(s), "chance": probability}))
                .collect::<Vec<_>>(),
        });
        Answer { text: format!("{summary}\n\n{states}"), json }
    }
}
