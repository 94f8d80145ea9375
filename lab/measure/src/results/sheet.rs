//! CSV that pandas, R and spreadsheets all read alike.

use std::borrow::Cow;
use std::fmt::{Display, Write as _};
use std::io::{self, Write};

/// A CSV file, written a row at a time.
pub struct Sheet<W: Write> {
    writer: csv::Writer<W>,
    row: csv::ByteRecord,
    digits: String,
}

impl<W: Write> Sheet<W> {
    pub fn new(out: W, header: impl IntoIterator<Item = impl AsRef<str>>) -> io::Result<Self> {
        let writer = csv::Writer::from_writer(out);
        let mut sheet = Self { writer, row: csv::ByteRecord::new(), digits: String::new() };
        header.into_iter().fold(&mut sheet, |sheet, name| sheet.text(name.as_ref())).end_row()?;
        Ok(sheet)
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.row.push_field(as_text(text).as_bytes());
        self
    }

    /// A number with no value leaves its cell empty. `Display` never writes an exponent, as the
    /// `csv` crate would.
    pub fn number(&mut self, number: Option<impl Display>) -> &mut Self {
        self.digits.clear();
        if let Some(number) = number {
            let _ = write!(self.digits, "{number}");
        }
        self.row.push_field(self.digits.as_bytes());
        self
    }

    /// As [`Self::number`], for the many of a time series: zmij is faster than `Display`.
    pub(super) fn sample(&mut self, sample: Option<f32>) -> &mut Self {
        // Beyond these bounds zmij may write an exponent.
        let Some(plain) = sample.filter(|value| *value == 0.0 || (1e-4..1e12).contains(value))
        else {
            return self.number(sample);
        };
        let mut buffer = zmij::Buffer::new();
        let digits = buffer.format_finite(plain).as_bytes();
        self.row.push_field(digits.strip_suffix(b".0").unwrap_or(digits));
        self
    }

    pub fn end_row(&mut self) -> io::Result<()> {
        self.writer.write_byte_record(&self.row)?;
        self.row.clear();
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
pub(super) fn as_text(text: &str) -> Cow<'_, str> {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula && text.parse::<f64>().is_err() { format!("'{text}").into() } else { text.into() }
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_are_plain_decimals_and_text_stays_text() {
        let mut file = Vec::new();
        let mut sheet = super::Sheet::new(&mut file, ["a,b", "=c", "d", "e"]).unwrap();
        sheet.number(Some(4e11_f32)).number(Some(-2.5e-9)).number(None::<u32>).text("\"");
        sheet.end_row().and_then(|()| sheet.finish()).unwrap();
        assert_eq!(file, b"\"a,b\",'=c,d,e\n400000000000,-0.0000000025,,\"\"\"\"\n");
    }

    #[test]
    fn so_are_samples() {
        let mut file = Vec::new();
        let mut sheet = super::Sheet::new(&mut file, [""; 8]).unwrap();
        let samples = [0.0, 2.5e-9, 1e-4, 0.1, -20.0, 9e11, 4e17].map(Some);
        samples.into_iter().fold(&mut sheet, super::Sheet::sample).sample(None);
        sheet.end_row().and_then(|()| sheet.finish()).unwrap();
        let row = "0,0.0000000025,0.0001,0.1,-20,900000000000,400000000000000000,";
        assert_eq!(String::from_utf8(file).unwrap().lines().nth(1), Some(row));
    }
}
