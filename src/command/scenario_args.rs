//! The flags with which `compare` and `sweep` change a scenario.

use std::path::Path;

use fairshare_lab::scenario::Scenario;
use fairshare_units::{InputError, Spec};

#[derive(clap::Args)]
pub struct ScenarioArgs {
    /// A queue discipline, as name[:key=value,...]. Every queue is crossed with every rule, in
    /// place of the scenario's set-ups
    #[arg(long, value_name = "Q")]
    queue: Vec<Spec>,

    /// A sender rule, written like a queue [default with --queue: reno]
    #[arg(long, value_name = "R")]
    rule: Vec<Spec>,

    /// Changes a key of the scenario, such as link.rate=50Mbit or flow.2.rtt=10ms
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl ScenarioArgs {
    /// Opens a scenario, and changes it as the flags say.
    pub fn open(&self, path_or_name: &Path) -> Result<Scenario, InputError> {
        let mut scenario = Scenario::open(path_or_name)?;
        scenario.cross(&self.queue, &self.rule);
        for setting in &self.set {
            let (key, value) = setting.split_once('=').ok_or_else(|| {
                InputError::new(
                    format!("`--set {setting}` has no value"),
                    "write it like `--set link.rate=50Mbit`",
                )
            })?;
            scenario.set(key, value)?;
        }
        Ok(scenario)
    }
}
