//! Changing a scenario by key, as `--set` and `--vary` do.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use fairshare_units::InputError;

use crate::Scenario;
use crate::keys::{KEY_FORM, TABLES, keep_usable_advice, misplaced};
use crate::kind::Kind;

/// A key such as `duration`, `flow.rtt` or `flow.long.rtt`.
struct Key {
    text: String,
    /// None at the top of the file.
    table: Option<&'static str>,
    /// The name or number of one table; none for all.
    place: Option<String>,
    name: String,
}

/// One value in a scenario: the kind of table, its index, and the key there.
type Field = (Option<&'static str>, usize, String);

impl Key {
    fn parse(text: &str) -> Result<Self, InputError> {
        let text = text.trim().to_lowercase();
        let mut parts: Vec<&str> = text.split('.').collect();
        let name = parts.pop().unwrap_or_default().replace('-', "_");
        if let Some(error) = misplaced(&[&parts[..], &[&name]].concat()) {
            return Err(error.about(&text));
        }
        let table = TABLES.iter().copied().find(|table| parts.first() == Some(table));
        if parts.len() > 2 || (table.is_none() && !parts.is_empty()) {
            return Err(InputError::new("unknown key", KEY_FORM).about(&text));
        } else if text == "format" {
            let fix = "for the TCP of format 1, set `recovery` to `classic`";
            return Err(InputError::new("`format` only says how a file is to be read", fix));
        }
        let place = parts.get(1).map(ToString::to_string);
        Ok(Self { text, table, place, name })
    }

    fn field(&self, index: usize) -> Field {
        // A link has either a rate or a trace.
        let name = if self.name == "trace" { "rate" } else { &self.name };
        (self.table, index, name.into())
    }
}

/// A key of which nothing is left, since others decide all that it would set.
#[derive(Clone, Debug, PartialEq)]
pub struct Overridden {
    pub key: String,
    pub by: String,
}

impl Scenario {
    /// Sets `key` as a line of the file would: `duration`, `flow.rtt` for every `[[flow]]`,
    /// `flow.2.rtt` for the second, and `flow.long.rtt` for the one named `long`. The keys of `link`
    /// and `setup` go likewise.
    pub fn set(&mut self, key: &str, text: &str) -> Result<(), InputError> {
        let key = Key::parse(key)?;
        self.assign(&key, &self.tables_of(&key)?, text)
    }

    /// Sets several keys. A key for one table wins over a key for all, whichever comes first;
    /// otherwise the later one wins.
    #[doc(hidden)]
    pub fn set_all<'a>(
        &mut self,
        settings: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Vec<Overridden>, InputError> {
        let mut applied: Vec<(Key, Vec<Field>)> = Vec::new();
        // For each field, the index in `applied` of the key that decides it.
        let mut winners: HashMap<Field, usize> = HashMap::new();
        for (key, text) in settings {
            let key = Key::parse(key)?;
            let mut tables = self.tables_of(&key)?;
            let fields = tables.iter().map(|&index| key.field(index)).collect();
            let has_own_key = |index: usize| {
                winners.get(&key.field(index)).is_some_and(|&won| applied[won].0.place.is_some())
            };
            tables.retain(|&index| key.place.is_some() || !has_own_key(index));
            if tables.is_empty() {
                // A wrong value is refused even if it is not used.
                self.clone().set(&key.text, text)?;
            }
            self.assign(&key, &tables, text)?;
            winners.extend(tables.iter().map(|&index| (key.field(index), applied.len())));
            applied.push((key, fields));
        }
        let in_force: HashSet<usize> = winners.values().copied().collect();
        let losers = applied.iter().enumerate().filter(|(index, _)| !in_force.contains(index));
        let overridden = losers.filter_map(|(_, (key, fields))| {
            let (winner, _) = &applied[*winners.get(fields.first()?)?];
            Some(Overridden { key: key.text.clone(), by: winner.text.clone() })
        });
        Ok(overridden.collect())
    }

    /// Whether setting `key` would replace every value that `other` sets.
    #[doc(hidden)]
    pub fn covers(&self, key: &str, other: &str) -> bool {
        let fields = |text: &str| -> Option<HashSet<Field>> {
            let key = Key::parse(text).ok()?;
            Some(self.tables_of(&key).ok()?.into_iter().map(|index| key.field(index)).collect())
        };
        fields(key).zip(fields(other)).is_some_and(|(ours, theirs)| ours.is_superset(&theirs))
    }

    /// The indices of the tables that `key` is for. The top of the file counts as one.
    fn tables_of(&self, key: &Key) -> Result<Vec<usize>, InputError> {
        let Some(table) = key.table else { return Ok(vec![0]) };
        self.select(table, key.place.as_deref(), &key.name).map_err(|error| error.about(&key.text))
    }

    fn assign(&mut self, key: &Key, tables: &[usize], text: &str) -> Result<(), InputError> {
        self.write_value(key, tables, text).map_err(|error| {
            keep_usable_advice(error, |text| self.clone().write_value(key, tables, text).is_ok())
                .about(&key.text)
        })?;
        // `flow.ecn` is meant for the flows that have a rule, and not for a probe beside them.
        let is_ruled = |index: &usize| self.flows[*index].kind() == Kind::Ruled;
        let is_for_ruled = key.table == Some("flow") && tables.iter().any(is_ruled);
        for index in tables {
            let path = match key.table {
                None => key.name.clone(),
                Some(table) => format!("{table}.{}.{}", index + 1, key.name),
            };
            self.origin.forget_key(&path);
            if !is_for_ruled || is_ruled(index) {
                self.given.insert(path);
            }
        }
        Ok(())
    }

    fn write_value(&mut self, key: &Key, tables: &[usize], text: &str) -> Result<(), InputError> {
        let name = &key.name;
        tables.iter().try_for_each(|&index| match key.table {
            None => self.set_top(name, text),
            Some("link") => self.links[index].set(name, text, Path::new(""), &mut self.files_read),
            Some("flow") => self.flows[index].set(name, text),
            Some(_) => self.setups[index].set(name, text),
        })
    }
}
