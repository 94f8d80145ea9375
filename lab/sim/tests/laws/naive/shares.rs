//! Max-min fair shares, recomputed from scratch at every step.

use fairshare_router::link::Capacity;
use fairshare_scenario::plan::{Plan, Source};
use fairshare_units::{Duration, Time};

use crate::draw::sending_intervals;

/// The bytes that a link, behind its policer, lets through.
pub fn max_bytes(plan: &Plan, link: usize, from: Time, to: Time) -> f64 {
    let settings = &plan.links[link].settings;
    let policed = settings
        .police
        .map_or(f64::MAX, |policer| policer.rate.bytes_per_sec() * (to - from).as_secs_f64());
    settings.capacity.bytes_between(from, to).unwrap().min(policed)
}

/// Raises all allocations together, as far as the next demand or link allows, until none can rise.
pub fn max_min(plan: &Plan, demands: &[f64], mut spare: Vec<f64>) -> Vec<f64> {
    let mut shares = vec![0.0; demands.len()];
    loop {
        let has_room = |flow: usize| plan.flows[flow].path.iter().all(|&link| spare[link] > 1e-6);
        let rising: Vec<usize> = (0..demands.len())
            .filter(|&flow| shares[flow] < demands[flow] - 1e-6 && has_room(flow))
            .collect();
        if rising.is_empty() {
            return shares;
        }
        let weight = |flow: &usize| plan.flows[*flow].weight;
        let weight_on = |link: usize| -> f64 {
            rising.iter().filter(|&&flow| plan.flows[flow].path.contains(&link)).map(weight).sum()
        };
        let links = (0..spare.len()).filter(|&link| weight_on(link) > 0.0);
        let step = (links.map(|link| spare[link] / weight_on(link)))
            .chain(rising.iter().map(|flow| (demands[*flow] - shares[*flow]) / weight(flow)))
            .fold(f64::MAX, f64::min);
        rising.iter().for_each(|flow| shares[*flow] += step * weight(flow));
        (0..spare.len()).for_each(|link| spare[link] -= step * weight_on(link));
    }
}

/// A flow's demand, in bytes per second.
pub fn demand(plan: &Plan, flow: usize) -> f64 {
    match plan.flows[flow].source {
        Source::Constant(rate) => rate.bytes_per_sec(),
        Source::Ping(_) => 0.0,
        _ => f64::MAX,
    }
}

/// The fluid model: for each flow, the intervals in which it is active, and its bytes per second.
pub fn fluid_model(plan: &Plan) -> Vec<Vec<(Time, Time, f64)>> {
    let (mut now, end) = (Time::ZERO, Time::after(plan.duration));
    let mut served = vec![Vec::new(); plan.flows.len()];
    let with_headers = |size: u64| (size + 40 * size.div_ceil(plan.packet.get() - 40)) as f64;
    let mut left: Vec<f64> = plan
        .flows
        .iter()
        .map(|flow| flow.size.map_or(f64::MAX, |size| with_headers(size.get())))
        .collect();
    while now < end {
        let mut next = end;
        let mut rate_of = |link: usize| {
            let step = match plan.links[link].settings.capacity {
                Capacity::Trace(_) => plan.slot,
                _ => Duration::from_millis(100),
            };
            let from = Time::after(step * (now.as_nanos() / step.as_nanos()));
            let to = end.min(from + step);
            next = next.min(to);
            max_bytes(plan, link, from, to) / (to - from).as_secs_f64()
        };
        let rates: Vec<f64> = (0..plan.links.len()).map(&mut rate_of).collect();
        let (mut active, mut demands) = (Vec::new(), vec![0.0; plan.flows.len()]);
        for (number, flow) in plan.flows.iter().enumerate() {
            let Some(&(from, to)) = sending_intervals(flow, now, end).first() else { continue };
            next = next.min(if from > now { from } else { to });
            if from == now && left[number] > 1e-6 && demand(plan, number) > 0.0 {
                active.push(number);
                if flow.back.iter().all(|&link| rates[link] > 0.0) {
                    demands[number] = demand(plan, number);
                }
            }
        }
        let shares = max_min(plan, &demands, rates);
        for &flow in &active {
            next = next
                .min(now + Duration::from_nanos((left[flow] / shares[flow] * 1e9).ceil() as u64));
        }
        for &flow in &active {
            left[flow] -= shares[flow] * (next - now).as_secs_f64();
            served[flow].push((now, next, shares[flow]));
        }
        now = next;
    }
    served
}
