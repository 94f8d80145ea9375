//! Interprets the header of a column: `time_ms`, `Rate (Mbit/s)`, `rttMs`.

use fairshare_units::{Bytes, Duration, Rate};

use super::quantity::{Quantity, is_unit, parse_unit};

const TIME_NAMES: &[&str] =
    &["time", "times", "timestamp", "datetime", "t", "ts", "elapsed", "epoch", "zeit"];
/// These name the time only as a whole header, and only if no header has one of [`TIME_NAMES`].
const WEAK_TIME_NAMES: &[&str] = &["start", "offset", "date"];
/// Words that change neither what a column holds nor its unit.
const FILLER_WORDS: &[&str] = &["in", "avg", "mean", "utc", "unix", "rel", "relative", "stamp"];

/// The words of a header, each a name in lower case or a unit as written.
pub struct Header(Vec<String>);

impl Header {
    pub fn new(text: &str) -> Self {
        let text = text.replace("_per_", "/").replace(" per ", "/").replace("PerSec", "/sec");
        let text = text.replace('%', " % ");
        // An undecodable `µ` stays in its word, or `µs` would read as `s`.
        let is_in_word =
            |character: char| character.is_alphanumeric() || "/%\u{fffd}".contains(character);
        let mut words = Vec::new();
        for mut rest in text.split(|character| !is_in_word(character)) {
            while let Some((first, more)) = split_compound(rest) {
                words.push(first);
                rest = more;
            }
            words.push(rest);
        }
        let words = words.into_iter().filter(|word| !word.is_empty());
        // Case distinguishes `MB/s` from `Mb/s`.
        let words = words.map(|word| match word.to_lowercase() {
            lower if is_unit(&lower) => word.into(),
            lower => lower,
        });
        Self(words.filter(|word| !FILLER_WORDS.contains(&word.as_str())).collect())
    }

    fn words(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    /// The words that are not units.
    fn names(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.words().filter(|word| !is_unit(word))
    }

    /// The words that could be the column's unit, the last first.
    fn units(&self) -> impl Iterator<Item = &str> {
        // `rate (100 kbit/s)` is not in kbit/s, nor `us_east_rtt` in microseconds.
        let is_scaled = self.names().any(|name| name.trim_start_matches('x').starts_with("10"));
        let is_country = self.0.len() > 1 && self.0[0].eq_ignore_ascii_case("us");
        let words = if is_scaled { &[] } else { &self.0[usize::from(is_country)..] };
        // Nor is `mbit_s` in seconds.
        let is_rate = words.iter().any(|word| Rate::unit(word).is_some());
        let words = words.iter().rev().map(String::as_str);
        words.filter(move |word| is_unit(word) && Rate::unit(word).is_some() == is_rate)
    }

    pub fn has_unit(&self) -> bool {
        self.units().next().is_some()
    }

    pub fn unit<T: Quantity>(&self) -> Option<&str> {
        self.units().find_map(T::unit)
    }

    pub fn time_unit(&self) -> Option<Duration> {
        self.unit::<Duration>().and_then(parse_unit).or_else(|| self.units().find_map(parse_unit))
    }

    /// Whether the column might hold a `T`. Jitter has the unit of a delay, but is not one.
    pub fn could_be<T: Quantity>(&self) -> bool {
        let is_named =
            self.names().any(|name| T::NAMES.contains(&name) || T::AMBIGUOUS_NAMES.contains(&name));
        let has_unit = self.unit::<T>().is_some() && !self.is_time();
        (is_named || has_unit) && self.names().all(|name| name != "jitter")
    }

    /// Whether the header says that the column holds a `T`: `rate`, `lte_rate_mbit` and `Mbit/s`
    /// do, but neither `frame_rate` nor `overhead_mbit`.
    pub fn is<T: Quantity>(&self) -> bool {
        let is_name = |name: &str| T::NAMES.contains(&name);
        let ends_in_name_and_unit =
            self.names().next_back().is_some_and(is_name) && self.unit::<T>().is_some();
        self.could_be::<T>()
            && self.names().all(|name| !T::AMBIGUOUS_NAMES.contains(&name))
            && (self.names().all(is_name) || ends_in_name_and_unit)
    }

    pub fn is_time(&self) -> bool {
        self.names().any(|name| TIME_NAMES.contains(&name))
    }

    /// Whether it is `start_s`, `date` or just a unit such as `sec`.
    pub fn is_weak_time(&self) -> bool {
        self.names().all(|name| WEAK_TIME_NAMES.contains(&name))
            && (self.names().next().is_some() || self.time_unit().is_some())
    }

    /// Whether it may end in a unit that we do not know, as `time_ticks` does.
    pub fn may_hide_time_unit(&self) -> bool {
        let is_name = |word| TIME_NAMES.contains(&word) || WEAK_TIME_NAMES.contains(&word);
        self.words().any(is_unit) || self.words().next_back().is_some_and(|word| !is_name(word))
    }
}

/// Splits the first word off `timeMs` or `time/ms`, but keeps `kBit` and `kB/s` whole.
fn split_compound(word: &str) -> Option<(&str, &str)> {
    let slash = word.split_once('/');
    let is_data_per_time = slash.is_some_and(|(numerator, _)| {
        numerator.len() > 1 && parse_unit::<Bytes>(numerator).is_some()
    });
    if is_unit(word) || is_data_per_time {
        return None;
    }
    let is_camel_case = |pair: &[u8]| pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase();
    let before_slash = slash.map_or(word, |(before, _)| before);
    let boundary = before_slash.as_bytes().windows(2).position(is_camel_case);
    boundary.map(|index| word.split_at(index + 1)).or(slash)
}
