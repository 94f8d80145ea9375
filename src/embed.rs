//! Runs the commands from an embedding program: the Python package.

use std::ffi::OsString;

use clap::Parser;
use fairshare_scenario::Catalog;

pub use crate::console::{Caller, Event};
use crate::{command, console, failure};
pub use fairshare_measure::program::{Embedding, set_embedding};

/// Runs the command in `args` on this thread, and returns its exit status. A `caller` replaces the
/// terminal.
pub fn run(args: Vec<OsString>, catalog: &Catalog, caller: Option<Caller>) -> u8 {
    let args = ["fairshare".into()].into_iter().chain(args);
    match caller {
        None => execute(command::Cli::parse_from(args), catalog),
        Some(caller) => console::with_caller(caller, || match command::Cli::try_parse_from(args) {
            Ok(cli) => execute(cli, catalog),
            Err(refusal) => {
                let message = refusal.render().to_string();
                console::error(message.trim_start_matches("error: ").trim_end());
                refusal.exit_code() as u8
            }
        }),
    }
}

pub(crate) fn execute(cli: command::Cli, catalog: &Catalog) -> u8 {
    cli.run(catalog).unwrap_or_else(|error| failure::explain(&error))
}
