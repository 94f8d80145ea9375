//! Parses the cells of a table into times and values.
//!
//! A unit comes from the cell itself, the options after the file's name, or the header, in that
//! order.

use fairshare_units::{Duration, InputError};

use super::columns;
use super::header::Header;
use super::quantity::{Quantity, parse_unit};
use super::samples::Samples;
use super::source::Source;
use super::table::{Table, is_missing, is_number};
use super::timestamp;

/// About 30 years. A trace that seems longer has the wrong unit.
const MAX_LENGTH_MICROS: f64 = 1e15;
const MICROS_PER_DAY: f64 = 86_400e6;

pub fn read_table<T: Quantity>(source: &Source) -> Result<Samples<T>, InputError> {
    let table = Table::read(source)?;
    let columns = columns::choose::<T>(source, &table)?;
    let values = Column::new(source, &table, columns.value).values()?;
    let times = match (columns.time, table.blank_line) {
        (Some(time), _) => Column::new(source, &table, time).times()?,
        (None, Some(line)) => {
            return Err(source.error_at(
                line,
                "this blank line could be a missing sample, which would delay all later ones",
                "remove it, or write `NaN` in place of the sample",
            ));
        }
        (None, None) => {
            let every = source.options.every.unwrap_or_default();
            (0..values.len() as u64).map(|row| every * row).collect()
        }
    };
    Ok(Samples::new(&times.into_iter().zip(values).collect::<Vec<_>>()))
}

struct Column<'a> {
    source: &'a Source,
    table: &'a Table<'a>,
    index: usize,
    header: Header,
    /// Whether some cell, such as `4,8`, shows that commas mark decimals here.
    has_decimal_commas: bool,
}

impl<'a> Column<'a> {
    fn new(source: &'a Source, table: &'a Table, index: usize) -> Self {
        let mut commas = table.cells(index).filter_map(|cell| cell.split_once(','));
        let has_decimal_commas = commas.any(|(whole, rest)| {
            whole == "0"
                || whole.len() > 3
                || rest.bytes().take_while(u8::is_ascii_digit).count() != 3
        });
        Self { source, table, index, header: Header::new(table.name(index)), has_decimal_commas }
    }

    /// Applies `read` to each cell, and points an error at its line.
    fn read_cells<T>(
        &self,
        mut read: impl FnMut(&str) -> Result<T, InputError>,
    ) -> Result<Vec<T>, InputError> {
        let rows = self.table.rows.iter();
        rows.map(|row| {
            read(row.cell(self.index)).map_err(|error| self.source.locate(row.line, error))
        })
        .collect()
    }

    fn error_at(&self, row: usize, cause: impl Into<String>, fix: String) -> InputError {
        self.source.error_at(self.table.rows[row].line, cause, fix)
    }

    /// What error messages call this column.
    fn label(&self) -> String {
        match self.table.name(self.index) {
            "" => format!("column {}", self.index + 1),
            name => format!("column `{name}`"),
        }
    }

    fn with_decimal_point(&self, cell: &str) -> Result<String, InputError> {
        let ambiguous_mark = if self.has_decimal_commas { '.' } else { ',' };
        if cell.contains(ambiguous_mark) {
            return Err(InputError::new(
                format!("the `{ambiguous_mark}` in `{cell:.40}` could mark decimals or thousands"),
                "write decimals with a point, and thousands with no separator",
            ));
        }
        Ok(cell.replace(',', "."))
    }

