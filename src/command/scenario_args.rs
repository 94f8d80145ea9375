//! The flags with which `compare` and `sweep` change a scenario.

use std::path::Path;

use fairshare_scenario::{Catalog, IgnoredKey, Reason, Scenario};
use fairshare_units::{InputError, Spec};

use crate::console;

#[derive(clap::Args)]
pub struct ScenarioArgs {
    /// An AQM or other queue discipline, as name[:key=value,...]. Every --queue is combined with
    /// every --rule, replacing the scenario's set-ups
    #[arg(long, value_name = "Q")]
    queue: Vec<Spec>,

    /// A congestion control algorithm, as name[:key=value,...] [default with --queue: reno]
    #[arg(long, value_name = "R")]
    rule: Vec<Spec>,

    /// Changes a key of the scenario, such as link.rate=50Mbit, link.core.loss=1% or flow.2.rtt=10ms
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,

    /// A bound that every set-up must meet in the mean over the seeds, such as 'fairness>=0.95' or
    /// 'queue_delay_ms.p99<20'. If one does not, the exit status is 3
    #[arg(long, value_name = "METRIC>=BOUND", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    expect: Vec<String>,

    /// Lets the scenario's flows run the commands in their `run` and `far`, with your privileges
    #[arg(long)]
    allow_run: bool,
}

impl ScenarioArgs {
    /// Opens a scenario, and changes it as the flags say.
    pub fn open(&self, path_or_name: &Path, catalog: &Catalog) -> Result<Scenario, InputError> {
        let mut scenario = read(path_or_name)?;
        if self.allow_run {
            scenario.allow_run();
        }
        scenario.forget_generated_names(catalog);
        scenario.cross(&self.queue, &self.rule);
        let before = scenario.clone();
        set_all(&mut scenario, &self.set)?;
        scenario.note_changes_in_names(&before);
        self.expect.iter().for_each(|text| scenario.add_expectations(text));
        if !self.rule.is_empty() && !scenario.uses_setup_rule() {
            console::warn(IgnoredKey { key: "--rule", reason: Reason::NoFlowFollowsRule });
        }
        if !self.queue.is_empty() && !scenario.uses_setup_queue() {
            console::warn(UNUSED_QUEUE);
        }
        Ok(scenario)
    }

    /// Keeps a sweep's `varied` key from silently undoing a `--set`.
    pub fn check_against(&self, varied: &str, scenario: &Scenario) -> Result<(), InputError> {
        let is_for_one_table = |key: &str| key.split('.').count() > 2;
        for setting in &self.set {
            let (key, _) = split_setting(setting)?;
            if !scenario.covers(varied, key) {
                continue;
            } else if is_for_one_table(key) && !is_for_one_table(varied) {
                return Err(InputError::new(
                    format!("`--vary {varied}` would replace `--set {setting}`"),
                    format!("to keep that one value, write `--vary {setting}`"),
                ));
            }
            console::warn(format_args!("`--vary {varied}` replaces `--set {setting}`"));
        }
        Ok(())
    }
}

/// `-` is standard input.
fn read(path_or_name: &Path) -> Result<Scenario, InputError> {
    if path_or_name != Path::new("-") {
        return Scenario::open(path_or_name);
    }
    let unreadable = |why| {
        InputError::new(format!("cannot read standard input: {why}"), "give it a scenario's text")
    };
    console::input().map_err(unreadable)?.parse()
}

pub const UNUSED_QUEUE: IgnoredKey = IgnoredKey { key: "--queue", reason: Reason::NoLinkHasQueue };

/// Makes the changes that `--set` asks for.
pub fn set_all(scenario: &mut Scenario, settings: &[String]) -> Result<(), InputError> {
    let settings = settings.iter().map(|setting| split_setting(setting));
    scenario.set_all(settings.collect::<Result<Vec<_>, _>>()?).map(drop)
}

fn split_setting(setting: &str) -> Result<(&str, &str), InputError> {
    setting.split_once('=').ok_or_else(|| {
        InputError::new(
            format!("`--set {setting}` has no value"),
            "write it like `--set link.rate=50Mbit`",
        )
    })
}
