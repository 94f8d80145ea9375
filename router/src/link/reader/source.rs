//! A trace file, and the options after its name that say how to read it.

use std::path::Path;

use fairshare_units::{Duration, InputError, Parameters, parameters, read_text};

parameters! {
    /// The options after a file's name, for what the file does not say itself.
    pub struct ReadOptions {
        /// The name or number of the column of values.
        pub column: Option<String> = "auto";
        /// The unit of the values.
        pub unit: Option<String> = "auto";
        /// The name or number of the column of times.
        pub time_column: Option<String> = "auto";
        /// The unit of the times.
        pub time: Option<String> = "auto";
        /// The time from one sample to the next, in place of a column of times.
        pub every: Option<Duration> = "auto", from "10us" to "24h";
    }
}

impl ReadOptions {
    pub fn parse(options: &str) -> Result<Self, InputError> {
        Self::read(&format!("options:{options}").parse()?)
    }

    /// The key and value of each option that was given.
    pub fn given(&self) -> impl Iterator<Item = (&'static str, String)> {
        let options = [
            ("column", self.column.clone()),
            ("unit", self.unit.clone()),
            ("time_column", self.time_column.clone()),
            ("time", self.time.clone()),
            ("every", self.every.map(|every| every.to_string())),
        ];
        options.into_iter().filter_map(|(key, value)| Some((key, value?)))
    }
}

/// Splits `path` into a file and its options, unless a file of that whole name exists.
pub fn split_layout(path: &Path) -> (&Path, Option<&str>) {
    match path.to_str().and_then(|text| text.rsplit_once(':')) {
        Some((file, options)) if options.contains('=') && !path.exists() => {
            (Path::new(file), Some(options))
        }
        _ => (path, None),
    }
}

pub struct Source {
    pub file: String,
    pub text: String,
    pub options: ReadOptions,
}

impl Source {
    pub fn new(file: &str, text: &str) -> Self {
        Self { file: file.into(), text: text.into(), options: ReadOptions::default() }
    }

    pub fn open(path: &Path) -> Result<Self, InputError> {
        let (file, options) = split_layout(path);
        let options = ReadOptions::parse(options.unwrap_or_default())?;
        Ok(Self { file: file.display().to_string(), text: read_text(file, "trace")?, options })
    }

    /// Points `error` at `line`, which must be a slice of the text.
    pub fn locate(&self, line: &str, error: InputError) -> InputError {
        let start = line.as_ptr().addr() - self.text.as_ptr().addr();
        error.at(&self.file, &self.text, start..start + line.len())
    }

    pub fn error_at(
        &self,
        line: &str,
        cause: impl Into<String>,
        fix: impl Into<String>,
    ) -> InputError {
        self.locate(line, InputError::new(cause, fix))
    }

    /// An error about the whole file. `predicate` follows its name.
    pub fn error(&self, predicate: &str, fix: impl Into<String>) -> InputError {
        InputError::new(format!("{} {predicate}", self.file), fix)
    }

    /// What the user should type: the file's name, its current options, and `more`.
    pub fn suggest(&self, more: &str) -> String {
        let is_replaced = |key: &str| {
            more.split(',')
                .filter_map(|option| option.split_once('='))
                .any(|(new_key, _)| new_key == key || new_key == "every" && key.starts_with("time"))
        };
        let kept = self.options.given().filter(|(key, _)| !is_replaced(key));
        let kept: String = kept.map(|(key, value)| format!("{key}={value},")).collect();
        format!("`{}:{kept}{more}`", self.file)
    }

    /// Rejects the options that would have no effect on this `kind` of file.
    pub fn allow_only(&self, keys: &[&str], kind: &str) -> Result<(), InputError> {
        match self.options.given().find(|(key, _)| !keys.contains(key)) {
            Some((key, value)) => Err(InputError::new(
                format!("`{key}={value}` has no effect on {}, {kind}", self.file),
                "leave it out",
            )),
            None => Ok(()),
        }
    }
}

/// A spreadsheet's `#N/A` or `#REF!` also starts with `#`, but stands for a sample.
pub fn is_comment(line: &str) -> bool {
    const ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"];
    let line = line.trim_start();
    line.starts_with('#') && !ERRORS.iter().any(|error| line.starts_with(error))
}
