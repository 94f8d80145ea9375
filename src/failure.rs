//! How an error is shown, and the exit status that it gives.

use std::fmt;

use fairshare_measure::expect::Verdict;
use fairshare_units::{InputError, Location};

use crate::console;

const FAILED: u8 = 1;
const WRONG_INPUT: u8 = 2;
const UNMET: u8 = 3;

/// Every run finished, but an expectation or a check was not met.
#[derive(Debug)]
pub struct Unmet(pub String);

impl fmt::Display for Unmet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unmet {}

/// Fails unless every expectation was met.
pub fn require_met(verdicts: &[Verdict]) -> anyhow::Result<()> {
    fairshare_report::verdicts::complaint(verdicts)
        .map_or(Ok(()), |complaint| Err(Unmet(complaint).into()))
}

/// Prints `error`, and returns the exit status: [`WRONG_INPUT`] if any cause is an `InputError`.
pub fn explain(error: &anyhow::Error) -> u8 {
    let Some(input) = error.chain().find_map(|cause| cause.downcast_ref::<InputError>()) else {
        console::error(format_args!("{error:#}"));
        return if error.is::<Unmet>() { UNMET } else { FAILED };
    };
    let context: String = error
        .chain()
        .take_while(|cause| !cause.is::<InputError>())
        .map(|cause| format!("{cause}: "))
        .collect();
    let place = input.location().map(|location| excerpt(location) + "\n").unwrap_or_default();
    console::error(format_args!("{context}{}\n{place}  fix: {}", input.cause(), input.fix()));
    WRONG_INPUT
}

/// The offending line, with the span underlined.
fn excerpt(location: &Location) -> String {
    const MAX_LINE: usize = 400;
    let Location { file, text, span, .. } = location;
    let place = format!("   at: {file}:{}", location.line());
    let start = text.floor_char_boundary(span.start);
    let line_start = text[..start].rfind('\n').map_or(0, |end| end + 1);
    let Some(line) = text[line_start..].lines().next().filter(|line| line.len() <= MAX_LINE) else {
        return place;
    };
    let column = text[line_start..start].chars().count();
    let faulty = text.get(start..span.end.min(line_start + line.len())).unwrap_or_default();
    let line = line.replace(char::is_control, " ");
    let underline = "^".repeat(faulty.chars().count().max(1));
    format!("{place}\n{:5} | {line}\n      | {:column$}{underline}", location.line(), "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fault_is_underlined_wherever_it_lies() {
        let shown = |text: &str, span| {
            excerpt(InputError::new("", "").at("my.toml", text, span).location().unwrap())
        };
        let underlined = "   at: my.toml:2\n    2 | é = 'x'\n      |     ^^^";
        assert_eq!(shown("a = 1\r\né\t= 'x'\r\nb = 2", 12..20), underlined);
        assert_eq!(shown("a = [\n", 6..6), "   at: my.toml:2");
        assert_eq!(shown("a =", 3..9), "   at: my.toml:1\n    1 | a =\n      |    ^");
    }
}
