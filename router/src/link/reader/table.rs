//! Splits a table, as loggers and spreadsheets save it, into a header and rows.

use std::io::{Cursor, SeekFrom};

use fairshare_units::InputError;

use super::header::Header;
use super::quantity::is_unit;
use super::source::{Source, is_comment};
use super::timestamp;

pub struct Table<'a> {
    /// The lines above the first row: titles, comments and the header.
    pub preamble: Vec<&'a str>,
    pub header: Option<Row<'a>>,
    /// Never empty, and all equally wide.
    pub rows: Vec<Row<'a>>,
    /// The first blank line between two rows.
    pub blank_line: Option<&'a str>,
}

pub struct Row<'a> {
    pub line: &'a str,
    pub cells: Vec<String>,
}

impl Row<'_> {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// Empty cells at the end of one row need no match in the other.
    fn is_as_wide_as(&self, other: &Row) -> bool {
        let shared = self.cells.len().min(other.cells.len());
        self.cells[shared..].iter().chain(&other.cells[shared..]).all(String::is_empty)
    }

    /// Whether this is data, as `typical` is, and not a title or a header: it starts with a number,
    /// or mostly has samples where `typical` has numbers.
    fn is_data(&self, typical: &Row) -> bool {
        let pairs = self.cells.iter().zip(&typical.cells);
        let filled = pairs.filter(|(cell, like)| !cell.is_empty() && is_number(like));
        let is_sample = |cell: &str| is_number(cell) || is_missing(cell) || cell.starts_with('#');
        let samples = filled.clone().filter(|(cell, _)| is_sample(cell)).count();
        let is_similar = self.is_as_wide_as(typical) && 2 * samples > filled.count();
        is_number(self.cell(0)) || self.cells == [""] || is_similar && !self.holds_only_units()
    }

    fn holds_only_units(&self) -> bool {
        let mut filled = self.cells.iter().filter(|cell| !is_missing(cell)).peekable();
        filled.peek().is_some()
            && filled.all(|cell| is_unit(cell.trim_matches(['(', ')', '[', ']'])))
    }
}

impl<'a> Table<'a> {
    pub fn read(source: &'a Source) -> Result<Self, InputError> {
        let no_numbers =
            || source.error("holds no numbers", "give a time and a value on each line");
        let lines: Vec<&str> = source.text.lines().collect();
        let is_content = |line: &str| !is_blank(line) && !is_comment(line);
        let content: Vec<&str> = lines.iter().copied().filter(|line| is_content(line)).collect();
        // Titles are at the top, and a logger may have been stopped within its last line.
        let mut last_lines = content.iter().rev().filter(|line| line.contains(char::is_numeric));
        let typical = match (last_lines.next(), last_lines.next(), last_lines.next()) {
            (_, Some(line), Some(_)) | (Some(line), ..) => *line,
            _ => return Err(no_numbers()),
        };
        let mut splitter = Splitter::new(delimiter(typical, &content));
        let typical = splitter.row(typical);

        let first =
            lines.iter().position(|line| is_content(line) && splitter.row(line).is_data(&typical));
        let last = lines.iter().rposition(|line| is_content(line));
        let (first, last) = first.zip(last).ok_or_else(no_numbers)?;
        let (preamble, body) = (lines[..first].to_vec(), &lines[first..=last]);
        let rows: Vec<Row> =
            body.iter().filter(|line| is_content(line)).map(|line| splitter.row(line)).collect();
        if let Some(row) = rows.iter().find(|row| !row.is_as_wide_as(&rows[0])) {
            let (width, expected) = (row.cells.len(), rows[0].cells.len());
            return Err(source.error_at(
                row.line,
                format!("this line has {width} columns, but the first row has {expected}"),
                "give all rows the same columns, and begin a comment with `#`",
            ));
        }
        let above = preamble.iter().rev().filter(|line| !is_blank(line));
        let above =
            above.map(|line| Row { line, ..splitter.row(line.trim_start_matches(['#', ' '])) });
        let header = find_header(source, above.filter(|row| row.is_as_wide_as(&rows[0])).collect());
        let blank_line = body.iter().copied().find(|line| is_blank(line) && !is_comment(line));
        Ok(Self { preamble, header, rows, blank_line })
    }

    /// The text above `column`, which is empty in a table with no header.
    pub fn name(&self, column: usize) -> &str {
        self.header.as_ref().map_or("", |header| header.cell(column))
    }

    pub fn cells(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.rows.iter().map(move |row| row.cell(column))
    }
}

