//! A scenario with what it gave on real packets. A file of cases has one on each line, as JSON.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use fairshare_measure::Control;
use fairshare_measure::recording::Summary;
use fairshare_scenario::plan::Plan;
use fairshare_scenario::{Catalog, Scenario};
use fairshare_units::Code;
use serde::{Deserialize, Serialize};

const SIMULATED_SEEDS: u64 = 16;

pub fn live_seeds(on_linux: bool) -> u32 {
    if on_linux { 4 } else { 2 }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Case {
    pub name: String,
    /// The text of a scenario file with one set-up, and one flow in each table. Its first link is the bottleneck.
    pub scenario: String,
    pub linux: Vec<Outcome>,
    /// Our algorithms over QUIC.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub quic: Vec<Outcome>,
}

/// The metrics of one run.
#[derive(Clone, Serialize, Deserialize)]
pub struct Outcome {
    /// Each flow's throughput, as a percentage of the link's rate.
    pub rates: Vec<f64>,
    pub queue_delay_ms: f64,
    /// The percentage of the arrivals that the queue dropped.
    pub drop_rate: f64,
}

impl Outcome {
    fn of(run: &Summary) -> Self {
        let (link, round) = (&run.links[0], |value: f64| (value * 100.0).round() / 100.0);
        let percent = |bps: f64| round(100.0 * bps / link.capacity_bps.unwrap_or(f64::NAN));
        Self {
            rates: run
                .flows
                .iter()
                .map(|flow| percent(flow.throughput_bps.unwrap_or(0.0)))
                .collect(),
            queue_delay_ms: round(link.queue_delay_ms.mean.unwrap_or(0.0)),
            drop_rate: round(100.0 * link.drops as f64 / (link.drops + link.packets) as f64),
        }
    }
}

impl Case {
    pub fn new(name: String, scenario: String) -> Self {
        Self { name, scenario, linux: Vec::new(), quic: Vec::new() }
    }

    pub fn read_all(path: &Path) -> Result<Vec<Self>> {
        let read = || {
            let text = std::fs::read_to_string(path)?;
            anyhow::Ok(text.lines().map(serde_json::from_str).collect::<Result<_, _>>()?)
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    pub fn write_all(cases: &[Self], path: &Path) -> Result<()> {
        let lines = cases.iter().map(|case| Ok(serde_json::to_string(case)? + "\n"));
        std::fs::write(path, lines.collect::<Result<String>>()?)
            .with_context(|| format!("cannot write {}", path.display()))
    }

    fn parse(&self) -> Result<Scenario> {
        Ok(Scenario::parse(Path::new(&self.name), &self.scenario)?)
    }

    pub fn live_outcomes(&mut self, on_linux: bool) -> &mut Vec<Outcome> {
        if on_linux { &mut self.linux } else { &mut self.quic }
    }

    pub fn link_mbit(&self) -> Result<f64> {
        let rate = self.parse()?.links[0].settings.capacity.nominal_rate().unwrap_or_default();
        Ok(rate.bps() as f64 / 1e6)
    }

    /// The congestion control algorithm of each flow.
    pub fn algorithms(&self) -> Result<Vec<String>> {
        let Scenario { flows, setups, .. } = self.parse()?;
        Ok(flows
            .iter()
            .map(|flow| flow.rule.as_ref().unwrap_or(&setups[0].rule).name().into())
            .collect())
    }

    pub fn simulate(&self) -> Result<Vec<Outcome>> {
        let (scenario, catalog) = (self.parse()?, Catalog::built_in());
        let simulate = |seed| {
            let plan = Plan::new(&scenario, 0, &catalog, seed)?;
            Ok(Outcome::of(&fairshare_sim::run(&plan, &Control::none()).summary))
        };
        (1..=SIMULATED_SEEDS).map(simulate).collect()
    }

    /// Has the program `fairshare` run the scenario, with Linux's own algorithms or over QUIC.
    /// Returns `None` if the machine could not keep up.
    pub fn run_live(&self, fairshare: &Path, on_linux: bool) -> Result<Option<Vec<Outcome>>> {
        #[derive(Deserialize)]
        struct Printed {
            results: Vec<Summary>,
        }

        let scratch = tempfile::tempdir()?;
        let file = scratch.path().join("scenario.toml");
        std::fs::write(&file, &self.scenario)?;
        let mut command = Command::new(fairshare);
        command.arg("compare").arg(file).arg("--out").arg(scratch.path().join("results"));
        command.args(["--on", "veth", "--json", "--seeds", &live_seeds(on_linux).to_string()]);
        if on_linux {
            command.args(["--transport", "tcp"]);
            for (number, name) in (1..).zip(self.algorithms()?) {
                command.args(["--set", &format!("flow.{number}.rule=linux:cc={name}")]);
            }
        }
        let output =
            command.output().with_context(|| format!("cannot run {}", fairshare.display()))?;
        let Printed { results } = serde_json::from_slice(&output.stdout)
            .with_context(|| String::from_utf8_lossy(&output.stderr).into_owned())?;
        let mut diagnostics = results.iter().flat_map(|run| &run.diagnostics);
        let overload = [Code::HostsOverloaded, Code::RouterOverloaded, Code::RouterStalled];
        let kept_up = !diagnostics.any(|diagnostic| overload.contains(&diagnostic.code));
        Ok(kept_up.then(|| results.iter().map(Outcome::of).collect()))
    }
}
