//! A network for the user's own traffic, which is given its paths by port: what `router` and
//! `shell` run.

use std::path::PathBuf;

use fairshare_router::link::{Capacity, DelaySchedule, steps};
use fairshare_units::{Code, Diagnostic, Duration, InputError, Time};

use crate::keys::find_table;
use crate::network::Crossing;
use crate::plan::PlannedLink;
use crate::{Catalog, LinkSettings, Scenario, Setup, quoted};

#[derive(Clone, Debug, Default)]
pub struct Wiring {
    /// A link's capacity may be `Unlimited`.
    pub links: Vec<PlannedLink>,
    /// The first has no ports, and takes the traffic of all that no other has.
    pub routes: Vec<PortRoute>,
    pub seed: u64,
    pub warnings: Vec<Diagnostic>,
    /// Those that were read.
    pub files: Vec<PathBuf>,
}

/// The way of the packets to or from some ports.
#[derive(Clone, Debug)]
pub struct PortRoute {
    pub name: Option<String>,
    pub ports: Vec<u16>,
    /// From the first interface to the second.
    pub path: Vec<usize>,
    pub back: Vec<usize>,
    /// All of the delay after `path`, with that of its links.
    pub forward_delay: DelaySchedule,
    pub back_delay: DelaySchedule,
}

impl Wiring {
    /// A link each way, as flags describe them. Some ports may have a delay of their own.
    pub fn two_way(
        [forward, back]: [LinkSettings; 2],
        port_delays: &[(u16, DelaySchedule)],
        catalog: &Catalog,
    ) -> Result<Self, InputError> {
        let route = |ports, forward: &DelaySchedule, back: &DelaySchedule| PortRoute {
            name: None,
            ports,
            path: vec![0],
            back: vec![1],
            forward_delay: forward.clone(),
            back_delay: back.clone(),
        };
        let mut wiring = Self::default();
        wiring.routes.push(route(Vec::new(), &forward.delay, &back.delay));
        wiring.routes.extend(port_delays.iter().map(|(port, it)| route(vec![*port], it, it)));
        let rtts =
            wiring.routes.iter().map(|it| it.forward_delay.longest() + it.back_delay.longest());
        let rtt = rtts.max().unwrap_or_default();
        wiring.add_way("forward", "--", forward, rtt, catalog)?;
        wiring.add_way("back", "--back-", back, rtt, catalog)?;
        Ok(wiring)
    }

    fn add_way(
        &mut self,
        name: &str,
        prefix: &str,
        mut link: LinkSettings,
        rtt: Duration,
        catalog: &Catalog,
    ) -> Result<(), InputError> {
        let about = |flag| move |error: InputError| error.about(format_args!("{prefix}{flag}"));
        if link.capacity == Capacity::Unlimited {
            let (queue, buffer) = (link.queue.take(), link.buffer.take());
            link.queue_changes.clear();
            if queue.is_some() || buffer.is_some() {
                self.warnings.push(Code::KeyIgnored.with(format!(
                    "with no {prefix}rate or {prefix}trace nothing waits, so the queue does nothing"
                )));
            }
            queue.map(|it| catalog.queues.choose(&it)).transpose().map_err(about("queue"))?;
        }
        let bottleneck = link.bottleneck(rtt).map_err(about("buffer"))?;
        let (link, mut warnings) =
            PlannedLink::new(name, link, bottleneck, &Setup::unset(), catalog)
                .map_err(|(key, error)| about(key)(error))?;
        warnings.extend(link.l4s_warning());
        let way = if self.links.is_empty() { "" } else { "on the way back, " };
        self.warnings.extend(
            warnings.into_iter().map(|warning| warning.map_text(|text| format!("{way}{text}"))),
        );
        self.links.push(link);
        Ok(())
    }

    /// The links of a scenario under its first set-up. Traffic goes the way of the `[[flow]]` table
    /// that `by_port` names for its port, or else that of `default`, or else that of the first.
    pub fn of_scenario(
        scenario: &Scenario,
        default: Option<&str>,
        by_port: &[(u16, String)],
        catalog: &Catalog,
    ) -> Result<Self, InputError> {
        scenario.check_leave()?;
        let crossings = scenario.crossings()?;
        let (links, mut warnings) = PlannedLink::all(scenario, &crossings, 0, catalog)?;
        // The user's own traffic may be of any kind.
        for (index, link) in links.iter().enumerate() {
            warnings.extend(link.l4s_warning().map(|text| scenario.on_link(index, text)));
        }
        let route = |flow: &str, ports| {
            let names = scenario.flows.iter().map(|group| group.name.as_deref());
            let index = find_table("flow", names, flow.trim())?;
            route_of(scenario, index, &crossings[index], ports)
        };
        let mut routes = vec![route(default.unwrap_or("1"), Vec::new())?];
        for (port, flow) in by_port {
            routes.push(route(flow, vec![*port])?);
        }
        let commands = scenario.flows.iter().flat_map(|group| &group.run);
        warnings.extend(commands.map(|command| {
            Code::KeyIgnored.with(format!(
                "{} is not run, as only the scenario's links and paths are used",
                quoted(command)
            ))
        }));
        let is_crossed =
            |link: &usize| routes.iter().any(|it| it.path.contains(link) || it.back.contains(link));
        warnings.extend((0..links.len()).filter(|link| !is_crossed(link)).map(|link| {
            Code::KeyIgnored.with(format!(
                "no traffic will cross the link `{}`; give a port a flow that does, with --path-for",
                links[link].name
            ))
        }));
        Ok(Self { links, routes, warnings, seed: 0, files: scenario.files_read.clone() })
    }
}

fn route_of(
    scenario: &Scenario,
    index: usize,
    crossing: &Crossing,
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
        name: group.name.clone(),
        ports,
        forward_delay: delay(&crossing.path, |rtt| rtt / 2),
        back_delay: delay(&crossing.back, |rtt| rtt - rtt / 2),
        path: crossing.path.clone(),
        back: crossing.back.clone(),
    })
}
