//! Rejects plans that BMv2 cannot run.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use fairshare_router::link::Capacity;
use fairshare_router::queue::switch::bmv2;
use fairshare_scenario::plan::{Plan, PlannedFlow, Source};
use fairshare_units::{InputError, Rate};

use super::mininet;
use super::program::{self, BOTTLENECK_PORT};
use crate::veth;

/// Each packet's ACK passes through the switch too.
const MAX_PACKETS_PER_SECOND: u64 = 4000;
const MAX_PACKET_SIZE: u64 = 1500;
/// BMv2's rate is a whole number of packets per second. This is the error allowed for rounding.
const MAX_RATE_ERROR: f64 = 0.01;
const OTHER_RUNNERS: &str = "or use `--on veth` or `--on sim`";

const P4C: &str = "https://github.com/p4lang/p4c";
const BMV2: &str = "https://github.com/p4lang/behavioral-model";

/// Rejects what the switch or this machine cannot do, before anything starts.
pub fn check(plans: &[Plan], program: Option<&Path>) -> Result<()> {
    for plan in plans {
        plan.refuse_programs("the testbed of BMv2")?;
        if plan.capture {
            bail!(InputError::new(
                "BMv2 does not say why it drops a packet, so it has no `--capture`",
                format!("leave that out, {OTHER_RUNNERS}")
            ));
        }
        let number = switch_link(plan)?;
        let link = &plan.links[number];
        let about = |error: InputError| match plan.links.len() {
            1 => error,
            _ => error.about(format!("the switch would emulate `{}`", link.name)),
        };
        check_link(plan, number).map_err(about)?;
        if program.is_none() {
            bmv2::commands(link.queue.spec(), &link.bottleneck, BOTTLENECK_PORT).map_err(about)?;
        }
    }
    if let Some(path) = program.filter(|path| !path.is_file()) {
        let cause = format!("there is no file {}", path.display());
        bail!(InputError::new(cause, "give `--p4` a P4 program, or the JSON that p4c made of one"));
    }
    veth::check(plans)?;
    check_tools(program.is_none_or(|path| !program::is_compiled(path)))?;
    ensure!(nix::unistd::geteuid().is_root(), "Mininet needs root; run the command with sudo");
    Ok(())
}

/// The link that the switch emulates: the first that carries no ACKs.
pub fn switch_link(plan: &Plan) -> Result<usize, InputError> {
    let has_no_acks = |link: &usize| plan.flows.iter().all(|flow| !flow.back.contains(link));
    (0..plan.links.len()).find(has_no_acks).ok_or_else(|| {
        InputError::new(
            "ACKs cross every link, and BMv2 takes as long to send an ACK as a full packet",
            format!("leave one link out of every `back`, {OTHER_RUNNERS}"),
        )
    })
}

fn check_link(plan: &Plan, number: usize) -> Result<(), InputError> {
    let refuse =
        |cause: String, fix: &str| Err(InputError::new(cause, format!("{fix}, {OTHER_RUNNERS}")));
    let link = &plan.links[number];
    let (rate, packet) = (link.bottleneck.rate, plan.packet.get());
    if let Some(key) = link.settings.extras().first() {
        return refuse(format!("BMv2 has no `{key}`"), "leave that key out");
    }
    let is_probe = |flow: &PlannedFlow| matches!(flow.source, Source::Ping(_));
    if plan.flows.iter().any(|flow| is_probe(flow) && flow.path.contains(&number)) {
        let cause = "BMv2 takes as long to send a probe as a full packet";
        return refuse(cause.into(), "leave out the flow with `ping`");
    }
    let is_short =
        |flow: &PlannedFlow| matches!(flow.source, Source::Call(_)) || flow.packet != plan.packet;
    if plan.flows.iter().any(|flow| is_short(flow) && flow.path.contains(&number)) {
        let cause = "BMv2 takes as long to send a short packet as a full one";
        return refuse(cause.into(), "leave out calls, and each flow's own `packet`");
    }
    // The taps identify a packet by its bytes, so they cannot tell a duplicate from the original.
    let paths = plan.flows.iter().filter(|flow| flow.path.contains(&number)).map(|flow| &flow.path);
    let mut beside = paths.flat_map(|path| path.iter().map(|&other| &plan.links[other]));
    if let Some(other) = beside.find(|link| link.settings.extras().contains(&"duplicate")) {
        let cause = format!("duplicates made by `{}` cannot be measured around BMv2", other.name);
        return refuse(cause, "leave `duplicate` out");
    }
    if link.settings.capacity != Capacity::Rate(rate.into()) {
        return refuse("BMv2 cannot follow a trace or a changing rate".into(), "give one rate");
    }
    if !link.queue_changes.is_empty() {
        return refuse("BMv2 cannot change its queue during a run".into(), "give one queue");
    }
    if packet > MAX_PACKET_SIZE {
        let cause =
            format!("`link.packet` is {packet} bytes, and Mininet's links take {MAX_PACKET_SIZE}");
        return refuse(cause, "give a smaller one");
    }
    let constant = plan.flows.iter().filter(|flow| flow.path.contains(&number));
    let constant = constant.map(|flow| match flow.source {
        Source::Constant(rate) => rate.bps(),
        _ => 0,
    });
    let load = Rate::from_bps(constant.fold(0, u64::saturating_add)).max(rate);
    let max = Rate::from_bps(MAX_PACKETS_PER_SECOND * packet * 8);
    if load > max {
        let cause = format!(
            "{load} is too fast for BMv2, whose limit is {MAX_PACKETS_PER_SECOND} packets a second"
        );
        return refuse(cause, &format!("give at most {max}"));
    }
    let nearest = Rate::from_bps(bmv2::packets_per_second(&link.bottleneck)? * packet * 8);
    if (nearest.bytes_per_sec() / rate.bytes_per_sec() - 1.0).abs() > MAX_RATE_ERROR {
        let cause = format!("BMv2 sends a whole number of packets a second, and {rate} is not one");
        return refuse(cause, &format!("give {nearest}"));
    }
    Ok(())
}

fn check_tools(compiles: bool) -> Result<()> {
    let tools = [
        (program::COMPILER, P4C),
        ("simple_switch", BMV2),
        ("simple_switch_CLI", BMV2),
        ("mnexec", mininet::UPSTREAM),
        ("ip", "your distribution's iproute2"),
        ("ethtool", "your distribution"),
    ];
    let missing: Vec<String> = tools
        .into_iter()
        .filter(|(tool, _)| compiles || *tool != program::COMPILER)
        .filter(|(tool, _)| which::which(tool).is_err())
        .map(|(tool, source)| format!("\n  {tool}: get it from {source}"))
        .collect();
    ensure!(missing.is_empty(), "BMv2 runs need tools that are not on PATH:{}", missing.concat());
    mininet::python().map(drop)
}
