//! Messages that the user should see immediately. The caller decides where they are printed.

use std::fmt;

pub type Notify = fn(Notice);

pub enum Notice {
    Note(String),
    Warning(String),
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Note(text) => f.write_str(text),
            Self::Warning(text) => write!(f, "warning: {text}"),
        }
    }
}
