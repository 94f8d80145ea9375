//! Our router around the switch: it emulates the other links, and taps the switch's ports.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::time::Instant;

use anyhow::{Result, ensure};
use fairshare_measure::Recorder;
use fairshare_router::forward::{
    Captured, Config, EventFeed, FrameFeed, Point, Record, Router, Switch, event_channel,
    frame_channel,
};
use fairshare_router::link::{Capacity, Event};
use fairshare_router::net::VethTopology;
use fairshare_router::packet;
use fairshare_router::queue::{Packet, switch};
use fairshare_scenario::plan::Plan;
use fairshare_units::{Bytes, Duration, Time};

use super::matcher::Matcher;
use super::mininet::INTERFACES;
use super::schedule::ScheduleCheck;
use crate::records::{EVENT_RING, missed_records, record};
use crate::router_config;

/// Room for more than three seconds of frames at the highest rate.
const RING_BYTES: usize = 40 << 20;

pub struct Taps {
    router: Router,
    tap: FrameTap,
    merger: Merger,
}

struct FrameTap {
    feed: FrameFeed,
    zero: Instant,
    /// The flow that sends from each port.
    flows: HashMap<u16, u32>,
    hasher: RandomState,
    matcher: Matcher,
}

/// The switch's events are known late, so those of the router's own links wait for them.
struct Merger {
    /// The link that the switch emulates.
    link: usize,
    feed: EventFeed,
    waiting: VecDeque<Record>,
    schedule_check: ScheduleCheck,
}

impl Taps {
    /// Connects the hosts of `veths` to each other, and to the switch that has the queue of `link`.
    pub fn start(
        veths: &VethTopology,
        plan: &Plan,
        link: usize,
        zero: Instant,
        sampling: Duration,
    ) -> Result<Self> {
        let mut config = router_config::of_plan(plan)?;
        // The router still applies this link's loss.
        config.links[link].settings.capacity = Capacity::Unlimited;
        config.links[link].queue = None;
        let flows = config.ports.iter().map(|rule| (rule.port, rule.flow)).collect();
        let (frame_tap, frames) = frame_channel(RING_BYTES, &[Point::ToSwitch, Point::FromSwitch]);
        let (event_tap, events) = event_channel(EVENT_RING, sampling);
        let router = veths.start_router(Config {
            switch: Some(Switch { link, interfaces: INTERFACES.map(String::from) }),
            zero: Some(zero),
            frames: Some(frame_tap),
            events: Some(event_tap),
            ..config
        })?;
        let queue = &plan.links[link].bottleneck;
        let full_queue =
            queue.rate.time_to_send(Bytes::new(queue.packet.get() * u64::from(queue.buffer)));
        let matcher = Matcher::new(full_queue * 2 + Duration::from_secs(1));
        let schedule_check = ScheduleCheck::new(switch::bmv2::packets_per_second(queue)?);
        Ok(Self {
            router,
            tap: FrameTap { feed: frames, zero, flows, hasher: RandomState::new(), matcher },
            merger: Merger { link, feed: events, waiting: VecDeque::new(), schedule_check },
        })
    }

    /// Records the events that are final by now.
    pub fn record(&mut self, recorder: &mut Recorder) -> Result<()> {
        ensure!(!self.router.has_stopped(), "the router stopped");
        let Self { tap, merger, .. } = self;
        let now = tap.poll();
        merger.waiting.extend(merger.feed.drain());
        let known = tap.matcher.report(now, &mut |event| merger.add(event, recorder));
        merger.release(known, recorder);
        Ok(())
    }

    /// Stops the router and records the remaining events. Returns the switch's number of drops.
    pub fn finish(self, recorder: &mut Recorder) -> Result<u64> {
        let Self { router, mut tap, mut merger } = self;
        let totals = router.stop()?;
        let now = tap.poll();
        merger.waiting.extend(merger.feed.drain());
        tap.matcher.finish(now, &mut |event| merger.add(event, recorder));
        merger.release(Time::NEVER, recorder);

        let of_switch =
            [merger.schedule_check.warning(), tap.matcher.warning()].into_iter().flatten();
        of_switch.chain(totals.warnings()).for_each(|warning| recorder.warn(warning));
        let missed = missed_records(tap.feed.missed() + merger.feed.missed());
        missed.into_iter().for_each(|warning| recorder.warn(warning));
        Ok(tap.matcher.dropped())
    }
}

impl Merger {
    /// Records an event of the switch, after the router's earlier ones.
    fn add(&mut self, event: Event, recorder: &mut Recorder) {
        self.release(event.at(), recorder);
        self.schedule_check.observe(&event);
        recorder.data(self.link, &event);
    }

    fn release(&mut self, until: Time, recorder: &mut Recorder) {
        while let Some(next) = self.waiting.pop_front_if(|next| next.at() <= until) {
            match next {
                Record::Link { link, event, .. } if link == self.link => {
                    if let Event::Departed { at, packet, lost: true, .. } = event {
                        recorder.lost_on(link, at, packet.flow, 1);
                    }
                }
                other => record(other, recorder),
            }
        }
    }
}

impl FrameTap {
    /// Passes the captured frames to the matcher. Returns the time just before it read them.
    fn poll(&mut self) -> Time {
        let now = Time::after(self.zero.elapsed().into());
        let Self { feed, flows, hasher, matcher, .. } = self;
        let identify = |Captured { at, frame, .. }: Captured| {
            let headers = packet::parse(frame)?;
            let mut packet = Packet::new(at, headers.size, 0, headers.ecn);
            packet.flow = *flows.get(&headers.flow.ports?.0)?;
            // A switch may change addresses, TTL and ECN, but not IPv4's identification or the payload.
            let ip = frame.get(headers.ip_start..)?.get(..headers.size as usize)?;
            let payload = ip.get(headers.transport_start - headers.ip_start..)?;
            packet.handle = hasher.hash_one((ip.get(4..6)?, payload));
            Some(packet)
        };
        feed.drain(|frame| match identify(frame) {
            Some(packet) if frame.point == Point::ToSwitch => matcher.on_ingress(packet),
            Some(packet) => matcher.on_egress(packet),
            None => {}
        });
        now
    }
}
