//! The user's own programs as flows. Scenarios are shared, so commands run only with permission.

use fairshare_units::InputError;

use crate::flow::{COMMAND_KEYS, FlowGroup};
use crate::scenario::Scenario;

/// The shell commands at the two ends of a flow.
#[derive(Clone, Debug)]
pub struct Commands {
    pub run: String,
    pub far: Option<String>,
    /// Whether the data goes from `far` to `run`.
    pub download: bool,
    /// Whether the user has allowed them to run.
    pub are_allowed: bool,
}

/// A command in backticks, on one line, with every character escaped that could hide part of it.
pub fn quoted(command: &str) -> String {
    let show = |character: char| match character {
        '\'' | '"' | '\\' => character.to_string(),
        _ => character.escape_debug().to_string(),
    };
    format!("`{}`", command.chars().map(show).collect::<String>())
}

impl Scenario {
    /// Lets its flows run the commands that they hold, as `--allow-run` does.
    #[doc(hidden)]
    pub fn allow_run(&mut self) {
        self.allows_run = true;
    }

    pub(crate) fn commands_of(&self, group: &FlowGroup) -> Option<Commands> {
        let (run, far) = (group.run.clone()?, group.far.clone());
        Some(Commands { run, far, download: group.download, are_allowed: self.allows_run })
    }

    /// Rejects commands that were not allowed, and lists all of them.
    pub(crate) fn check_leave(&self) -> Result<(), InputError> {
        let mut listed = String::new();
        for (number, group) in (1..).zip(&self.flows).filter(|_| !self.allows_run) {
            for (key, command) in COMMAND_KEYS.into_iter().zip([&group.far, &group.run]) {
                let Some(command) = command else { continue };
                listed += &format!("\n    {}, {key}: {}", group.title(number), quoted(command));
            }
        }
        if listed.is_empty() {
            return Ok(());
        }
        Err(InputError::new(
            format!("the scenario holds commands, which would run with all your rights:{listed}"),
            "if you trust them, add `--allow-run`; they run only on real packets, with `--on veth`",
        ))
    }
}
