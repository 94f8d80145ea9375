//! Describes a router's topology as a scenario, which the page edits and Save writes for replay.
//!
//! It has the links with a rate limit, and a `[[flow]]` table for each route and direction that
//! crosses one.

use fairshare_router::link::{Capacity, DelaySchedule, steps};
use fairshare_scenario::topology::Topology;
use fairshare_scenario::{FlowGroup, LinkNames, NamedLink, Route, Scenario, TimeRange};
use fairshare_units::{Duration, InputError};

/// A router may add no delay, but a scenario's flow needs an RTT.
const MIN_RTT: Duration = Duration::from_millis(1);
const TEMPLATE: &str = "description = 'The traffic that crosses the router'
    duration = '1s'
    link = { rate = '1Mbit' }
    flow = [{ rtt = '1ms' }]
    setup = [{ rule = 'reno' }]";

/// Maps packets to the scenario's `[[flow]]` tables.
pub struct FlowTables {
    topology: Topology,
    /// For each table, the index of its route and whether its data takes the reverse path.
    routes: Vec<(usize, bool)>,
}

impl FlowTables {
    /// `None` if the packet crosses no rate limit.
    pub fn of(&self, ports: Option<(u16, u16)>, is_back: bool) -> Option<usize> {
        let route = (self.topology.route_for(ports, is_back), is_back);
        self.routes.iter().position(|other| *other == route)
    }
}

pub fn scenario(topology: &Topology) -> Result<(Scenario, FlowTables), InputError> {
    let mut scenario: Scenario = TEMPLATE.parse()?;
    let (template, mut routes) = (scenario.flows.remove(0), Vec::new());
    let limited = |path: &[usize]| {
        let links = path.iter().map(|&link| &topology.links[link]);
        let links = links.filter(|link| link.settings.capacity != Capacity::Unlimited);
        LinkNames(links.map(|link| link.name.clone()).collect())
    };
    for (index, route) in topology.routes.iter().enumerate() {
        let mut rtts = steps::sum(route.forward_delay.steps(), route.back_delay.steps());
        rtts.iter_mut().for_each(|(_, rtt)| *rtt = MIN_RTT.max(*rtt));
        let first = TimeRange { from: rtts[0].1, to: rtts[0].1 };
        for (is_back, path, back) in
            [(false, &route.path, &route.back), (true, &route.back, &route.path)]
        {
            let (path, back) = (limited(path), limited(back));
            if !path.0.is_empty() {
                let rtt = Route { first, changes: rtts[1..].into() };
                scenario.flows.push(FlowGroup { path: Some(path), back, rtt, ..template.clone() });
                routes.push((index, is_back));
            }
        }
    }
    let paths = || scenario.flows.iter().flat_map(|group| &group.path).flat_map(|path| &path.0);
    let crossed = topology.links.iter().filter(|link| paths().any(|name| *name == link.name));
    let links = crossed.map(|link| {
        let mut settings = link.settings.clone();
        // The flows' RTTs include it.
        settings.delay = DelaySchedule::default();
        settings.bdp_rtt = Some(link.bottleneck.longest_rtt.max(Duration::from_micros(10)));
        settings.queue = Some(link.queue.spec().clone());
        settings.queue_changes =
            link.queue_changes.iter().map(|(at, queue)| (*at, queue.spec().clone())).collect();
        NamedLink { name: Some(link.name.clone()), settings }
    });
    (scenario.name, scenario.links) = ("router".into(), links.collect());
    if scenario.links.is_empty() {
        let cause = "--watch shows how a link is shared, but no link has a rate limit";
        return Err(InputError::new(cause, "add `--rate 20Mbit`, or a `--trace`"));
    }
    Ok((scenario, FlowTables { topology: topology.clone(), routes }))
}
