//! The network that the live router emulates: its links, and the route that each port's packets take.
//!
//! `router` and `shell` build one from their flags or from a scenario, and a live run from its plan.
//! Unlike a plan's, its links may have no rate limit, and its delays may be zero or asymmetric.

use std::path::PathBuf;

use fairshare_router::link::{Capacity, DelaySchedule, steps};
use fairshare_units::{Code, Diagnostic, Duration, InputError, Time};

use crate::keys::find_table;
use crate::network::ResolvedPath;
use crate::plan::PlannedLink;
use crate::{Catalog, LinkSettings, Scenario, Setup, quoted};

/// The names of the two links that flags describe.
pub const FORWARD_LINK: &str = "forward";
pub const REVERSE_LINK: &str = "back";

#[derive(Clone, Debug, Default)]
pub struct Topology {
    pub links: Vec<PlannedLink>,
    /// The first is the default route, and has no ports.
    pub routes: Vec<PortRoute>,
    pub seed: u64,
    pub warnings: Vec<Diagnostic>,
    /// The scenario and traces that it was read from, which no output may replace.
    pub files: Vec<PathBuf>,
}

/// The route of the packets to or from some ports.
#[derive(Clone, Debug, Default)]
pub struct PortRoute {
    pub ports: Vec<u16>,
    /// The number of the planned flow that owns these ports, if any.
    pub flow: Option<u32>,
    /// The links of the forward path, from the router's first interface to its second.
    pub path: Vec<usize>,
    /// The links of the reverse path.
    pub back: Vec<usize>,
    /// One-way delays, including those of the links.
    pub forward_delay: DelaySchedule,
    pub back_delay: DelaySchedule,
    /// Added to the jitter of the reverse path's links.
    pub ack_jitter: Duration,
}

impl Topology {
    /// The index of the route for a packet's source and destination `ports`. As in the router, the
    /// port of the host behind the second interface takes precedence.
    pub fn route_for(&self, ports: Option<(u16, u16)>, is_back: bool) -> usize {
        let ports = ports.map(|(from, to)| if is_back { [from, to] } else { [to, from] });
        let route_of = |port| self.routes.iter().position(|route| route.ports.contains(&port));
        ports.into_iter().flatten().find_map(route_of).unwrap_or(0)
    }

    pub fn max_rtt(&self) -> Duration {
        let rtt = |route: &PortRoute| route.forward_delay.longest() + route.back_delay.longest();
        self.routes.iter().map(rtt).max().unwrap_or_default()
    }

    /// One link in each direction. `port_delays` override the delay for some ports.
    pub fn two_way(
        [forward, back]: [LinkSettings; 2],
        port_delays: &[(u16, DelaySchedule)],
        catalog: &Catalog,
    ) -> Result<Self, InputError> {
        let route = |ports, forward: &DelaySchedule, back: &DelaySchedule| PortRoute {
            ports,
            path: vec![0],
            back: vec![1],
            forward_delay: forward.clone(),
            back_delay: back.clone(),
            ..PortRoute::default()
        };
        let mut routes = vec![route(Vec::new(), &forward.delay, &back.delay)];
        routes.extend(port_delays.iter().map(|(port, delay)| route(vec![*port], delay, delay)));
        let mut topology = Self { routes, ..Self::default() };
        topology.add_link(FORWARD_LINK, "--", forward, catalog)?;
        topology.add_link(REVERSE_LINK, "--back-", back, catalog)?;
        Ok(topology)
    }

