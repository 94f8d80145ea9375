//! Which columns of a table hold the times and the values.
//!
//! The user or the header says so. Where neither does, the error lists the columns: a row number
//! that is taken for the time gives a wrong result that looks right.

use fairshare_units::InputError;

use super::header::Header;
use super::quantity::Quantity;
use super::source::Source;
use super::table::{Table, is_number};
use super::timestamp;

pub(super) struct Columns {
    /// None if the layout gives `every`.
    pub time: Option<usize>,
    pub value: usize,
}

pub(super) fn choose<T: Quantity>(source: &Source, table: &Table) -> Result<Columns, InputError> {
    let chooser = Chooser { source, table };
    let layout = &source.layout;
    let named =
        |name: &Option<String>, key| name.as_ref().map(|name| chooser.named(name, key)).transpose();
    let value = named(&layout.column, "column")?;
    let time = match named(&layout.time_column, "time_column")? {
        _ if layout.every.is_some() => {
            source.allow_only(&["column", "unit", "every"], "whose times come from `every`")?;
            None
        }
        Some(time) if value == Some(time) => {
            let cause = "`column` and `time_column` name the same column";
            return Err(InputError::new(cause, "name two different ones"));
        }
        Some(time) => Some(time),
        None => Some(chooser.time::<T>(value)?),
    };
    Ok(Columns { time, value: value.map_or_else(|| chooser.value::<T>(time), Ok)? })
}

struct Chooser<'a> {
    source: &'a Source,
    table: &'a Table<'a>,
}

impl Chooser<'_> {
    fn all(&self) -> std::ops::Range<usize> {
        0..self.table.rows[0].cells.len()
    }

    fn header(&self, column: usize) -> Header {
        Header::new(self.table.name(column))
    }

    /// The columns that hold numbers, but for the one that is `taken`.
    fn numeric(&self, taken: Option<usize>) -> Vec<usize> {
        let has_numbers = |&column: &usize| self.table.cells(column).any(is_number);
        self.all().filter(|&column| Some(column) != taken).filter(has_numbers).collect()
    }

    fn with_name(&self, name: &str) -> Vec<usize> {
        self.all().filter(|&column| self.table.name(column).eq_ignore_ascii_case(name)).collect()
    }

    fn named(&self, name: &str, key: &str) -> Result<usize, InputError> {
        match (&self.with_name(name)[..], name.parse::<usize>()) {
            (&[column], _) => Ok(column),
            ([], Ok(number)) if (1..=self.all().end).contains(&number) => Ok(number - 1),
            ([], _) => Err(self.ask(&format!("there is no column `{name}`"), key, &[])),
            (alike, _) => {
                Err(self.ask(&format!("several columns are called `{name}`"), key, alike))
            }
        }
    }

    fn time<T: Quantity>(&self, value: Option<usize>) -> Result<usize, InputError> {
        let numeric = self.numeric(value);
        if numeric.len() < if value.is_some() { 1 } else { 2 } {
            return Err(self.no_times::<T>(value.or(numeric.first().copied())));
        }
        let those = |test: &dyn Fn(usize) -> bool| -> Vec<usize> {
            numeric.iter().copied().filter(|&column| test(column)).collect()
        };
        let mut candidates = those(&|column| self.header(column).is_time());
        if candidates.is_empty() {
            candidates = those(&|column| self.header(column).is_weak_time());
        }
        // A table with no header starts with its time, unless a further column could be that too.
        if self.table.header.is_none() && numeric[0] == 0 {
            let is_pair = self.numeric(None).len() == 2;
            candidates = those(&|column| column == 0 || !is_pair && self.rises(column));
        }
        match candidates[..] {
            [column] => Ok(column),
            _ => {
                let error = self.ask(
                    "it is not clear which column is the time",
                    "time_column",
                    &candidates,
                );
                let every = self.source.with("every=1s");
                let fix =
                    format!("{}. If none is, give the rows' interval, as in {every}", error.fix());
                Err(self.source.error_at(self.top_line(), error.cause(), fix))
            }
        }
    }

    fn value<T: Quantity>(&self, time: Option<usize>) -> Result<usize, InputError> {
        let could_be =
            |&column: &usize| Some(column) != time && self.header(column).could_be::<T>();
        let candidates: Vec<usize> = self.all().filter(could_be).collect();
        match (&candidates[..], &self.numeric(time)[..]) {
            (&[column], _) if self.header(column).is::<T>() => Ok(column),
            (_, &[only]) if candidates.iter().all(|&column| column == only) => Ok(only),
            _ => {
                let doubt = format!("it is not clear which column is the {}", T::NOUN);
                Err(self.ask(&doubt, "column", &candidates))
            }
        }
    }

    /// Whether `column` goes up and never down, as times do.
    fn rises(&self, column: usize) -> bool {
        let number = |cell: &str| {
            let micros = timestamp::parse(cell).map(|timestamp| timestamp.micros as f64);
            micros.or_else(|| cell.replace(',', ".").parse().ok())
        };
        let numbers: Vec<f64> = self.table.cells(column).filter_map(number).collect();
        numbers.is_sorted() && numbers.first() < numbers.last()
    }

    fn no_times<T: Quantity>(&self, value: Option<usize>) -> InputError {
        let has_unit = |column| {
            self.header(column).unit::<T>().is_some()
                || self
                    .table
                    .cells(column)
                    .any(|cell| is_number(cell) && cell.ends_with(char::is_alphabetic))
        };
        let options = if self.source.layout.unit.is_some() || value.is_some_and(has_unit) {
            "every=1s".into()
        } else {
            format!("unit={},every=1s", T::USUAL_UNIT)
        };
        self.source.error_at(
            self.table.rows[0].line,
            "the table has no column of times beside its values",
            format!("give the rows' interval, as in {}", self.source.with(&options)),
        )
    }

    fn top_line(&self) -> &str {
        self.table.header.as_ref().unwrap_or(&self.table.rows[0]).line
    }

    /// The error that lists the columns, and shows how `key` chooses each of the `candidates`.
    fn ask(&self, doubt: &str, key: &str, candidates: &[usize]) -> InputError {
        let describe = |column: usize| match self.table.name(column) {
            "" => format!("{} (starts with `{:.20}`)", column + 1, self.table.rows[0].cell(column)),
            name => format!("{} `{name}`", column + 1),
        };
        let choice = |&column: &usize| {
            let name = self.table.name(column);
            let is_usable =
                !name.is_empty() && !name.contains([',', ':']) && self.with_name(name).len() == 1;
            let word = if is_usable { name.into() } else { (column + 1).to_string() };
            self.source.with(&format!("{key}={word}"))
        };
        let mut choices: Vec<String> = candidates.iter().map(choice).collect();
        if choices.is_empty() {
            choices.push(self.source.with(&format!("{key}=NAME")));
        }
        let columns: Vec<String> = self.all().map(describe).collect();
        self.source.error_at(
            self.top_line(),
            format!("{doubt}; the columns are {}", columns.join(", ")),
            format!("give its name or number, as in {}", choices.join(" or ")),
        )
    }
}
