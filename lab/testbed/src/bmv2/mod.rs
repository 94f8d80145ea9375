//! Runs plans through a P4 program on BMv2, which Mininet starts.
//!
//! ```text
//! sender ─── router ─── receiver        the router has the delays, the loss and any other links
//!            │    │
//!         [1] switch [2]                the switch has the queue of one link
//! ```
//! The hosts are those of the veth runner. The switch is a black box: all measures come from
//! matching what goes into it with what comes out, so any program can stand in it.

mod check;
mod matcher;
mod mininet;
mod pace;
mod program;
mod scratch;
mod taps;

pub use check::check;

use std::path::Path;

use anyhow::Result;
use fairshare_measure::recording::Run;
use fairshare_measure::{Control, Recorder, RunInfo};
use fairshare_router::forward::PortKind;
use fairshare_router::net::Line;
use fairshare_scenario::plan::Plan;
use fairshare_units::Code;

use super::veth::{Hosts, allow_many_sockets, attempt};
use check::switch_link;
use mininet::Mininet;
use program::Program;
use taps::Taps;

/// The switch's port towards the receiver.
const BOTTLENECK_PORT: u16 = 2;

/// Runs plans that have passed `check`, one at a time, since one switch takes most of a core, and
/// tells `ended` of each with its index. After a failure it starts no more. With no `program`, ours runs.
pub fn run_each(
    plans: &[Plan],
    program: Option<&Path>,
    control: &Control,
    ended: &(dyn Fn(usize, Result<Run>) + Sync),
) -> Result<()> {
    allow_many_sockets();
    let program = Program::compile(program)?;
    // Only now is it known what a user's program can be told.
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
    let line = Line::new()?;
    // BMv2 can neither split a super-frame nor finish a checksum.
    line.turn_offloads_off()?;
    let mut mininet = Mininet::start(&line.router, program, commands)?;
    let hosts = Hosts::new(plan, &line)?;

    let mut recorder = Recorder::new(RunInfo::from(plan));
    recorder.set_port(PortKind::default().name());
    if !program.has_our_disciplines {
        recorder.warn(Code::OwnP4Program.with(format!(
            "the P4 program has no `aqm` block of ours, so it acted by its own rule, not as `{}`",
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
    let mut taps = Taps::start(&line, (plan, link), zero, recorder.sample_interval())?;
    let end = hosts.drive(zero, control, &mut recorder, |recorder| {
        mininet.check()?;
        taps.record(recorder)
    })?;
    let dropped = taps.finish(&mut recorder)?;

    let counted = mininet.stop(program.drop_counters())?;
    tracing::info!(dropped, counted, "the switch has stopped");
    if program.has_our_disciplines && dropped > counted {
        recorder.warn(Code::RouterOverloaded.with(format!(
            "{} packets were lost in the switch, but not to the discipline; unless the program \
             drops them itself, BMv2 could not keep up: lower the rate, or free a core",
            dropped - counted
        )));
    }
    Ok(recorder.finish(end))
}
