//! `fairshare report`

use anyhow::{Result, bail};
use fairshare_lab::Catalog;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Catalog) -> Result<()> {
    bail!("`report` is not built yet")
}
