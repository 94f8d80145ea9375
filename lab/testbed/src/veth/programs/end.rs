//! The command at one end of a flow, and the file that keeps its output.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use anyhow::Result;
use fairshare_measure::results::output;
use fairshare_router::net::Host;
use fairshare_scenario::quoted;
use fairshare_units::{Code, Diagnostic};

use crate::script::Script;

/// A program may print a line for every packet. Past this, a file gets only the last lines.
const MOST_OUTPUT: u64 = 16 << 20;
const SHOWN_LINES: usize = 4;
const SHOWN_LETTERS: usize = 200;

pub struct End {
    pub script: Script,
    command: String,
    log: Option<(File, String)>,
}

/// What is left of an end.
pub struct Remains {
    /// A sentence with the end of its output.
    pub last_words: String,
    /// Its file's name in the result folder.
    pub file: Option<String>,
    pub warning: Option<Diagnostic>,
}

/// Takes all, and passes on what there is room for.
struct Capped(Option<File>, u64);

impl Write for Capped {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Self(Some(file), room) = self else { return Ok(bytes.len()) };
        let kept = (*room).min(bytes.len() as u64);
        *room -= kept;
        file.write_all(&bytes[..kept as usize]).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl End {
    /// Its output is kept if there is a `stem`, in the file with this `ending`.
    pub fn start(
        host: &Host,
        command: &str,
        variables: &[(&str, String)],
        (stem, ending): (Option<&Path>, &str),
    ) -> Result<Self> {
        let log = stem.map(|stem| output::create(stem, ending, command)).transpose()?;
        let copy = Capped(log.as_ref().map(|(file, _)| file.try_clone()).transpose()?, MOST_OUTPUT);
        let script = Script::start(&host.namespace, command.as_ref(), variables, copy)?;
        Ok(Self { script, command: quoted(command), log })
    }

    pub fn finish(self) -> Remains {
        let Self { script, command, mut log } = self;
        let (lines, mut copied) = script.end();
        if let Some((file, _)) = &mut log
            && file.metadata().is_ok_and(|it| it.len() >= MOST_OUTPUT)
        {
            let last = lines.join("\n");
            copied = copied.and(writeln!(file, "\n# All but the last lines is left out.\n{last}"));
        }
        let shorten = |line: &String| line.trim().chars().take(SHOWN_LETTERS).collect::<String>();
        let lines: Vec<_> = lines.iter().map(shorten).filter(|line| !line.is_empty()).collect();
        let shown = lines[lines.len().saturating_sub(SHOWN_LINES)..].join(" | ");
        Remains {
            last_words: match shown.is_empty() {
                true => format!("{command} printed nothing."),
                false => format!("The output of {command} ends: {}.", quoted(&shown)),
            },
            file: log.map(|(_, name)| name),
            warning: copied.err().map(|error| {
                Code::OutputLost.with(format!("Some output of {command} was lost: {error}."))
            }),
        }
    }
}
