//! `fairshare model step`

use fairshare_scenario::Catalog;
use fairshare_study::model::fluid::InitialFlow;
use fairshare_study::model::step::{self, Outcome};
use fairshare_units::{InputError, Spec};
use serde_json::json;

use super::common::{Answer, number, table};

/// Runs congestion control algorithms in Chiu and Jain's model: all flows get a signal whenever the link is full
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare model step
  fairshare model step --rule new-aimd:leak=0 --cycles 8
  fairshare model step --rule bimodal --windows 10,20,300 --weights 1,2,3")]
pub struct Args {
    /// A congestion control algorithm, as name[:key=value,...]. Give only one to see each of its cycles
    #[arg(long, value_name = "R", default_values = ["reno", "new-aimd:leak=0", "new-aimd", "bimodal", "scalable"])]
    rule: Vec<Spec>,

    /// Each flow's initial cwnd, in packets
    #[arg(long, value_name = "W,...", default_value = "10,140", value_delimiter = ',', value_parser = number(2.0, 1e6))]
    windows: Vec<f64>,

    /// Each flow's weight [default: all 1]
    #[arg(long, value_name = "W,...", value_delimiter = ',', value_parser = number(0.001, 1000.0))]
    weights: Vec<f64>,

    /// The sum of windows at which the link is full, in packets
    #[arg(long, value_name = "PACKETS", default_value = "600", value_parser = number(2.0, 1e6))]
    capacity: f64,

    /// How many signals to run for
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=10_000))]
    cycles: u16,
}

impl Args {
    pub(super) fn answer(&self, catalog: &Catalog) -> Result<Answer, InputError> {
        let weights = self.weights()?;
        let mut outcomes = Vec::new();
        for spec in &self.rule {
            let rule = catalog.rules.choose(spec)?;
            let start = |(&window, &weight)| InitialFlow { rule: rule.clone(), window, weight };
            let flows: Vec<InitialFlow> = self.windows.iter().zip(&weights).map(start).collect();
            let outcome = step::run(&flows, self.capacity, self.cycles.into())?;
            outcomes.push((rule.spec().to_string(), outcome));
        }

        let mut text = format!(
            "{}\n\nFair means within one packet. The last three columns are those of cycle {}.",
            overview(&outcomes),
            self.cycles
        );
        if let [(_, only)] = &outcomes[..] {
            text += &format!("\n\n{}", each_cycle(only));
        }
        let results = outcomes.into_iter().map(|(rule, outcome)| {
            let mut result = json!(outcome);
            result["rule"] = rule.into();
            result
        });
        let json = json!({
            "capacity_packets": self.capacity,
            "windows": self.windows,
            "weights": weights,
            "results": results.collect::<Vec<_>>(),
        });
        Ok(Answer { text, json })
    }

    fn weights(&self) -> Result<Vec<f64>, InputError> {
        match (self.weights.len(), self.windows.len()) {
            (0, flows) => Ok(vec![1.0; flows]),
            (weights, flows) if weights == flows => Ok(self.weights.clone()),
            (weights, flows) => Err(InputError::new(
                format!("--weights lists {weights} and --windows lists {flows}"),
                "give one weight for each window",
            )),
        }
    }
}

fn or_dash(value: Option<f64>, decimals: usize) -> String {
    value.map_or("-".into(), |value| format!("{value:.decimals$}"))
}

fn overview(outcomes: &[(String, Outcome)]) -> impl std::fmt::Display {
    let rows = outcomes.iter().map(|(rule, outcome)| {
        let last = &outcome.cycles[outcome.cycles.len() - 1];
        let not_yet = || format!("over {}", outcome.cycles.len());
        [
            rule.clone(),
            outcome.cycles_to_fairness.map_or_else(not_yet, |cycles| cycles.to_string()),
            or_dash(outcome.round_trips_to_fairness, 0),
            or_dash(last.jain, 4),
            format!("{:.4}", last.efficiency),
            format!("{:.4}", last.smoothness),
        ]
    });
    table(["rule", "cycles to fair", "RTTs to fair", "jain", "efficiency", "smoothness"], rows)
}

fn each_cycle(outcome: &Outcome) -> impl std::fmt::Display {
    let rows = (1..).zip(&outcome.cycles).map(|(number, cycle): (usize, _)| {
        let windows = cycle.peak_windows.iter().map(|window| format!("{window:.1}"));
        [
            number.to_string(),
            format!("{:.2}", cycle.round_trips),
            or_dash(cycle.jain, 4),
            format!("{:.4}", cycle.efficiency),
            windows.collect::<Vec<_>>().join(" "),
        ]
    });
    table(["cycle", "RTTs", "jain", "efficiency", "windows at the signal"], rows)
}
