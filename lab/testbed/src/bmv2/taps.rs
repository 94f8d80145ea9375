//! Our router around the switch. It holds the other links, and sees what goes in and what comes out.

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
use fairshare_router::net::Line;
use fairshare_router::packet;
use fairshare_router::queue::{Packet, switch};
use fairshare_scenario::plan::Plan;
use fairshare_units::{Bytes, Code, Duration, Time};

use super::matcher::Matcher;
use super::mininet::ENDS;
use super::pace::Pace;
use crate::network;
use crate::veth::{RECORDS_IN_RING, record};

/// Room for more than three seconds of frames at the highest rate.
const RING_BYTES: usize = 40 << 20;

pub struct Taps {
    router: Router,
    watch: Watch,
    merger: Merger,
}

struct Watch {
    feed: FrameFeed,
    zero: Instant,
    /// The flow that sends from each port.
    flows: HashMap<u16, u32>,
    hasher: RandomState,
    matcher: Matcher,
}

/// What the switch did is known late, so the events of the router's own links wait for it.
struct Merger {
    /// The link that the switch holds.
    link: usize,
    feed: EventFeed,
    waiting: VecDeque<Record>,
    pace: Pace,
}

impl Taps {
    /// Joins the hosts of `line` to each other, and to the switch that holds the queue of `link`.
    pub fn start(
        line: &Line,
        (plan, link): (&Plan, usize),
        zero: Instant,
        sampling: Duration,
    ) -> Result<Self> {
        let mut config = network::of_plan(plan)?;
        // Only its loss is left to the router.
        config.links[link].settings.capacity = Capacity::Unlimited;
        config.links[link].queue = None;
        let flows = config.ports.iter().map(|rule| (rule.port, rule.flow)).collect();
        let (frame_tap, frames) = frame_channel(RING_BYTES, &[Point::ToSwitch, Point::FromSwitch]);
        let (event_tap, events) = event_channel(RECORDS_IN_RING, sampling);
        let router = line.start_router(Config {
            switch: Some(Switch { link, interfaces: ENDS.map(String::from) }),
            zero: Some(zero),
            frames: Some(frame_tap),
            events: Some(event_tap),
            ..config
        })?;
        let queue = &plan.links[link].bottleneck;
        let full_queue =
            queue.rate.time_to_send(Bytes::new(queue.packet.get() * u64::from(queue.buffer)));
        let matcher = Matcher::new(full_queue * 2 + Duration::from_secs(1));
        let pace = Pace::new(switch::packets_per_second(queue)?);
        Ok(Self {
            router,
            watch: Watch { feed: frames, zero, flows, hasher: RandomState::new(), matcher },
            merger: Merger { link, feed: events, waiting: VecDeque::new(), pace },
        })
    }

    /// Gives the recorder what is certain by now.
    pub fn record(&mut self, recorder: &mut Recorder) -> Result<()> {
        ensure!(!self.router.has_stopped(), "the router stopped");
        let Self { watch, merger, .. } = self;
        let now = watch.look();
        merger.waiting.extend(merger.feed.drain());
        let known = watch.matcher.report(now, &mut |event| merger.add(event, recorder));
        merger.release(known, recorder);
        Ok(())
    }

    /// Stops the router and records the rest. Gives the number of packets that the switch dropped.
    pub fn finish(self, recorder: &mut Recorder) -> Result<u64> {
        let Self { router, mut watch, mut merger } = self;
        let totals = router.stop()?;
        let now = watch.look();
        merger.waiting.extend(merger.feed.drain());
        watch.matcher.finish(now, &mut |event| merger.add(event, recorder));
        merger.release(Time::NEVER, recorder);

        let of_switch = [merger.pace.warning(), watch.matcher.warning()].into_iter().flatten();
        of_switch.chain(totals.warnings()).for_each(|warning| recorder.warn(warning));
        let missed = watch.feed.missed() + merger.feed.missed();
        if missed > 0 {
            recorder.warn(Code::RecordsLost.with(format!(
                "the machine could not keep up: the taps missed {missed} packets, so the measures \
                 are off; lower the rate, or free a core"
            )));
        }
        Ok(watch.matcher.dropped())
    }
}

impl Merger {
    /// Records an event of the switch, after the router's that came before it.
    fn add(&mut self, event: Event, recorder: &mut Recorder) {
        self.release(event.at(), recorder);
        self.pace.observe(&event);
        recorder.data(self.link, &event);
    }

    fn release(&mut self, until: Time, recorder: &mut Recorder) {
        while let Some(next) = self.waiting.pop_front_if(|next| next.at() <= until) {
            match next {
                Record::Link { link, event, .. } if link == self.link => {
                    if let Event::Departed { at, lost: true, .. } = event {
                        recorder.lost_on(link, at, 1);
                    }
                }
                other => record(other, recorder),
            }
        }
    }
}

impl Watch {
    /// Shows the matcher the frames that have passed, and gives the time before it looked.
    fn look(&mut self) -> Time {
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
            Some(packet) if frame.point == Point::ToSwitch => matcher.went_in(packet),
            Some(packet) => matcher.came_out(packet),
            None => {}
        });
        now
    }
}