/// The header among the lines `above` the rows, the nearest first. A comment counts only if it looks
/// like a header. A row of units is merged with the names above it.
fn find_header<'a>(source: &Source, mut above: Vec<Row<'a>>) -> Option<Row<'a>> {
    let chosen = [&source.options.column, &source.options.time_column];
    let is_chosen =
        |cell: &str| chosen.into_iter().flatten().any(|name| name.eq_ignore_ascii_case(cell));
    let looks_like_header = |row: &Row| {
        row.cells
            .iter()
            .any(|cell| Header::new(cell).is_time() || is_chosen(cell) && !is_number(cell))
            || row.cells.iter().all(|cell| Header::new(cell).has_unit())
    };
    let is_uncommented = |row: &Row| !is_comment(row.line);
    if let [units, names, ..] = &mut above[..]
        && units.holds_only_units()
        && looks_like_header(names)
    {
        for (name, unit) in
            names.cells.iter_mut().zip(&units.cells).filter(|(_, unit)| !is_missing(unit))
        {
            *name += &format!(" {unit}");
        }
        above.remove(0);
    }
    let nearest_uncommented = above.iter().position(is_uncommented);
    let index = nearest_uncommented
        .filter(|&index| looks_like_header(&above[index]))
        .or_else(|| above.iter().position(|row| !is_uncommented(row) && looks_like_header(row)))
        .or(nearest_uncommented)?;
    Some(above.swap_remove(index))
}

/// The delimiter of the `typical` row. A space stands for any run of white space.
fn delimiter(typical: &str, lines: &[&str]) -> u8 {
    let unquoted: String = typical.split('"').step_by(2).collect();
    // Tabs that merely align columns vary in number, or mix with spaces.
    let tabs = |line: &str| line.matches('\t').count();
    let has_regular_tabs = lines.iter().all(|line| {
        tabs(line) == tabs(typical) || tabs(line) == 0 && !line.split(' ').all(is_number)
    });
    let has_decimal_commas = unquoted.trim().contains(char::is_whitespace)
        && unquoted.split_whitespace().all(|word| {
            word.trim_matches(',') == word && word.replacen(',', ".", 1).parse::<f64>().is_ok()
        });
    match [b';', b'|'].into_iter().find(|&mark| unquoted.contains(char::from(mark))) {
        Some(mark) => mark,
        None if tabs(typical.trim()) > 0 && has_regular_tabs && !unquoted.contains(",\t") => b'\t',
        None if unquoted.contains(',') && !has_decimal_commas => b',',
        None if unquoted.trim().contains(char::is_whitespace) => b' ',
        // There is one column, whose header may have spaces.
        None => b';',
    }
}

/// Splits one line at a time, so that a stray quote in a title cannot swallow the rows below it.
struct Splitter {
    reader: csv::Reader<Cursor<String>>,
    delimiter: u8,
}

impl Splitter {
    fn new(delimiter: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true);
        Self { reader: builder.from_reader(Cursor::default()), delimiter }
    }

    fn row<'a>(&mut self, line: &'a str) -> Row<'a> {
        let is_spaced = self.delimiter == b' ';
        *self.reader.get_mut().get_mut() =
            if is_spaced { line.replace(char::is_whitespace, " ") } else { line.into() };
        let mut record = csv::StringRecord::new();
        self.reader
            .seek_raw(SeekFrom::Start(0), csv::Position::new())
            .and_then(|()| self.reader.read_record(&mut record))
            .expect("text in memory is readable, and rows may have any width");
        let cells = record.iter().map(|cell| cell.trim().trim_matches(['"', '\'']).trim());
        Row {
            line,
            cells: if is_spaced { rejoin(cells) } else { cells.map(String::from).collect() },
        }
    }
}

/// Rejoins cells that contain a space: `3 Mbit/s`, `Rate (Mbit/s)`, `2031-03-04 09:15:00`.
fn rejoin<'a>(words: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut cells: Vec<String> = Vec::new();
    for word in words.filter(|word| !word.is_empty()) {
        let continues = |cell: &str| {
            word.starts_with(['(', '['])
                || is_unit(word) && is_number(cell)
                || word.contains(':') && timestamp::parse(&format!("{cell} {word}")).is_some()
        };
        match cells.last_mut() {
            Some(cell) if continues(cell) => *cell += &format!(" {word}"),
            _ => cells.push(word.into()),
        }
    }
    cells
}

/// `""` and `-` are not blank: each is the missing sample of a table with one column.
fn is_blank(line: &str) -> bool {
    !line.contains(char::is_alphanumeric) && !["\"\"", "-"].contains(&line.trim())
}

/// Whether `cell` is meant as a number, perhaps with a unit, or as a timestamp. A title such as
/// `2024-05-01 drive` is not, nor a header such as `5G rate`.
pub fn is_number(cell: &str) -> bool {
    let is_numeral = |character: char| character.is_ascii_digit() || "+-.,:/_ ".contains(character);
    let rest = cell.trim_start_matches(is_numeral);
    let digits = &cell[..cell.len() - rest.len()];
    let has_exponent = || cell.replace(',', ".").parse::<f64>().is_ok();
    let is_date = digits.trim_start_matches('-').contains(['-', '/']) && !has_exponent();
    digits.contains(char::is_numeric)
        && if is_date {
            cell.contains(':') || timestamp::parse(cell).is_some()
        } else {
            rest.is_empty() || is_unit(rest) || ["k", "M"].contains(&rest) || has_exponent()
        }
}

/// Whether `cell` is what a program or a spreadsheet writes for a missing sample.
pub fn is_missing(cell: &str) -> bool {
    let marks = ["", "-", "nan", "na", "n/a", "#n/a", "null", "none"];
    marks.iter().any(|mark| mark.eq_ignore_ascii_case(cell))
}
