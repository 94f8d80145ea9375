//! `fairshare model`

mod chain;
mod common;
mod signals;
mod step;
mod versus;

use anyhow::Result;
use fairshare_scenario::Catalog;

use crate::console;
use common::Answer;

/// The version of the JSON that this command prints.
const FORMAT: u32 = 1;

/// Computes what the theory of AIMD and MIMD predicts, without simulating packets
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare model step
  fairshare model chain --ratio 10
  fairshare model signals --rtt 20ms,40ms,80ms
  fairshare model versus --rate 100Mbit --json")]
pub struct Args {
    #[command(subcommand)]
    model: Model,

    /// Prints JSON instead of the table
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Model {
    Step(step::Args),
    Chain(chain::Args),
    Signals(signals::Args),
    Versus(versus::Args),
}

pub fn run(args: Args, catalog: &Catalog) -> Result<()> {
    let (kind, Answer { text, mut json }) = match args.model {
        Model::Step(model) => ("model_step", model.answer(catalog)?),
        Model::Chain(model) => ("model_chain", model.answer()),
        Model::Signals(model) => ("model_signals", model.answer()?),
        Model::Versus(model) => ("model_versus", model.answer()),
    };
    json["kind"] = kind.into();
    json["format"] = FORMAT.into();
    console::print(if args.json { format!("{json:#}") } else { text })
}
