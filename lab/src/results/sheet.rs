//! CSV that pandas, R and spreadsheets all read alike.

use std::borrow::Cow;
use std::fmt::{Display, Write};

/// A CSV file in the making.
pub(crate) struct Sheet {
    writer: csv::Writer<Vec<u8>>,
    digits: String,
}

const IN_MEMORY: &str = "rows of equal length can always be written to memory";

impl Sheet {
    pub fn new(header: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut sheet =
            Self { writer: csv::Writer::from_writer(Vec::new()), digits: String::new() };
        for name in header {
            sheet.text(name.as_ref());
        }
        sheet.end_row();
        sheet
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.writer.write_field(as_text(text).as_bytes()).expect(IN_MEMORY);
        self
    }

    /// A number with no value leaves its cell empty.
    pub fn number(&mut self, number: Option<impl Display>) -> &mut Self {
        self.digits.clear();
        if let Some(number) = number {
            write!(self.digits, "{number}").expect(IN_MEMORY);
        }
        self.writer.write_field(&self.digits).expect(IN_MEMORY);
        self
    }

    pub fn end_row(&mut self) {
        self.writer.write_record(None::<&[u8]>).expect(IN_MEMORY);
    }

    pub fn finish(self) -> String {
        String::from_utf8(self.writer.into_inner().expect(IN_MEMORY)).expect("all cells are text")
    }
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
pub(super) fn as_text(text: &str) -> Cow<'_, str> {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula && text.parse::<f64>().is_err() { format!("'{text}").into() } else { text.into() }
}
