//! The error type for invalid user input.

use std::fmt;
use std::ops::Range;

/// Invalid input: its cause, how to fix it and, for a file, its location.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InputError {
    cause: String,
    fix: String,
    suggestions: Box<[String]>,
    location: Option<Box<Location>>,
}

/// A location in a file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The file's name, as the user gave it.
    pub file: String,
    /// The file's whole text.
    pub text: String,
    /// The bytes of `text` that the error refers to.
    pub span: Range<usize>,
}

impl Location {
    /// The line on which the span starts, counted from 1.
    pub fn line(&self) -> usize {
        1 + self.text.bytes().take(self.span.start).filter(|&byte| byte == b'\n').count()
    }
}

impl InputError {
    /// An error that names its `cause` and its `fix`, each a phrase with no full stop.
    pub fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { cause: cause.into(), fix: fix.into(), suggestions: [].into(), location: None }
    }

    /// An error whose fix is to write one of `suggestions` instead of the value.
    #[doc(hidden)]
    pub fn suggesting(cause: impl Into<String>, suggestions: Vec<String>) -> Self {
        let fix = format!("write `{}`", suggestions.join("` or `"));
        Self { suggestions: suggestions.into(), ..Self::new(cause, fix) }
    }

    #[doc(hidden)]
    pub fn suggestions(&self) -> &[String] {
        &self.suggestions
    }

    /// Removes the suggestions that would be rejected too, unless that leaves none. An error with a
    /// location is about the contents of another file, and is left as it is.
    #[doc(hidden)]
    #[must_use]
    pub fn retain_suggestions(self, mut is_valid: impl FnMut(&str) -> bool) -> Self {
        if self.location.is_some() {
            return self;
        }
        let valid: Vec<_> =
            self.suggestions.iter().filter(|text| is_valid(text)).cloned().collect();
        if valid.is_empty() { self } else { Self::suggesting(self.cause, valid) }
    }

    /// The error for a `name` that is none of the `known` ones; `noun` says what it should name.
    pub fn unknown<'a>(noun: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let known: Vec<&str> = known.into_iter().collect();
        let nearest = known
            .iter()
            .map(|candidate| {
                (strsim::damerau_levenshtein(&name.to_lowercase(), candidate), candidate)
            })
            .filter(|(distance, candidate)| *distance <= candidate.len().div_ceil(3))
            .min();
        let choices = known.join(", ");
        let fix = match nearest {
            Some((_, candidate)) => {
                format!("did you mean `{candidate}`? The choices are {choices}")
            }
            None if known.is_empty() => "leave it out: there are none to set".into(),
            None => format!("choose one of {choices}"),
        };
        Self::new(format!("unknown {noun} `{name}`"), fix)
    }

    /// Prefixes the cause with what was being parsed, such as a key or an algorithm.
    #[must_use]
    pub fn about(mut self, subject: impl fmt::Display) -> Self {
        self.cause = format!("{subject}: {}", self.cause);
        self
    }

    /// Points at the bytes `span` of a file, unless the error already has a location.
    #[must_use]
    pub fn at(mut self, file: &str, text: &str, span: Range<usize>) -> Self {
        self.location.get_or_insert_with(|| {
            Box::new(Location { file: file.into(), text: text.into(), span })
        });
        self
    }

    /// What is wrong.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// How to fix it.
    pub fn fix(&self) -> &str {
        &self.fix
    }

    /// Where it is wrong, if in a file.
    pub fn location(&self) -> Option<&Location> {
        self.location.as_deref()
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(location) = &self.location {
            write!(f, "{}:{}: ", location.file, location.line())?;
        }
        write!(f, "{}; {}", self.cause, self.fix)
    }
}

impl std::error::Error for InputError {}
