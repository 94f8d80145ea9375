//! Which columns of a table hold the times and the values.
//!
//! The user or the header must say so. Otherwise a row number could be mistaken for the time.

use fairshare_units::InputError;

use super::header::Header;
use super::quantity::Quantity;
use super::source::Source;
use super::table::{Table, is_number};
use super::timestamp;

pub struct Columns {
    /// None if the options give `every`.
    pub time: Option<usize>,
    pub value: usize,
}

pub fn choose<T: Quantity>(source: &Source, table: &Table) -> Result<Columns, InputError> {
    let finder = ColumnFinder { source, table };
    let options = &source.options;
    let named =
        |name: &Option<String>, key| name.as_ref().map(|name| finder.named(name, key)).transpose();
    let value = named(&options.column, "column")?;
    let time = match named(&options.time_column, "time_column")? {
        _ if options.every.is_some() => {
            source.allow_only(&["column", "unit", "every"], "whose times come from `every`")?;
            None
        }
        Some(time) if value == Some(time) => {
            let cause = "`column` and `time_column` name the same column";
            return Err(InputError::new(cause, "name two different ones"));
        }
        Some(time) => Some(time),
        None => Some(finder.time::<T>(value)?),
    };
    Ok(Columns { time, value: value.map_or_else(|| finder.value::<T>(time), Ok)? })
}

struct ColumnFinder<'a> {
    source: &'a Source,
    table: &'a Table<'a>,
}

impl ColumnFinder<'_> {
    fn all(&self) -> std::ops::Range<usize> {
        0..self.table.rows[0].cells.len()
    }

    fn header(&self, column: usize) -> Header {
        Header::new(self.table.name(column))
    }

    /// The columns that hold numbers, except `taken`.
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
            ([], _) => Err(self.ambiguous(&format!("there is no column `{name}`"), key, &[])),
            (duplicates, _) => Err(self.ambiguous(
                &format!("several columns are called `{name}`"),
                key,
                duplicates,
            )),
        }
    }

    fn time<T: Quantity>(&self, value: Option<usize>) -> Result<usize, InputError> {
        let numeric = self.numeric(value);
        if numeric.len() < if value.is_some() { 1 } else { 2 } {
            return Err(self.no_times::<T>(value.or(numeric.first().copied())));
        }
        let matching = |test: &dyn Fn(usize) -> bool| -> Vec<usize> {
            numeric.iter().copied().filter(|&column| test(column)).collect()
        };
        let mut candidates = matching(&|column| self.header(column).is_time());
        if candidates.is_empty() {
            candidates = matching(&|column| self.header(column).is_weak_time());
        }
        // A table with no header starts with its time, unless another column could also be the time.
        if self.table.header.is_none() && numeric[0] == 0 {
            let is_pair = self.numeric(None).len() == 2;
            candidates = matching(&|column| column == 0 || !is_pair && self.is_increasing(column));
        }
        if let [column] = candidates[..] {
            return Ok(column);
        }
        let (cause, fix) =
            self.choices("it is not clear which column is the time", "time_column", &candidates);
        let every = self.source.suggest("every=1s");
        Err(self
            .error((cause, format!("{fix}. If none is, give the rows' interval, as in {every}"))))
    }

    fn value<T: Quantity>(&self, time: Option<usize>) -> Result<usize, InputError> {
        let could_be =
            |&column: &usize| Some(column) != time && self.header(column).could_be::<T>();
        let candidates: Vec<usize> = self.all().filter(could_be).collect();
        match (&candidates[..], &self.numeric(time)[..]) {
            (&[column], _) if self.header(column).is::<T>() => Ok(column),
            (_, &[only]) if candidates.iter().all(|&column| column == only) => Ok(only),
            _ => {
                let problem = format!("it is not clear which column is the {}", T::NOUN);
                Err(self.ambiguous(&problem, "column", &candidates))
            }
        }
    }

    /// Whether `column` increases monotonically, as times do.
    fn is_increasing(&self, column: usize) -> bool {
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
        let options = if self.source.options.unit.is_some() || value.is_some_and(has_unit) {
            "every=1s".into()
        } else {
            format!("unit={},every=1s", T::EXAMPLE_UNIT)
        };
        self.source.error_at(
            self.table.rows[0].line,
            "the table has no column of times beside its values",
            format!("give the rows' interval, as in {}", self.source.suggest(&options)),
        )
    }

    fn error(&self, (cause, fix): (String, String)) -> InputError {
        let top = self.table.header.as_ref().unwrap_or(&self.table.rows[0]);
        self.source.error_at(top.line, cause, fix)
    }

    fn ambiguous(&self, problem: &str, key: &str, candidates: &[usize]) -> InputError {
        self.error(self.choices(problem, key, candidates))
    }

    /// A cause that lists the columns, and a fix that shows how `key` selects each candidate.
    fn choices(&self, problem: &str, key: &str, candidates: &[usize]) -> (String, String) {
        let describe = |column: usize| match self.table.name(column) {
            "" => format!("{} (starts with `{:.20}`)", column + 1, self.table.rows[0].cell(column)),
            name => format!("{} `{name}`", column + 1),
        };
        let choice = |&column: &usize| {
            let name = self.table.name(column);
            let is_usable =
                !name.is_empty() && !name.contains([',', ':']) && self.with_name(name).len() == 1;
            let word = if is_usable { name.into() } else { (column + 1).to_string() };
            self.source.suggest(&format!("{key}={word}"))
        };
        let mut choices: Vec<String> = candidates.iter().map(choice).collect();
        if choices.is_empty() {
            choices.push(self.source.suggest(&format!("{key}=NAME")));
        }
        let columns: Vec<String> = self.all().map(describe).collect();
        (
            format!("{problem}; the columns are {}", columns.join(", ")),
            format!("give its name or number, as in {}", choices.join(" or ")),
        )
    }
}
