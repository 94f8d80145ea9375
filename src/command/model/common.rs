//! The flags, value parsers and output that the models share.

use std::fmt::Display;
use std::ops::RangeInclusive;

use fairshare_report::{Column, Table};
use fairshare_scenario::limits;
use fairshare_study::model::Mimd;
use fairshare_units::{Duration, InputError, Value};

/// A model's result, as text and as JSON.
pub struct Answer {
    pub text: String,
    pub json: serde_json::Value,
}

#[derive(clap::Args)]
pub struct MimdArgs {
    /// Packets that a MIMD flow adds per acknowledged packet
    #[arg(long, default_value = "0.01", value_parser = number(0.000_01, 1.0))]
    a: f64,

    /// The fraction by which a signal reduces a MIMD flow's cwnd
    #[arg(long, default_value = "1/8", value_parser = number(0.001, 0.999))]
    b: f64,
}

impl MimdArgs {
    pub fn rule(&self) -> Mimd {
        Mimd { a: self.a, b: self.b }
    }
}

pub fn within<T: PartialOrd + Display>(
    value: Result<T, InputError>,
    limits: RangeInclusive<T>,
) -> Result<T, String> {
    match value.map_err(|error| error.to_string())? {
        value if limits.contains(&value) => Ok(value),
        _ => Err(format!("it is out of range; give {} to {}", limits.start(), limits.end())),
    }
}

/// Reads a number such as `0.5`, `1/2` or `50%`, from `min` to `max`.
pub fn number(min: f64, max: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| within(f64::parse(text), min..=max)
}

pub fn rtt(text: &str) -> Result<Duration, String> {
    within(text.parse(), limits::RTT)
}

/// A table whose first column is text, and whose others are numbers.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Table {
    let mut columns = headings.map(Column::number).to_vec();
    columns[0].numeric = false;
    Table { columns, rows: rows.into_iter().map(|row| row.map(Into::into).to_vec()).collect() }
}

/// Named values, one to a line.
pub fn facts(lines: &[(&str, String)]) -> String {
    let width = lines.iter().map(|(name, _)| name.len()).max().unwrap_or_default();
    let lines = lines.iter().map(|(name, value)| format!("{name:width$}  {value}"));
    lines.collect::<Vec<_>>().join("\n")
}
