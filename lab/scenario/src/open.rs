//! Finds a scenario: a file, a result directory, or a built-in one.

use std::collections::BTreeSet;
use std::path::Path;

use fairshare_topologies::SCENARIOS as BUILT_IN;
use fairshare_units::{InputError, read_text};

use crate::read::Purpose;
use crate::scenario::{SCENARIO_FILE, Scenario};

impl Scenario {
    /// Opens a file, or else the built-in scenario of that name.
    pub fn open(path_or_name: &Path) -> Result<Self, InputError> {
        Self::open_for(Purpose::Run, path_or_name)
    }

    /// Opens a scenario for its links and paths only, so it needs no `duration`.
    #[doc(hidden)]
    pub fn open_network(path_or_name: &Path) -> Result<Self, InputError> {
        Self::open_for(Purpose::Network, path_or_name)
    }

    fn open_for(purpose: Purpose, path_or_name: &Path) -> Result<Self, InputError> {
        let written = path_or_name.to_string_lossy();
        if !path_or_name.is_file() {
            let wanted = written.to_lowercase();
            if let Some((name, _)) = BUILT_IN.iter().find(|(name, _)| *name == wanted) {
                return Self::built_in_for(purpose, name);
            }
            if !path_or_name.exists() && path_or_name.extension().is_none() {
                return Self::built_in_for(purpose, &written);
            }
        }
        let path =
            if path_or_name.is_dir() { &path_or_name.join(SCENARIO_FILE) } else { path_or_name };
        let mut scenario = Self::read(purpose, path, &read_text(path, "scenario")?)?;
        scenario.files_read.push(path.into());
        Ok(scenario)
    }

    /// One of the scenarios that `fairshare list scenarios` shows.
    pub fn built_in(name: &str) -> Result<Self, InputError> {
        Self::built_in_for(Purpose::Run, name)
    }

    fn built_in_for(purpose: Purpose, name: &str) -> Result<Self, InputError> {
        let Some((_, text)) = BUILT_IN.iter().find(|(candidate, _)| *candidate == name) else {
            let names = BUILT_IN.iter().map(|(name, _)| *name);
            // The experiments' many scenarios would bury the few general ones.
            let directory = name.split_once('/').map(|(directory, _)| directory);
            let near = names.filter(|name| {
                name.split_once('/').is_none_or(|(other, _)| Some(other) == directory)
            });
            let unknown = InputError::unknown("scenario", name, near);
            return Err(InputError::new(
                format!("`{name}` is neither a file nor a built-in scenario"),
                format!("{}; `fairshare list` shows them all", unknown.fix()),
            ));
        };
        Ok(Self {
            name: name.into(),
            given: BTreeSet::new(),
            ..Self::read(purpose, Path::new(&format!("{name}.toml")), text)?
        })
    }
}

/// Paths in the text are relative to the working directory.
impl std::str::FromStr for Scenario {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        Self::parse(Path::new("scenario"), text.trim_start_matches('\u{feff}'))
    }
}
