//! `fairshare p4`

use std::path::PathBuf;

use anyhow::Result;
use fairshare_router::link::Capacity;
use fairshare_router::queue::switch;
use fairshare_scenario::Catalog;
use fairshare_testbed::p4_files;
use fairshare_units::{InputError, Spec};

use super::link_flags::LinkFlags;
use crate::console;

/// The keys of a link that the switch's settings depend on.
const SWITCH_KEYS: [&str; 5] = ["rate", "delay", "buffer", "queue", "packet"];

/// Prints an AQM's settings as simple_switch_CLI input, or exports the P4 program
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare p4 --rate 20Mbit --delay 10ms --queue egcn | simple_switch_CLI
  fairshare p4 --rate 10Mbit --buffer 100p --queue red:max_p=0.02 --port 3
  fairshare p4 --export my-switch

The switch has droptail, red, egcn and step. It counts packets, whatever their size, and adds no
delay: --delay is for the default buffer and EGCN's grace.")]
#[command(mut_arg("rate", |rate| rate.required_unless_present("export")), mut_args(hide_if_unused))]
pub struct Args {
    #[command(flatten)]
    link: LinkFlags,
    /// The egress port; repeat it for several
    #[arg(long, default_value = "2", value_parser = clap::value_parser!(u16).range(..i64::from(switch::DROP_PORT)))]
    port: Vec<u16>,
    /// Write the P4 program and the Mininet topology into this directory instead
    #[arg(long, value_name = "DIR", exclusive = true)]
    export: Option<PathBuf>,
}

fn is_unused(key: &str) -> bool {
    !SWITCH_KEYS.contains(&key) && !["port", "export"].contains(&key)
}

fn hide_if_unused(flag: clap::Arg) -> clap::Arg {
    let hidden = is_unused(flag.get_id().as_str());
    flag.hide(hidden)
}

pub fn run(args: Args, catalog: &Catalog) -> Result<()> {
    if let Some(directory) = &args.export {
        p4_files::export(directory)?;
        let [program, topology] =
            [p4_files::PROGRAM, p4_files::TOPOLOGY].map(|name| directory.join(name));
        console::note(format_args!(
            "wrote {} with its parts, and {}",
            program.display(),
            topology.display()
        ));
        return Ok(());
    }
    let link = args.link.link()?;
    let steady = Capacity::Rate(link.capacity.nominal_rate().unwrap_or_default().into());
    let unused = args.link.0.iter().map(|(key, _)| key.name).find(|key| is_unused(key));
    let rates = (link.capacity != steady).then_some("schedule of rates");
    let queues = (!link.queue_changes.is_empty()).then_some("schedule of queues");
    if let Some(what) = unused.or(rates).or(queues) {
        let fix = "leave it out, or use `fairshare router`";
        return Err(InputError::new(format!("the switch has no {what}"), fix).into());
    }
    let queue = catalog.queues.choose(&link.queue.unwrap_or_else(|| Spec::named("droptail")))?;
    let link = link.capacity.bottleneck(link.buffer, link.packet, link.delay.longest() * 2)?;
    let commands = args.port.iter().map(|&port| switch::commands(queue.spec(), &link, port));
    // simple_switch_CLI would repeat the last command at an empty line.
    console::print(commands.collect::<Result<String, _>>()?.trim_end())
}
