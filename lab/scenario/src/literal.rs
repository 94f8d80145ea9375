//! Values as TOML literals.

use std::fmt::Display;

pub(crate) fn string(value: impl Display) -> String {
    toml::Value::from(value.to_string()).to_string()
}

/// Quotes everything but a whole number.
pub(crate) fn number_or_string(value: impl Display) -> String {
    let text = value.to_string();
    if text.parse::<u32>().is_ok() { text } else { string(text) }
}

pub(crate) fn strings(values: &[impl Display]) -> String {
    toml::Value::from(values.iter().map(ToString::to_string).collect::<Vec<_>>()).to_string()
}
