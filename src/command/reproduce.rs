//! `fairshare reproduce`

use anyhow::{Result, bail};
use fairshare_lab::Catalog;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Catalog) -> Result<()> {
    bail!("`reproduce` is not built yet")
}
