//! `fairshare p4`

use anyhow::{Result, bail};
use fairshare_lab::Catalog;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Catalog) -> Result<()> {
    bail!("`p4` is not built yet")
}
