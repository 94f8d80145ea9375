//! Sets the router up to hold a network: that of a plan, or that of `router` and `shell`.

use fairshare_measure::stats::format::{LinkStart, Start};
use fairshare_router::forward::{Config, HostRule, LinkConfig, OTHER_FLOW, PortRule, Route};
use fairshare_router::link::{Capacity, Changes, DelaySchedule, Loss};
use fairshare_router::net::Annex;
use fairshare_scenario::plan::{Plan, PlannedFlow, PlannedLink};
use fairshare_scenario::wiring::{PortRoute, Wiring};
use fairshare_units::{Duration, InputError, Time};

use crate::veth::port_of;

/// Every flow sends from the first interface, whichever links it crosses. Its packets carry its
/// number, and take half of its round trip after their links in each direction.
pub fn of_plan(plan: &Plan) -> Result<Config, InputError> {
    let ports: Vec<_> =
        (0..).zip(&plan.flows).map(|(number, flow)| port_rule(&plan.links, number, flow)).collect();
    let of_program = |((number, ..), pair): ((u32, _, _), u8)| {
        let PortRule { flow, forward, back, .. } = ports[number as usize].clone();
        HostRule { macs: Annex::macs(pair), flow, forward, back }
    };
    let hosts = plan.programs().zip(1..).map(of_program).collect();
    // With no delay for packets of no flow, the router would have to wake for each arrival.
    let shortest = ports.iter().map(|rule| rule.forward.delay.shortest()).min().unwrap_or_default();
    Ok(Config {
        links: plan.links.iter().map(link_config).collect::<Result<_, _>>()?,
        changes: changes(&plan.links, Time::ZERO),
        forward: Route::new(&[], shortest),
        back: Route::new(&[], shortest),
        hosts,
        ports,
        seed: plan.seed,
        ..Config::default()
    })
}

pub fn port_rule(links: &[PlannedLink], number: u32, flow: &PlannedFlow) -> PortRule {
    let first = DelaySchedule::from(flow.rtt / 2);
    let delay = flow.rtt_changes.iter().fold(first, |all, (at, rtt)| all.then(*at, *rtt / 2));
    let [forward, mut back] = [&flow.path, &flow.back].map(|path| route(links, path, &delay));
    // A link spaces the packets for the next one exactly. A lone link has the hosts' own noise.
    if links.len() > 1 {
        back.jitter += flow.noise(links);
    }
    PortRule { port: port_of(number), flow: number, forward, back }
}

/// Also gives what a statistics file says of the network. A link that does nothing is left out, so
/// that super-frames stay whole; but the first stays if it `is_recorded`.
pub fn of_wiring(wiring: &Wiring, is_recorded: bool) -> Result<(Config, Start), InputError> {
    let is_kept = |&link: &usize| (link == 0 && is_recorded) || acts(&wiring.links[link]);
    let kept: Vec<usize> = (0..wiring.links.len()).filter(is_kept).collect();
    let routes = |it: &PortRoute| {
        [(&it.path, &it.forward_delay), (&it.back, &it.back_delay)].map(|(path, delay)| Route {
            path: path.iter().filter_map(|link| kept.binary_search(link).ok()).collect(),
            ..route(&wiring.links, path, delay)
        })
    };
    let links = kept.iter().map(|&link| &wiring.links[link]);
    let mut config = Config {
        links: links.clone().map(link_config).collect::<Result<_, _>>()?,
        changes: changes(links.clone(), Time::ZERO),
        seed: wiring.seed,
        ..Config::default()
    };
    for it in &wiring.routes {
        if it.ports.is_empty() {
            [config.forward, config.back] = routes(it);
        }
        for &port in &it.ports {
            let [forward, back] = routes(it);
            config.ports.push(PortRule { port, flow: OTHER_FLOW, forward, back });
        }
    }
    let links: Vec<_> = links.map(link_start).collect();
    let rtts = wiring.routes.iter().map(|it| it.forward_delay.longest() + it.back_delay.longest());
    let rtts = rtts.chain(wiring.links.iter().map(|link| link.bottleneck.longest_rtt));
    let start = Start {
        version: env!("CARGO_PKG_VERSION").into(),
        queue: links.first().and_then(|link| link.queue.clone()),
        buffer_packets: links.first().and_then(|link| link.buffer_packets),
        links,
        longest_rtt_ms: rtts.max().unwrap_or_default().as_millis_f64(),
        seed: wiring.seed,
        warnings: wiring.warnings.clone(),
        ..Start::default()
    };
    Ok((config, start))
}

/// What each of the router's `links` is to do from `at` on.
pub fn changes<'a>(
    links: impl IntoIterator<Item = &'a PlannedLink>,
    at: Time,
) -> Vec<(usize, Changes)> {
    links.into_iter().map(|link| link.changes_from(at)).enumerate().collect()
}

fn route(links: &[PlannedLink], path: &[usize], delay: &DelaySchedule) -> Route {
    let jitter = path.iter().fold(Duration::ZERO, |sum, &link| sum + links[link].settings.jitter);
    Route { path: path.into(), delay: delay.clone(), jitter }
}

fn is_limited(link: &PlannedLink) -> bool {
    link.settings.capacity != Capacity::Unlimited
}

fn acts(link: &PlannedLink) -> bool {
    let settings = &link.settings;
    let loses = !matches!(settings.loss, Loss::None) || !settings.loss_changes.is_empty();
    is_limited(link) || loses || !settings.extras().is_empty()
}

fn link_config(link: &PlannedLink) -> Result<LinkConfig, InputError> {
    let queue = is_limited(link).then(|| link.queue.build(&link.bottleneck)).transpose()?;
    Ok(LinkConfig { name: link.name.clone(), settings: link.settings.clone(), queue })
}

fn link_start(link: &PlannedLink) -> LinkStart {
    LinkStart {
        name: link.name.clone(),
        queue: is_limited(link).then(|| link.queue_label()),
        buffer_packets: is_limited(link).then_some(link.bottleneck.buffer),
        policed_bps: link.settings.police.as_ref().map(|police| police.rate.bps()),
    }
}

#[cfg(test)]
mod tests {
    use fairshare_scenario::{Catalog, Scenario};

    use super::*;

    #[test]
    fn the_acknowledgements_of_a_network_have_the_simulators_noise() {
        for (scenario, micros) in [("thin-uplink", [1000, 1000, 4000]), ("join", [0; 3])] {
            let scenario = Scenario::built_in(scenario).unwrap();
            let plan = Plan::new(&scenario, 0, &Catalog::built_in(), 1).unwrap();
            let ports = of_plan(&plan).unwrap().ports;
            assert_eq!([0, 1, 2].map(|flow| ports[flow].back.jitter.as_micros()), micros);
            assert!(ports.iter().all(|rule| rule.forward.jitter == Duration::ZERO));
        }
    }
}
