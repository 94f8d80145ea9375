//! The names of links and of groups of flows.

use std::fmt;
use std::str::FromStr;

use fairshare_units::InputError;

use crate::literal;

/// A name must be usable in a path and in a key such as `link.NAME.rate`.
pub(crate) fn parse_name(text: &str) -> Result<String, InputError> {
    const MAX_LENGTH: usize = 60;
    let name = text.trim();
    let cause = match name.chars().find(|c| ".,;=[]\"'".contains(*c) || c.is_control()) {
        Some(character) => format!("a name cannot have `{}` in it", character.escape_default()),
        None if name.is_empty() => "the name is empty".into(),
        None if name.parse::<usize>().is_ok() => format!("`{name}` would be taken for a number"),
        None if name.chars().count() > MAX_LENGTH => {
            format!("the name is past the limit of {MAX_LENGTH} characters")
        }
        None => return Ok(name.into()),
    };
    Err(InputError::new(cause, "give a word or two, such as `core` or `video-2`"))
}

/// Names ignore case, and treat `-` and `_` as the same.
pub fn is_same_name(a: &str, b: &str) -> bool {
    normalized(a).eq(normalized(b))
}

pub(crate) fn normalized(name: &str) -> impl Iterator<Item = char> {
    name.chars().flat_map(char::to_lowercase).map(|c| if c == '_' { '-' } else { c })
}

/// Names of links, in the order of a path.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LinkNames(pub Vec<String>);

impl FromStr for LinkNames {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let is_punctuation = |c: char| c.is_whitespace() || "[]\"'".contains(c);
        let mut names: Vec<String> = Vec::new();
        for name in text.split(',').map(|item| item.trim_matches(is_punctuation)) {
            if names.iter().any(|other| is_same_name(other, name)) {
                let fix = "name it once; to cross such a link again, add another `[[link]]`";
                return Err(InputError::new(format!("the link `{name}` is listed twice"), fix));
            }
            if !name.is_empty() {
                names.push(name.into());
            }
        }
        Ok(Self(names))
    }
}

impl fmt::Display for LinkNames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&literal::strings(&self.0))
    }
}
