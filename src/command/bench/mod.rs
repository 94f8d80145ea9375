//! `fairshare bench`

use anyhow::{Result, bail};
use fairshare_lab::Catalog;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Catalog) -> Result<()> {
    bail!("`bench` is not built yet")
}
