//! A flag for each key of a link.

use std::path::Path;

use clap::{Arg, ArgMatches, Command};
use fairshare_router::link::split_layout;
use fairshare_scenario::link::{FILE, KEYS, Key, LinkSettings, REAL_PACKET};
use fairshare_units::InputError;

/// The flags that were given: `--rate` and so on, or with `BACK`, those of the reverse path.
pub struct LinkFlags<const BACK: bool = false>(pub Vec<(&'static Key, String)>);

impl<const BACK: bool> LinkFlags<BACK> {
    const PREFIX: &str = if BACK { "back-" } else { "" };

    fn flag(key: &str) -> &'static str {
        format!("{}{}", Self::PREFIX, key.replace('_', "-")).leak()
    }

    pub fn link(&self) -> Result<LinkSettings, InputError> {
        self.change(LinkSettings { packet: REAL_PACKET, ..LinkSettings::default() })
    }

    pub fn change(&self, mut link: LinkSettings) -> Result<LinkSettings, InputError> {
        for (key, text) in &self.0 {
            (key.set)(&mut link, text)
                .map_err(|error| error.about(format_args!("--{}", Self::flag(key.name))))?;
        }
        Ok(link)
    }

    #[cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only the live router asks"))]
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.0
            .iter()
            .filter(|(key, _)| key.value == FILE)
            .map(|(_, path)| split_layout(path.as_ref()).0)
    }
}

impl<const BACK: bool> clap::Args for LinkFlags<BACK> {
    fn augment_args(command: Command) -> Command {
        command.args(KEYS.iter().map(|key| {
            let same_as =
                format!("Like --{}, for the reverse path", LinkFlags::<false>::flag(key.name));
            Arg::new(Self::flag(key.name))
                .long(Self::flag(key.name))
                .value_name(key.value)
                .help(if BACK { same_as } else { key.help.into() })
                .allow_hyphen_values(key.value != FILE)
                .conflicts_with_all((key.name == "trace").then(|| Self::flag("rate")))
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const BACK: bool> clap::FromArgMatches for LinkFlags<BACK> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given =
            |key: &'static Key| Some((key, matches.get_one(Self::flag(key.name)).cloned()?));
        Ok(Self(KEYS.iter().filter_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}