    /// A missing sample keeps its time slot, and repeats the previous value.
    fn values<T: Quantity>(&self) -> Result<Vec<T>, InputError> {
        let unit = match &self.source.options.unit {
            Some(unit) => {
                Some(T::unit(unit).ok_or_else(|| unknown_unit(unit, T::NOUN, T::EXAMPLE_UNIT))?)
            }
            None => self.header.unit::<T>(),
        };
        let samples = self.read_cells(|cell| {
            if is_missing(cell) { Ok(None) } else { self.value::<T>(cell, unit).map(Some) }
        })?;
        let Some(mut latest) = samples.iter().find_map(|sample| *sample) else {
            let fix = format!("choose another, as in {}", self.source.suggest("column=NAME"));
            return Err(self.error_at(0, format!("{} holds no {}", self.label(), T::NOUN), fix));
        };
        let hold = |sample: Option<T>| {
            latest = sample.unwrap_or(latest);
            latest
        };
        Ok(samples.into_iter().map(hold).collect())
    }

    fn value<T: Quantity>(&self, cell: &str, unit: Option<&str>) -> Result<T, InputError> {
        if !cell.trim_start_matches(['-', '+', '.', ',']).starts_with(char::is_numeric) {
            let cause = format!("`{cell:.40}` is not a {}", T::NOUN);
            return Err(InputError::new(cause, "give a number, or `NaN` for a missing sample"));
        }
        let cell = self.with_decimal_point(cell)?;
        let value = match (cell.parse::<f64>(), unit) {
            (Ok(_), Some(unit)) => T::parse(&format!("{cell}{unit}"))?,
            (Ok(number), None) if number != 0.0 => {
                let with_unit = self.source.suggest(&format!("unit={}", T::EXAMPLE_UNIT));
                return Err(InputError::new(
                    format!("the {} `{cell}` in {} has no unit", T::NOUN, self.label()),
                    format!("name the unit, as in {with_unit}"),
                ));
            }
            _ => T::parse(&cell)?,
        };
        value.within_limit()
    }

    /// The time of each row, counted from the first.
    fn times(&self) -> Result<Vec<Duration>, InputError> {
        let is_dated = timestamp::parse(self.table.rows[0].cell(self.index)).is_some();
        let micros = if is_dated { self.timestamps()? } else { self.numeric_times()? };
        let by_interval =
            format!("give the rows' interval, as in {}", self.source.suggest("every=1s"));
        if let Some(row) = micros.windows(2).position(|pair| pair[1] < pair[0]) {
            let cause = format!("the time in {} decreases on this line", self.label());
            return Err(self.error_at(row + 1, cause, format!("sort the lines, or {by_interval}")));
        }
        if let Some(row) = micros.iter().position(|time| time - micros[0] > MAX_LENGTH_MICROS) {
            let fix = format!("name the unit of time, as in {}", self.source.suggest("time=us"));
            return Err(self.error_at(row, "this line is over 30 years after the first", fix));
        }
        let since_first = |time: &f64| Duration::from_micros((time - micros[0]).round() as u64);
        let times: Vec<Duration> = micros.iter().map(since_first).collect();
        let groups = times.chunk_by(Duration::eq);
        if 2 * groups.clone().filter(|group| group.len() > 1).count() > groups.count() {
            return Err(self.error_at(
                0,
                "most times are on several lines, so the table may mix several series",
                format!("keep the lines of one series or, if the clock is coarse, {by_interval}"),
            ));
        }
        if is_dated && let Some(row) = find_pause(&times) {
            let cause =
                format!("the log pauses for {} before this line", times[row] - times[row - 1]);
            return Err(self.error_at(
                row,
                cause,
                format!("split the file here, or {by_interval}"),
            ));
        }
        Ok(times)
    }

    /// In microseconds.
    fn timestamps(&self) -> Result<Vec<f64>, InputError> {
        self.source.allow_only(&["column", "unit", "time_column"], "whose times are dates")?;
        let mut previous = f64::MIN;
        self.read_cells(|cell| {
            let timestamp = timestamp::parse(cell).ok_or_else(|| not_a_time(cell))?;
            let mut micros = timestamp.micros as f64;
            // A clock with no date wraps around at midnight.
            while !timestamp.has_date && previous - micros > MICROS_PER_DAY / 2.0 {
                micros += MICROS_PER_DAY;
            }
            previous = micros;
            Ok(micros)
        })
    }

