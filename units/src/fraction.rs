//! Probabilities and other fractions.

use std::fmt;
use std::str::FromStr;

use crate::InputError;
use crate::number::Quantity;

/// A number from 0 to 1, written `1%`, `0.01` or `1/100`.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Fraction(f64);

impl Fraction {
    /// The fraction nearest to `value`.
    pub const fn new(value: f64) -> Self {
        Self(if value.is_nan() { 0.0 } else { value.clamp(0.0, 1.0) })
    }

    /// The number from 0 to 1.
    pub const fn get(self) -> f64 {
        self.0
    }
}

/// Parses a number with no unit, which may be a percentage or a ratio such as `1/8`.
pub(crate) fn parse_plain(text: &str) -> Result<f64, InputError> {
    let quantity = Quantity::split(text, "0.5")?;
    let value = match quantity.unit.as_str() {
        "" => Some(quantity.value),
        "%" | "percent" => quantity.hundredth(),
        unit => unit
            .strip_prefix('/')
            .and_then(|divisor| Some(quantity.value / divisor.parse::<f64>().ok()?)),
    };
    value.filter(|value| value.is_finite() && *value >= 0.0).ok_or_else(|| {
        InputError::new(
            format!("`{}` is not a plain number", quantity.text),
            "write it like `0.5`, `1/2` or `50%`",
        )
    })
}

impl FromStr for Fraction {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        match parse_plain(text)? {
            value if value <= 1.0 => Ok(Self(value)),
            _ => Err(InputError::new(
                format!("`{}` is more than 100%", text.trim()),
                "write a percentage such as `2%`, or a number from 0 to 1",
            )),
        }
    }
}

impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Moving the decimal point in the text is exact, so every percentage parses back to the same value.
        let decimal = self.0.abs().to_string();
        let (whole, decimals) = decimal.split_once('.').unwrap_or((&decimal, ""));
        let decimals = format!("{decimals:0<2}");
        let (hundredths, rest) = decimals.split_at(2);
        let percent: u8 = format!("{whole}{hundredths}").parse().map_err(|_| fmt::Error)?;
        let point = if rest.is_empty() { "" } else { "." };
        f.pad(&format!("{percent}{point}{rest}%"))
    }
}
