//! Parsing and formatting of a number with a unit.

use std::fmt;

use crate::InputError;

/// A number that is finite and not negative, and the unit that followed it.
pub(crate) struct Quantity<'a> {
    pub text: &'a str,
    pub value: f64,
    /// The number as written, without underscores.
    digits: String,
    /// As written, for the few units whose letter case matters.
    pub written_unit: &'a str,
    /// In lower case, without spaces.
    pub unit: String,
}

impl<'a> Quantity<'a> {
    /// Splits `text`; `example` is shown when it does not start with a number.
    pub fn split(text: &'a str, example: &str) -> Result<Self, InputError> {
        let text = text.trim();
        let (digits, rest) = text.split_at(number_length(text));
        if digits.contains(',') {
            return Err(InputError::new(
                format!("the comma in `{text}` could mark decimals or thousands"),
                "write decimals with a point, and thousands with no separator",
            ));
        }
        let fix = || format!("write it like `{example}`");
        let digits = digits.replace('_', "");
        let value = match digits.parse::<f64>() {
            Ok(value) if value < 0.0 => {
                return Err(InputError::new(format!("`{text}` is negative"), fix()));
            }
            Ok(value) if value.is_finite() => value.abs(),
            _ => {
                return Err(InputError::new(
                    format!("`{text}` does not start with a number"),
                    fix(),
                ));
            }
        };
        let unit = rest.split_whitespace().collect::<String>().to_lowercase();
        Ok(Self { text, value, digits, written_unit: rest.trim(), unit })
    }

    /// A hundredth of the value. It moves the decimal point, since `2.9 / 100.0` is not `0.029`.
    pub fn hundredth(&self) -> Option<f64> {
        let (mantissa, exponent) =
            self.digits.split_once(['e', 'E']).unwrap_or((&self.digits, "0"));
        let exponent = exponent.parse::<i32>().ok()?.checked_sub(2)?;
        format!("{mantissa}e{exponent}").parse().ok().map(f64::abs)
    }

    /// The nearest whole number of base units, where the written unit is `scale` of them.
    pub fn scaled(&self, scale: f64) -> Result<u64, InputError> {
        // Leaves room to add a few such values without overflow.
        const MAX_SCALED: f64 = 1e18;
        let scaled = (self.value * scale).round();
        if scaled > MAX_SCALED {
            return Err(InputError::new(format!("`{}` is too large", self.text), "check the unit"));
        }
        Ok(scaled as u64)
    }

    /// The error for a unit that is missing or is not a unit of `noun`.
    pub fn wrong_unit(&self, noun: &str, units: &[&str]) -> InputError {
        let text = self.text;
        match self.written_unit {
            "" => InputError::suggesting(format!("`{text}` has no unit"), self.with_units(units)),
            // A range, a list or a sum: suggesting its first number would lose the rest.
            rest if rest.contains(|character: char| character.is_ascii_digit()) => InputError::new(
                format!("`{text}` is more than one {noun}"),
                "give a single number with its unit",
            ),
            unit => InputError::new(
                format!("`{unit}` in `{text}` is not a unit of {noun}"),
                format!("give it in `{}`", units.join("` or `")),
            ),
        }
    }

    /// The number, written with each of `units`.
    pub fn with_units(&self, units: &[&str]) -> Vec<String> {
        units.iter().map(|unit| format!("{}{unit}", self.value)).collect()
    }
}

fn number_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let digit_at = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_digit);
    let mut end = 0;
    while let Some(&byte) = bytes.get(end) {
        end += match byte {
            b'0'..=b'9' | b'.' | b'_' | b',' => 1,
            b'+' | b'-' if end == 0 => 1,
            b'e' | b'E' if end > 0 && digit_at(end + 1) => 1,
            b'e' | b'E' if matches!(bytes.get(end + 1), Some(b'+' | b'-')) && digit_at(end + 2) => {
                2
            }
            _ => break,
        };
    }
    end
}

/// Splits a lower-case unit into the factor of its prefix (`k`, `mega`, `gi`) and the rest.
pub(crate) fn split_prefix(unit: &str) -> (f64, &str) {
    const PREFIXES: [(&str, f64); 12] = [
        ("kilo", 1e3),
        ("mega", 1e6),
        ("giga", 1e9),
        ("tera", 1e12),
        ("ki", 1024.0),
        ("mi", 1_048_576.0),
        ("gi", 1_073_741_824.0),
        ("ti", 1_099_511_627_776.0),
        ("k", 1e3),
        ("m", 1e6),
        ("g", 1e9),
        ("t", 1e12),
    ];
    PREFIXES
        .iter()
        .find_map(|(prefix, factor)| Some((*factor, unit.strip_prefix(prefix)?)))
        .unwrap_or((1.0, unit))
}

/// Writes `value` exactly, in the first of `units` (powers of ten, largest first) that it reaches.
pub(crate) fn write_scaled(
    f: &mut fmt::Formatter<'_>,
    value: u64,
    units: &[(u64, &str)],
) -> fmt::Result {
    let last = units[units.len() - 1];
    let (scale, unit) = units.iter().copied().find(|(scale, _)| value >= *scale).unwrap_or(last);
    let decimals = format!(".{:0width$}", value % scale, width = scale.ilog10() as usize);
    f.pad(&format!(
        "{}{}{unit}",
        value / scale,
        decimals.trim_end_matches('0').trim_end_matches('.')
    ))
}
