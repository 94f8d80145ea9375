//! Where each key of a scenario was written, so that an error can point at its line.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use fairshare_units::InputError;

#[derive(Clone, Debug)]
pub(crate) struct Origin {
    file: String,
    pub text: Arc<str>,
    /// By the path of a key (`flow.2.rtt`) or a table (`flow.2`).
    pub spans: BTreeMap<String, Range<usize>>,
}

impl Origin {
    pub fn new(file: String, text: &str) -> Self {
        Self { file, text: text.into(), spans: BTreeMap::new() }
    }

    pub fn has(&self, key: &str) -> bool {
        self.spans.contains_key(key)
    }

    pub fn locate(&self, key: &str, error: InputError) -> InputError {
        match self.spans.get(key) {
            Some(span) => self.at(span.clone(), error),
            None => error,
        }
    }

    /// Forgets the lines of the keys that start with `prefix`, whose values now come from elsewhere.
    pub fn forget(&mut self, prefix: &str) {
        self.spans.retain(|key, _| !key.starts_with(prefix));
    }

    pub fn forget_key(&mut self, key: &str) {
        self.spans.remove(key);
    }

    /// The keys that a person wrote. A saved scenario spells out its defaults, and so has none.
    pub fn given_keys(&self) -> BTreeSet<String> {
        let always_saved = ["format", "slot", "periods", "transport"];
        let is_saved = always_saved.iter().all(|key| self.has(key));
        if is_saved { BTreeSet::new() } else { self.spans.keys().cloned().collect() }
    }

    pub fn at(&self, span: Range<usize>, error: InputError) -> InputError {
        error.at(&self.file, &self.text, span)
    }

    /// An error at `table`, or about the whole file if that has no line.
    pub fn missing(&self, table: &str, cause: &str, fix: &str) -> InputError {
        match self.spans.get(table) {
            Some(span) => self.at(span.clone(), InputError::new(cause, fix)),
            None => InputError::new(cause, fix).about(&self.file),
        }
    }
}
