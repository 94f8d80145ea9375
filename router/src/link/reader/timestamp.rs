//! Dates with a time of day, as loggers write them.

use std::sync::LazyLock;

use time::format_description::{OwnedFormatItem, parse_owned};
use time::parsing::Parsed;
use time::{Date, OffsetDateTime, Time, UtcOffset};

/// `01/02/2031` is not supported: it is January in some countries, and February in others.
const DATE: &str = "[first [[year]-[month]-[day]] [[year].[month].[day]] [[year]/[month]/[day]] \
                    [[day].[month].[year]]][first [T] [ ] [_]]";
const CLOCK: &str = "[hour padding:none]:[minute]:[second]";
const DOTTED_CLOCK: &str = "[hour].[minute].[second]";
const SUBSECOND: &str = "[first [.] [,]][subsecond]";
const OFFSET: &str =
    "[optional [ ]][offset_hour sign:mandatory][optional [:]][optional [[offset_minute]]]";

static FORMAT: LazyLock<OwnedFormatItem> = LazyLock::new(|| {
    let format = format!(
        "[first [{DATE}[first [{CLOCK}] [{DOTTED_CLOCK}]]] [{CLOCK}]]\
         [optional [{SUBSECOND}]][optional [{OFFSET}]]"
    );
    parse_owned::<2>(&format).expect("the format is valid")
});

pub struct Timestamp {
    /// Since 1970, or since midnight if there is no date.
    pub micros: i64,
    pub has_date: bool,
}

pub fn parse(text: &str) -> Option<Timestamp> {
    let mut parsed = Parsed::new();
    let zone = parsed.parse_item(text.as_bytes(), &*FORMAT).ok()?.trim_ascii();
    // Only differences matter, so a zone's name, such as `Z` or `CET`, can be ignored.
    if !zone.iter().all(u8::is_ascii_uppercase) || matches!(zone, b"AM" | b"PM") {
        return None;
    }
    let has_date = parsed.year().is_some();
    let date =
        if has_date { Date::try_from(parsed).ok()? } else { OffsetDateTime::UNIX_EPOCH.date() };
    let offset = UtcOffset::try_from(parsed).unwrap_or(UtcOffset::UTC);
    let moment = date.with_time(Time::try_from(parsed).ok()?).assume_offset(offset);
    Some(Timestamp { micros: (moment.unix_timestamp_nanos() / 1000) as i64, has_date })
}
