//! CSV that pandas, R and spreadsheets all read alike.

use std::borrow::Cow;

use csv::ByteRecord;

/// A CSV file in the making.
pub(crate) struct Sheet {
    writer: csv::Writer<Vec<u8>>,
    row: ByteRecord,
}

const IN_MEMORY: &str = "rows of equal length can always be written to memory";

impl Sheet {
    pub fn new(header: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut sheet =
            Self { writer: csv::Writer::from_writer(Vec::new()), row: ByteRecord::new() };
        for name in header {
            sheet.text(name.as_ref());
        }
        sheet.end_row();
        sheet
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.row.push_field(as_text(text).as_bytes());
        self
    }

    /// A number with no value leaves its cell empty.
    pub fn number(&mut self, number: Option<impl Number>) -> &mut Self {
        match number {
            Some(number) => number.push_to(&mut self.row),
            None => self.row.push_field(b""),
        }
        self
    }

    pub fn end_row(&mut self) {
        self.writer.write_byte_record(&self.row).expect(IN_MEMORY);
        self.row.clear();
    }

    pub fn finish(self) -> String {
        String::from_utf8(self.writer.into_inner().expect(IN_MEMORY)).expect("all cells are text")
    }
}

/// Written in the fewest digits that read back the same, with no exponent. `Display` does that
/// too, but would take a tenth of a short simulation's time.
pub(crate) trait Number {
    fn push_to(self, row: &mut ByteRecord);
}

macro_rules! whole_numbers {
    ($($kind:ty),*) => {$(
        impl Number for $kind {
            fn push_to(self, row: &mut ByteRecord) {
                row.push_field(itoa::Buffer::new().format(self).as_bytes());
            }
        }
    )*};
}
whole_numbers!(u32, u64, usize);

impl Number for f32 {
    fn push_to(self, row: &mut ByteRecord) {
        push_float(self, row);
    }
}

impl Number for f64 {
    fn push_to(self, row: &mut ByteRecord) {
        push_float(self, row);
    }
}

fn push_float(number: impl zmij::Float + ToString, row: &mut ByteRecord) {
    let mut buffer = zmij::Buffer::new();
    let digits = buffer.format(number).as_bytes();
    if digits.contains(&b'e') {
        row.push_field(number.to_string().as_bytes());
    } else {
        row.push_field(digits.strip_suffix(b".0").unwrap_or(digits));
    }
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
pub(super) fn as_text(text: &str) -> Cow<'_, str> {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula && text.parse::<f64>().is_err() { format!("'{text}").into() } else { text.into() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{Number, Sheet};

    fn cell(number: impl Number) -> String {
        let mut sheet = Sheet::new(["x"]);
        sheet.number(Some(number)).end_row();
        sheet.finish().lines().nth(1).unwrap().into()
    }

    #[test]
    fn numbers_are_plain_decimals() {
        assert_eq!([0.0, 0.1, 20.0, 4e11_f32].map(cell), ["0", "0.1", "20", "400000000000"]);
        assert_eq!([-2.5e-9, 1e17_f64].map(cell), ["-0.0000000025", "100000000000000000"]);
    }

    proptest! {
        #[test]
        fn numbers_read_back_the_same(short in -1e12..1e12_f32, long in proptest::num::f64::NORMAL) {
            prop_assert_eq!(cell(short).parse(), Ok(short));
            prop_assert_eq!(cell(long).parse(), Ok(long));
        }
    }
}
