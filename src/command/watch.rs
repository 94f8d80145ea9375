//! `fairshare watch`

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use fairshare_scenario::Catalog;
use fairshare_study::runner::{self, Runner};
use fairshare_watch::{EditableScenario, Listen, Server};

use super::scenario_args::ScenarioArgs;
use crate::console;

/// Opens a live page that runs set-ups side by side, and lets you change them
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare watch
  fairshare watch mixed-rtt --queue egcn --rule reno --rule level
  fairshare watch my.toml --on veth --listen 8080 --no-open

It prints the page's URL, and runs until Ctrl-C. Save, on the page, writes a directory under results/.")]
#[command(mut_arg("allow_run", |flag| flag.hide(true)))]
pub struct Args {
    /// A scenario file, a result directory, or a name from `fairshare list`
    #[arg(default_value = "signals")]
    scenario: PathBuf,

    /// Where to run: in the simulator, or on real packets
    #[arg(long, value_name = "sim|veth", default_value = "sim", value_parser = runner::named)]
    on: Arc<dyn Runner>,

    #[command(flatten)]
    changes: ScenarioArgs,

    /// The seed
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u32,

    #[command(flatten)]
    page: PageArgs,
}

#[derive(clap::Args)]
pub struct PageArgs {
    /// Where the page is served: a port, or a loopback address with one [default: any free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,

    /// Print the page's URL, but open no browser
    #[arg(long)]
    no_open: bool,
}

impl PageArgs {
    /// Listens, and prints the URL: to standard output if it `may_print`, or else to standard
    /// error.
    pub fn open(&self, listen: fn(Listen) -> Result<Server>, may_print: bool) -> Result<Server> {
        let server = listen(self.listen.unwrap_or_default())?;
        if may_print {
            console::print(server.url())?
        } else {
            console::note(server.url())
        }
        if !self.no_open {
            server.open_in_browser();
        }
        Ok(server)
    }
}

pub fn run(args: Args, catalog: &Catalog) -> Result<()> {
    let scenario = args.changes.open(&args.scenario, catalog)?;
    let editable = EditableScenario::new(scenario, catalog, args.on.clone(), args.seed.into())?;
    let stop = console::stop_flag()?;
    let server = args.page.open(Server::open, true)?;
    // The browser has started outside any user namespace, and no thread has started yet.
    args.on.prepare()?;
    editable.notes.iter().for_each(console::note);
    console::note("The page is at that URL until Ctrl-C.");
    server.run(&editable, &stop).into_iter().for_each(console::note);
    Ok(())
}