    /// In microseconds.
    fn numeric_times(&self) -> Result<Vec<f64>, InputError> {
        let unit = match &self.source.options.time {
            Some(unit) => Some(parse_unit(unit).ok_or_else(|| unknown_unit(unit, "time", "ms"))?),
            None => self.header.time_unit(),
        };
        let mut assumed_seconds = false;
        let seconds = self.read_cells(|cell| {
            if !is_number(cell) || cell.contains(':') {
                return Err(not_a_time(cell));
            }
            let number = self.with_decimal_point(cell)?;
            match number.parse::<f64>() {
                Ok(number) if number.abs() < 1e30 => {
                    assumed_seconds |= unit.is_none() && number != 0.0;
                    Ok(number * unit.map_or(1.0, Duration::as_secs_f64))
                }
                _ => number.parse().map(Duration::as_secs_f64).map_err(|_| not_a_time(cell)),
            }
        })?;
        if assumed_seconds && !self.are_clearly_seconds(&seconds) {
            let (as_seconds, as_millis) =
                (self.source.suggest("time=s"), self.source.suggest("time=ms"));
            return Err(self.error_at(
                0,
                format!("the times in {} could be seconds or another unit", self.label()),
                format!(
                    "name the unit, as in {as_millis} or {as_seconds}; save a spreadsheet's dates \
                     as text"
                ),
            ));
        }
        Ok(seconds.iter().map(|time| (time - seconds[0]) * 1e6).collect())
    }

    /// Times with no unit are seconds, unless anything in the file suggests otherwise.
    fn are_clearly_seconds(&self, times: &[f64]) -> bool {
        // As seconds since 1970 this is past the year 5000, but milliseconds passed it in 1973.
        const MAX_UNIX_TIME: f64 = 1e11;
        // A spreadsheet counts days, and these are the years 2000 to 2099.
        const SPREADSHEET_DATES: std::ops::Range<f64> = 36_526.0..73_051.0;
        let mean_step = (times[times.len() - 1] - times[0]) / (times.len() - 1).max(1) as f64;
        let names_other_unit = |line: &&str| {
            let comment = Header::new(line);
            let is_about_times = self.table.header.is_none() || comment.is_time();
            let is_header = self.table.header.as_ref().is_some_and(|header| header.line == *line);
            let unit = line.split_whitespace().find_map(|word| Header::new(word).time_unit());
            is_about_times && !is_header && unit.is_some_and(|unit| unit != Duration::from_secs(1))
        };
        mean_step < 10.0
            && times[0] < MAX_UNIX_TIME
            && !(SPREADSHEET_DATES.contains(&times[0]) && mean_step < 0.05)
            && !self.header.may_hide_time_unit()
            && !self.table.preamble.iter().any(names_other_unit)
    }
}

/// The first row that follows a pause in logging, or a change to daylight saving time. One sample
/// would span the whole gap, and outweigh the rest.
fn find_pause(times: &[Duration]) -> Option<usize> {
    let steps = || times.windows(2).map(|pair| pair[1] - pair[0]);
    let mut sorted: Vec<Duration> = steps().filter(|step| *step > Duration::ZERO).collect();
    sorted.sort();
    let median = *sorted.get(sorted.len().saturating_sub(1) / 2)?;
    let limit = (median * 100).max(Duration::from_secs(60));
    steps().position(|step| step > limit).map(|index| index + 1)
}

fn unknown_unit(unit: &str, noun: &str, example: &str) -> InputError {
    let cause = format!("`{unit}` is not a unit of {noun}, or is ambiguous");
    InputError::new(cause, format!("write it like `{example}`"))
}

fn not_a_time(cell: &str) -> InputError {
    InputError::new(
        format!("`{cell:.40}` is not a time in a trace"),
        "write all times as numbers, such as `1.5`, or all year first, as `2031-03-04 21:15:00.25`",
    )
}