    fn add_link(
        &mut self,
        name: &str,
        prefix: &str,
        mut link: LinkSettings,
        catalog: &Catalog,
    ) -> Result<(), InputError> {
        let about = |flag| move |error: InputError| error.about(format_args!("{prefix}{flag}"));
        if link.capacity == Capacity::Unlimited {
            let (queue, buffer) = (link.queue.take(), link.buffer.take());
            link.queue_changes.clear();
            if queue.is_some() || buffer.is_some() {
                self.warnings.push(Code::KeyIgnored.with(format!(
                    "without {prefix}rate or {prefix}trace no queue builds up, so the queue has \
                     no effect"
                )));
            }
            queue.map(|spec| catalog.queues.choose(&spec)).transpose().map_err(about("queue"))?;
        }
        let bottleneck = link.bottleneck(self.max_rtt()).map_err(about("buffer"))?;
        let (link, mut warnings) =
            PlannedLink::new(name, link, bottleneck, &Setup::unset(), catalog)
                .map_err(|(key, error)| about(key)(error))?;
        warnings.extend(link.l4s_warning());
        let place = if name == REVERSE_LINK { "on the reverse path, " } else { "" };
        self.warnings.extend(
            warnings.into_iter().map(|warning| warning.map_text(|text| format!("{place}{text}"))),
        );
        self.links.push(link);
        Ok(())
    }

    /// The links of a scenario, with the queues of its first set-up. A port takes the route of the
    /// `[[flow]]` table that `by_port` names for it. Other traffic takes that of `default`, or of
    /// the first table.
    pub fn of_scenario(
        scenario: &Scenario,
        default: Option<&str>,
        by_port: &[(u16, String)],
        catalog: &Catalog,
    ) -> Result<Self, InputError> {
        scenario.check_leave()?;
        let resolved_paths = scenario.resolved_paths()?;
        let (links, mut warnings) = PlannedLink::all(scenario, &resolved_paths, 0, catalog)?;
        // The user's own traffic may include L4S flows.
        for (index, link) in links.iter().enumerate() {
            warnings.extend(link.l4s_warning().map(|text| scenario.on_link(index, text)));
        }
        let route = |flow: &str, ports| {
            let names = scenario.flows.iter().map(|group| group.name.as_deref());
            let index = find_table("flow", names, flow.trim())?;
            route_of(scenario, index, &resolved_paths[index], ports)
        };
        let mut routes = vec![route(default.unwrap_or("1"), Vec::new())?];
        for (port, flow) in by_port {
            routes.push(route(flow, vec![*port])?);
        }
        let commands = scenario.flows.iter().flat_map(|group| &group.run);
        warnings.extend(commands.map(|command| {
            Code::KeyIgnored.with(format!(
                "{} is not run, because only the scenario's links and paths are used",
                quoted(command)
            ))
        }));
        let is_crossed = |link: &usize| {
            routes.iter().any(|route| route.path.contains(link) || route.back.contains(link))
        };
        warnings.extend((0..links.len()).filter(|link| !is_crossed(link)).map(|link| {
            Code::KeyIgnored.with(format!(
                "no traffic will cross the link `{}`; use --path-for to give a port a flow that \
                 does",
                links[link].name
            ))
        }));
        Ok(Self { links, routes, warnings, seed: 0, files: scenario.files_read.clone() })
    }
}

fn route_of(
    scenario: &Scenario,
    index: usize,
    resolved: &ResolvedPath,
    ports: Vec<u16>,
) -> Result<PortRoute, InputError> {
    let group = &scenario.flows[index];
    if group.rtt.first.from != group.rtt.first.to {
        let fix =
            format!("give one time, as with `--set flow.{}.rtt={}`", index + 1, group.rtt.first.to);
        let error = InputError::new("a port cannot draw its `rtt` from a range", fix);
        let error = error.about(group.title(index + 1));
        return Err(scenario.locate(&format!("flow.{}.rtt", index + 1), error));
    }
    let rtts = [&[(Time::ZERO, group.rtt.first.to)], &group.rtt.changes[..]].concat();
    let delay = |links: &[usize], part: fn(Duration) -> Duration| {
        let own: Vec<_> = rtts.iter().map(|&(begins, rtt)| (begins, part(rtt))).collect();
        steps::sum(&own, scenario.delay_of(links.iter().copied()).steps()).into()
    };
    Ok(PortRoute {
        ports,
        forward_delay: delay(&resolved.path, |rtt| rtt / 2),
        back_delay: delay(&resolved.back, |rtt| rtt - rtt / 2),
        path: resolved.path.clone(),
        back: resolved.back.clone(),
        ..PortRoute::default()
    })
}
