//! `fairshare p4`

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result};
use fairshare_router::link::Capacity;
use fairshare_router::queue::Bottleneck;
use fairshare_router::queue::switch::{bmv2, tofino};
use fairshare_scenario::Catalog;
use fairshare_testbed::p4_files;
use fairshare_units::{InputError, Spec};
use serde_json::Value;

use super::link_flags::LinkFlags;
use crate::console;

/// The keys of a link that the switch's settings depend on.
const SWITCH_KEYS: [&str; 5] = ["rate", "delay", "buffer", "queue", "packet"];

/// Prints the set-up of a P4 switch's port for an AQM, or exports the P4 programs
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare p4 --rate 20Mbit --delay 10ms --queue egcn | simple_switch_CLI
  fairshare p4 --rate 10Mbit --buffer 100p --queue red:max_p=0.02 --port 3
  fairshare p4 --target tofino2 --rate 10Gbit --delay 5ms --queue targeted --port 136 > set_up.py
  fairshare p4 --export my-switch

BMv2 has droptail, red, egcn, step and targeted, and Tofino 2 has red, egcn and targeted. A switch
adds no delay: --delay is for the default buffer and EGCN's grace.")]
#[command(mut_arg("rate", |rate| rate.required_unless_present("export")), mut_args(hide_if_unused))]
pub struct Args {
    #[command(flatten)]
    link: LinkFlags,
    /// The egress port; repeat it for several
    #[arg(long, default_value = "2", value_parser = clap::value_parser!(u16).range(..i64::from(bmv2::DROP_PORT)))]
    port: Vec<u16>,
    /// The switch
    #[arg(long, value_enum, default_value_t = Target::Bmv2)]
    target: Target,
    /// Write the P4 programs and the Mininet topology into this directory instead
    #[arg(long, value_name = "DIR", conflicts_with_all = ["rate", "delay", "buffer", "queue", "packet", "port"])]
    export: Option<PathBuf>,
    /// Act as the controller of `targeted` for a Tofino's control plane
    #[arg(long, hide = true)]
    controller: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Target {
    /// Prints input for simple_switch_CLI
    Bmv2,
    /// Prints a Python script for bfshell
    Tofino2,
}

fn is_unused(key: &str) -> bool {
    !SWITCH_KEYS.contains(&key) && !["port", "target", "export"].contains(&key)
}

fn hide_if_unused(flag: clap::Arg) -> clap::Arg {
    if is_unused(flag.get_id().as_str()) { flag.hide(true).conflicts_with("export") } else { flag }
}

pub fn run(args: Args, catalog: &Catalog) -> Result<()> {
    if let Some(directory) = &args.export {
        p4_files::export(directory)?;
        let [bmv2, tofino, topology] =
            [p4_files::PROGRAM, p4_files::TOFINO_PROGRAM, p4_files::TOPOLOGY]
                .map(|name| directory.join(name));
        console::note(format_args!(
            "wrote {} and {} with their parts, and {}",
            bmv2.display(),
            tofino.display(),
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
    match args.target {
        _ if args.controller => control(queue.spec(), &link),
        Target::Bmv2 => {
            let commands = args.port.iter().map(|&port| bmv2::commands(queue.spec(), &link, port));
            // simple_switch_CLI would repeat the last command at an empty line.
            console::print(commands.collect::<Result<String, _>>()?.trim_end())
        }
        Target::Tofino2 => {
            let ports: Vec<u16> = BTreeSet::from_iter(args.port).into_iter().collect();
            let set_up = tofino::set_up(queue.spec(), &link, &ports)?;
            let flags = args.link.0.iter().map(|(key, text)| format!("--{}={text}", key.name));
            let controller: Value = ["fairshare", "p4", "--controller"]
                .map(String::from)
                .into_iter()
                .chain(flags)
                .collect();
            // JSON of numbers and strings is also Python.
            console::print(format_args!(
                "{}\n\nrun(bfrt, {set_up}, {controller})",
                p4_files::TOFINO_CONTROL_PLANE
            ))
        }
    }
}

/// Answers each line of readings from `p4/tofino/control_plane.py` with a line of thresholds.
fn control(queue: &Spec, link: &Bottleneck) -> Result<()> {
    let mut controller = tofino::Controller::new(queue, link)?;
    let mut latest_us = 0;
    for line in std::io::stdin().lines() {
        let (now_us, readings): (u64, _) =
            serde_json::from_str(&line?).context("the control plane's readings")?;
        latest_us = now_us.clamp(latest_us, u64::MAX / 2);
        console::print(controller.update(latest_us, readings))?;
    }
    Ok(())
}
