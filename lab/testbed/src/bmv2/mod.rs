//! Runs plans through a P4 program on BMv2, which Mininet starts.
//!
//! ```text
//! sender ─── router ─── receiver        the router has the delays, the loss and any other links
//!            │    │
//!         [1] switch [2]                the switch has the queue of one link
//! ```
//! The hosts are those of the veth runner. The switch is a black box: all metrics come from
//! matching its input with its output, so it can run any program.

mod check;
mod matcher;
mod mininet;
mod program;
mod schedule;
mod taps;
mod temp_dir;

pub use check::check;

use std::path::Path;

use anyhow::Result;
use fairshare_measure::recording::Run;
use fairshare_measure::{Control, Recorder, RunInfo};
use fairshare_router::forward::PortKind;
use fairshare_router::net::VethTopology;
use fairshare_scenario::plan::Plan;
use fairshare_units::Code;

use crate::scheduling::raise_open_file_limit;
use crate::veth::{Hosts, attempt};
use check::switch_link;
use mininet::Mininet;
use program::Program;
use taps::Taps;

/// Runs plans that have passed `check`, one at a time because a switch takes most of a core. Calls
/// `ended` with each plan's index and result, and stops after a failure. With no `program`, the
/// built-in one runs.
pub fn run_each(
    plans: &[Plan],
    program: Option<&Path>,
    control: &Control,
    ended: &(dyn Fn(usize, Result<Run>) + Sync),
) -> Result<()> {
    raise_open_file_limit();
    let program = Program::compile(program)?;
    // Which registers a user's program has is known only after compiling.
    let commands = plans.iter().map(|plan| program.commands(&plan.links[switch_link(plan)?]));
    let commands = commands.collect::<Result<Vec<_>, _>>()?;
    let unstopped = plans.iter().zip(commands).take_while(|_| !control.is_stopped());
    for (index, (plan, commands)) in unstopped.enumerate() {
        let run = attempt(plan, || run_one(plan, &program, &commands, control));
        let failed = run.is_err();
        ended(index, run);
        if failed {
            break;
        }
    }
    Ok(())
}

fn run_one(plan: &Plan, program: &Program, commands: &str, control: &Control) -> Result<Run> {
    let link = switch_link(plan)?;
    let veths = VethTopology::new()?;
    // BMv2 supports neither GSO nor checksum offload.
    veths.turn_offloads_off()?;
    let mut mininet = Mininet::start(&veths.router, program, commands)?;
    let hosts = Hosts::new(plan, &veths)?;

    let mut recorder = Recorder::new(RunInfo::from(plan));
    recorder.set_port(PortKind::default().name());
    if !program.has_our_disciplines {
        recorder.warn(Code::OwnP4Program.with(format!(
            "the P4 program lacks our `aqm` control, so it ran its own AQM, not `{}`",
            plan.links[link].queue.spec()
        )));
    }
    if plan.links.len() > 1 {
        let name = &plan.links[link].name;
        recorder.warn(
            Code::PartlyOnSwitch
                .with(format!("only the link `{name}` ran on BMv2, and the rest in our router")),
        );
    }
    let zero = hosts.time_zero();
    let mut taps = Taps::start(&veths, plan, link, zero, recorder.sample_interval())?;
    let end = hosts.drive(zero, None, control, &mut recorder, |recorder| {
        mininet.check()?;
        taps.record(recorder)
    })?;
    let dropped = taps.finish(&mut recorder)?;

    let counted = mininet.stop(program.drop_counters())?;
    tracing::info!(dropped, counted, "the switch has stopped");
    if program.has_our_disciplines && dropped > counted {
        recorder.warn(Code::RouterOverloaded.with(format!(
            "{} packets were lost in the switch, but not dropped by the AQM; unless the program \
             drops them itself, BMv2 could not keep up: lower the rate, or free a core",
            dropped - counted
        )));
    }
    Ok(recorder.finish(end))
}
