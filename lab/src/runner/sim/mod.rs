//! The simulator: the live router's link and disciplines, and the live senders' rules, in virtual
//! time. Only the transport is a model. The same plan always gives the same run.

mod agenda;
mod constant;
mod host;
mod path;
mod scoreboard;
mod segments;
mod tcp;

use fairshare_router::link::{Event, Link};
use fairshare_units::{InputError, Random, Time};
use rayon::prelude::*;

use super::Control;
use crate::measure::{Recorder, Subject};
use crate::plan::{FlowRule, Plan, Source};
use crate::recording::Run;
use agenda::Agenda;
use host::Host;

/// How many events pass between two looks at the stop flag.
const EVENTS_PER_CHECK: u32 = 1 << 16;

/// Refuses what only a live run can do.
pub fn check(plans: &[Plan]) -> Result<(), InputError> {
    for flow in plans.iter().flat_map(|plan| &plan.flows) {
        if let Source::Rule(rule @ FlowRule::Linux(_)) = &flow.source {
            return Err(InputError::new(
                format!(
                    "`{}` is the kernel's own code, which the simulator cannot run",
                    rule.spec()
                ),
                "run it with `--on veth --transport tcp`, or choose one of our rules, such as `cubic`",
            ));
        }
    }
    Ok(())
}

/// Runs the plans on all cores, and gives the runs that began, in the plans' order.
pub fn run_all(plans: &[Plan], control: &Control) -> Vec<Run> {
    plans
        .par_iter()
        .with_max_len(1)
        .filter(|_| !control.is_stopped())
        .map(|plan| run(plan, control))
        .collect()
}

/// Runs a plan that has passed `check`.
pub fn run(plan: &Plan, control: &Control) -> Run {
    let mut world = World::new(plan);
    let end = Time::after(plan.duration);
    let mut now = Time::ZERO;
    while now < end && !control.is_stopped() {
        let reached = world.run_some_events(end);
        (control.progress)(reached - now);
        now = reached;
    }
    world.recorder.finish(now)
}

struct World<'a> {
    link: Link,
    hosts: Vec<Host<'a>>,
    /// When each host next has something to do.
    agenda: Agenda,
    recorder: Recorder,
    random: Random,
    /// The hosts whose senders have started and may still be running.
    sampled: Vec<u32>,
    next_sample: Time,
}

impl<'a> World<'a> {
    fn new(plan: &'a Plan) -> Self {
        let mut random = Random::new(plan.seed, "paths");
        let hosts: Vec<Host> = (0..)
            .zip(&plan.flows)
            .map(|(number, flow)| Host::new(number, flow, plan, &mut random))
            .collect();
        Self {
            link: plan.build_link(),
            agenda: Agenda::new(
                plan.flows.iter().map(|flow| flow.start),
                Time::after(plan.duration),
            ),
            hosts,
            recorder: Recorder::new(Subject::from(plan)),
            random,
            sampled: Vec::new(),
            next_sample: Time::ZERO,
        }
    }

    /// Gives the time that it reached, which is `end` at the latest.
    fn run_some_events(&mut self, end: Time) -> Time {
        let mut now = Time::ZERO;
        for _ in 0..EVENTS_PER_CHECK {
            let (wake, flow) = self.agenda.first();
            let departure = self.link.next_departure();
            now = wake.min(departure).min(self.next_sample);
            if now >= end {
                return end;
            } else if now == departure {
                self.depart();
            } else if now == wake {
                self.wake(now, flow);
            } else {
                self.sample(now);
            }
        }
        now
    }

    #[inline(always)]
    fn wake(&mut self, now: Time, flow: u32) {
        let Self { link, hosts, agenda, recorder, random, sampled, .. } = self;
        let host = &mut hosts[flow as usize];
        if now >= host.next_change {
            std::hint::cold_path();
            if host.start_if_due(random) {
                sampled.push(flow);
            }
            host.follow_application(now);
        }
        agenda.set(flow, host.wake(now, link, recorder));
    }

    #[inline(always)]
    fn depart(&mut self) {
        let Self { link, hosts, agenda, recorder, random, .. } = self;
        link.depart(
            #[inline(always)]
            |event| {
                recorder.link(&event);
                if let Event::Departed { at, packet, lost: false, .. } = event
                    && let Some(answer_due) =
                        hosts[packet.flow as usize].carry(at, &packet, recorder, random)
                {
                    agenda.bring_forward(packet.flow, answer_due);
                }
            },
        );
    }

    fn sample(&mut self, now: Time) {
        let Self { link, hosts, recorder, sampled, .. } = self;
        sampled.retain(|&flow| hosts[flow as usize].sample(now, recorder));
        if recorder.keeps_series() {
            link.queue().gauges(&mut |name, value| recorder.gauge(now, None, name, value));
        }
        self.next_sample = now + recorder.sample_interval();
    }
}

#[cfg(test)]
mod tests;
