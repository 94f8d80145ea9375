//! The two ends of one flow: its application, its sender and its receiver.

use fairshare_host::rule::Sender;
use fairshare_router::link::Link;
use fairshare_router::queue::{Ecn, Packet};
use fairshare_units::{Bytes, Random, Time};

use super::constant::Constant;
use super::path::Path;
use super::segments::Segments;
use super::tcp::{Ack, Tcp};
use crate::measure::Recorder;
use crate::plan::{FlowRule, Plan, PlannedFlow, Source};

const TCP_IP_HEADERS: u32 = 40;
const UDP_IP_HEADERS: u32 = 28;

enum State {
    Waiting,
    /// Boxed, so that flows which have not started or are over take little room.
    Tcp(Box<Tcp>),
    Constant(Constant),
    Over,
}

pub(super) struct Host<'a> {
    flow: &'a PlannedFlow,
    /// A full packet of this flow; each one sent is a copy.
    template: Packet,
    /// How many segments the flow has, and the IP size of the last.
    segments: u64,
    last_size: u32,
    state: State,
    paused: bool,
    /// When the application next starts, pauses, resumes or stops.
    pub next_change: Time,
    path: Path<'a>,
    received: Segments,
}

impl<'a> Host<'a> {
    pub fn new(number: u32, flow: &'a PlannedFlow, plan: &Plan, random: &mut Random) -> Self {
        let size = plan.link.packet.get() as u32;
        let mut template = Packet::new(
            Time::ZERO,
            size,
            random.bits(),
            if flow.ecn { Ecn::Ect0 } else { Ecn::NotEct },
        );
        template.flow = number;
        let payload = u64::from(size - TCP_IP_HEADERS);
        let (segments, last_size) = flow.size.map_or((u64::MAX, size), |total| {
            (
                total.get().div_ceil(payload),
                ((total.get() - 1) % payload) as u32 + 1 + TCP_IP_HEADERS,
            )
        });
        Self {
            flow,
            template,
            segments,
            last_size,
            state: State::Waiting,
            paused: false,
            next_change: Time::ZERO,
            path: Path::new(flow, plan),
            received: Segments::default(),
        }
    }

    /// Starts the sender the first time that the host is due, and says whether it did.
    pub fn start_if_due(&mut self, random: &mut Random) -> bool {
        let waiting = matches!(self.state, State::Waiting);
        if waiting {
            self.state = self.started(random);
        }
        waiting
    }

    fn started(&self, random: &mut Random) -> State {
        let flow = self.flow;
        match &flow.source {
            Source::Rule(FlowRule::Ours(rule)) => {
                let sender = Sender::new(rule, &flow.setup())
                    .expect("it was built once when the plan was made");
                State::Tcp(Box::new(Tcp::new(sender, self.segments, flow.pacing, flow.rtt)))
            }
            Source::Rule(FlowRule::Linux(_)) => State::Over,
            Source::Constant(rate) => State::Constant(Constant::new(
                flow.start,
                *rate,
                Bytes::new(self.template.size.into()),
                random,
            )),
        }
    }

    /// Lets the sender do what is due, and says when it is due next.
    #[inline(always)]
    pub fn wake(&mut self, now: Time, link: &mut Link, recorder: &mut Recorder) -> Time {
        let mut packet = self.template;
        packet.arrived = now;
        let due = match &mut self.state {
            State::Tcp(tcp) => {
                tcp.catch_up(now, self.paused);
                let due = loop {
                    let transmission = match tcp.send(now, self.paused) {
                        Ok(transmission) => transmission,
                        Err(due) => break due,
                    };
                    packet.handle = transmission.segment;
                    let is_last = packet.handle + 1 == self.segments;
                    packet.size = if is_last { self.last_size } else { self.template.size };
                    if transmission.is_repeat {
                        recorder.set_retransmits(packet.flow, tcp.retransmits);
                    }
                    link.offer(packet, &mut |event| recorder.link(&event));
                };
                if tcp.is_done() {
                    self.state = State::Over;
                    return Time::NEVER;
                }
                due
            }
            State::Constant(constant) => constant.run(now, || {
                if !self.paused {
                    link.offer(packet, &mut |event| recorder.link(&event));
                }
            }),
            State::Waiting | State::Over => return Time::NEVER,
        };
        if self.paused { due.min(self.next_change) } else { due }
    }

    /// Takes up what the application does from `now` on.
    pub fn follow_application(&mut self, now: Time) {
        let (pauses, resumes) = self.flow.pause.unwrap_or((Time::NEVER, Time::NEVER));
        let stops = self.flow.stop.unwrap_or(Time::NEVER);
        if now >= stops {
            self.state = State::Over;
        }
        self.paused = (pauses..resumes).contains(&now);
        let to_come = [pauses, resumes, stops].into_iter().filter(|change| *change > now);
        self.next_change = to_come.min().unwrap_or(Time::NEVER);
    }

    /// Takes a packet from the bottleneck to the receiver, and says when its answer is back, unless
    /// the sender is waiting for an earlier one.
    #[inline(always)]
    pub fn carry(
        &mut self,
        departed: Time,
        packet: &Packet,
        recorder: &mut Recorder,
        random: &mut Random,
    ) -> Option<Time> {
        let (received, answered) = self.path.round_trip(departed, random);
        if matches!(self.flow.source, Source::Constant(_)) {
            recorder.delivered(received, packet.flow, (packet.size - UDP_IP_HEADERS).into());
            return None;
        }
        if self.received.insert(packet.handle) {
            recorder.delivered(received, packet.flow, (packet.size - TCP_IP_HEADERS).into());
            if self.received.first_missing() == self.segments {
                recorder.completed(received, packet.flow);
            }
        }
        let State::Tcp(tcp) = &mut self.state else { return None };
        tcp.expect(Ack {
            arrives: answered,
            segment: packet.handle,
            sent: packet.arrived,
            marked: packet.ecn == Ecn::Ce,
        })
        .then_some(answered)
    }

    /// Records the sender's state, and says whether there will be more to record.
    pub fn sample(&self, now: Time, recorder: &mut Recorder) -> bool {
        let State::Tcp(tcp) = &self.state else { return false };
        let flow = self.template.flow;
        recorder.sample(now, flow, (&tcp.sender).into());
        if recorder.keeps_series() {
            tcp.sender
                .rule()
                .gauges(&mut |name, value| recorder.gauge(now, Some(flow), name, value));
        }
        self.flow.stop.is_none_or(|stop| now < stop)
    }
}
