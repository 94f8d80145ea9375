//! `fairshare shell`

use anyhow::{Result, bail};
use fairshare_lab::Catalog;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Catalog) -> Result<std::process::ExitCode> {
    bail!("`shell` is not built yet")
}
