//! The two ends of one flow: its application, sender and receiver.

use fairshare_host::rule::{Codepoint, Sender};
use fairshare_measure::Recorder;
use fairshare_router::queue::{Ecn, Packet};
use fairshare_scenario::Recovery;
use fairshare_scenario::plan::{FlowRule, PROBE_SIZE, Plan, PlannedFlow, Source};
use fairshare_units::{Duration, Random, SendTimes, Time};

use super::outbox::Outbox;
use super::path::PathDelay;
use super::tcp::{AckSchedule, Arrival, SegmentSet, TcpSender, Transmission};

const TCP_IP_HEADERS: u32 = 40;
const UDP_IP_HEADERS: u32 = 28;
/// As in Linux, with the timestamp option.
const ACK_SIZE: u32 = 52;
/// Set in the `handle` of an ACK, whose other bits hold its count, and of a probe's echo, where
/// they hold the probe's send time. Any other packet's `handle` is its segment number.
const ACK_FLAG: u64 = 1 << 63;

#[inline]
pub(crate) fn is_ack(packet: &Packet) -> bool {
    packet.handle & ACK_FLAG != 0
}

/// Whether a flow's ACKs are simulated as packets. If not, nothing can delay one, so its arrival
/// time is known as soon as its data leaves the network.
pub(crate) fn has_ack_packets(flow: &PlannedFlow) -> bool {
    let is_delayed = flow.tcp.ack_every.is_some_and(|packets| packets > 1);
    !matches!(flow.source, Source::Constant(_)) && (is_delayed || !flow.back.is_empty())
}

/// A tiny random delay of a sender's start or resumption. Without it, flows that start together
/// would reach the queue in index order, and the last would always find it full.
pub(crate) fn start_jitter(flow: &PlannedFlow) -> Duration {
    let max_lag = Duration::from_micros(1).min(flow.rtt / 1000);
    match flow.source {
        Source::Rule(_) => Duration::from_nanos(flow.seed % (max_lag.as_nanos() + 1)),
        _ => Duration::ZERO,
    }
}

/// Which end of a flow has a new deadline.
pub(crate) enum Wake {
    Sender(Time),
    Receiver(Time),
}

enum State {
    Waiting,
    /// Boxed, so that flows which have not started or have ended take little memory.
    Tcp(Box<TcpSender>),
    Constant(Box<SendTimes>),
    Over,
}

pub(crate) struct Host<'a> {
    flow: &'a PlannedFlow,
    /// Cached: with thousands of flows, reading `flow` would cost a cache miss per packet.
    is_responsive: bool,
    /// A full-sized packet of this flow, which is copied for each one sent.
    template: Packet,
    retransmission_ecn: Ecn,
    /// How many segments the flow has, and the IP size of the last.
    segments: u64,
    last_size: u32,
    state: State,
    paused: bool,
    stop: Time,
    /// When the application next pauses, resumes or stops.
    next_change: Time,
    delay: PathDelay<'a>,
    received: SegmentSet,
    acks: Option<Box<AckSchedule>>,
}

impl<'a> Host<'a> {
    pub fn new(number: u32, flow: &'a PlannedFlow, plan: &Plan, random: &mut Random) -> Self {
        let is_probe = matches!(flow.source, Source::Ping(_));
        let size = if is_probe { PROBE_SIZE } else { plan.packet.get() as u32 };
        let ecn = if flow.ect1 { Ecn::Ect1 } else { Ecn::NotEct };
        let hash = flow.hash.unwrap_or_else(|| random.bits());
        let mut template = Packet::new(Time::ZERO, size, hash, ecn);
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
            is_responsive: matches!(flow.source, Source::Rule(_)),
            template,
            retransmission_ecn: ecn,
            segments,
            last_size,
            state: State::Waiting,
            paused: false,
            stop: flow.stop.unwrap_or(Time::NEVER),
            next_change: Time::ZERO,
            delay: PathDelay::new(flow, plan),
            received: SegmentSet::default(),
            acks: has_ack_packets(flow)
                .then(|| Box::new(AckSchedule::new(flow.tcp.ack_every.unwrap_or(1)))),
        }
    }

    pub fn stop_at(&mut self, stop: Time) {
        (self.stop, self.next_change) = (stop, self.next_change.min(stop));
    }

    /// The links that `packet` crosses.
    #[inline]
    pub fn route(&self, packet: &Packet) -> &'a [usize] {
        if is_ack(packet) { &self.flow.back } else { &self.flow.path }
    }

    /// Starts the sender the first time that the host is due, and returns whether it did.
    /// `queue_delays` has one entry per link.
    pub fn start_if_waiting(&mut self, recovery: Recovery, queue_delays: &[Duration]) -> bool {
        let waiting = matches!(self.state, State::Waiting);
        if waiting {
            self.state = self.started(recovery, queue_delays);
        }
        waiting
    }

    #[cold]
    fn started(&mut self, recovery: Recovery, queue_delays: &[Duration]) -> State {
        let flow = self.flow;
        match &flow.source {
            Source::Rule(FlowRule::Ours(rule)) => {
                let mut setup = flow.setup();
                setup.classic = recovery == Recovery::Classic;
                let sender =
                    Sender::new(rule, &setup).expect("it was built once when the plan was made");
                self.template.ecn = match sender.needs().ecn {
                    Codepoint::Ect0 if flow.ecn => Ecn::Ect0,
                    Codepoint::Ect1 if flow.ecn => Ecn::Ect1,
                    _ => Ecn::NotEct,
                };
                // RFC 3168, section 6.1.5, which Linux follows unless the algorithm counts marks.
                let is_ect = setup.classic || sender.rule().counts_marks();
                self.retransmission_ecn = if is_ect { self.template.ecn } else { Ecn::NotEct };
                let changed = flow.rtt_changes.iter().rfind(|(moment, _)| *moment <= flow.start);
                let base_rtt = changed.map_or(flow.rtt, |(_, rtt)| *rtt);
                let links = flow.path.iter().chain(&*flow.back);
                let handshake_rtt = links.fold(base_rtt, |rtt, &link| rtt + queue_delays[link]);
                State::Tcp(Box::new(TcpSender::new(
                    sender,
                    self.segments,
                    flow,
                    recovery,
                    handshake_rtt,
                    self.delay.max_response_time,
                )))
            }
            Source::Rule(FlowRule::Linux(_)) | Source::Program(_) => State::Over,
            Source::Constant(rate) => {
                self.sending_every(f64::from(self.template.size) / rate.bytes_per_sec())
            }
            Source::Ping(interval) => self.sending_every(interval.as_secs_f64()),
        }
    }

    fn sending_every(&self, gap_secs: f64) -> State {
        State::Constant(Box::new(SendTimes::new(gap_secs, self.flow.seed)))
    }

    /// Runs the sender from `due` until `horizon`, and returns its next deadline.
    pub fn run(
        &mut self,
        mut due: Time,
        horizon: Time,
        outbox: &mut Outbox,
        recorder: &mut Recorder,
    ) -> Time {
        while due < horizon {
            if due >= self.next_change {
                self.update_application(due);
            }
            let (until, paused) = (horizon.min(self.next_change), self.paused);
            let (template, last, last_size) = (&self.template, self.segments - 1, self.last_size);
            let mut send = |now: Time, segment: u64, ecn: Ecn| {
                let packet = outbox.push(*template);
                (packet.arrived, packet.sent, packet.handle, packet.ecn) = (now, now, segment, ecn);
                if segment == last {
                    packet.size = last_size;
                }
            };
            due = match &mut self.state {
                State::Tcp(tcp) => {
                    let codepoints = [template.ecn, self.retransmission_ecn];
                    let due = tcp.run(due, until, paused, |packet: Transmission| {
                        let ecn = codepoints[usize::from(packet.is_retransmission())];
                        send(packet.sent, packet.segment(), ecn);
                    });
                    recorder.set_retransmits(template.flow, tcp.retransmits());
                    if tcp.is_done() {
                        self.state = State::Over;
                        return Time::NEVER;
                    }
                    due
                }
                State::Constant(times) => loop {
                    let now = self.flow.start + times.next_due();
                    if now >= until {
                        break now;
                    }
                    times.advance();
                    if !paused {
                        send(now, 0, template.ecn);
                        if matches!(self.flow.source, Source::Ping(_)) {
                            recorder.probe_sent(now, template.flow);
                        }
                    }
                },
                State::Waiting | State::Over => return Time::NEVER,
            };
            if paused {
                due = due.min(self.next_change);
            }
        }
        due
    }

    /// Applies the application's pause, resumption or stop at `now`.
    #[cold]
    fn update_application(&mut self, now: Time) {
        let (pauses, resumes) = self.flow.pause.unwrap_or((Time::NEVER, Time::NEVER));
        let (resumes, stops) = (resumes + start_jitter(self.flow), self.stop);
        if now >= stops {
            self.state = State::Over;
        }
        self.paused = (pauses..resumes).contains(&now);
        let to_come = [pauses, resumes, stops].into_iter().filter(|change| *change > now);
        self.next_change = to_come.min().unwrap_or(Time::NEVER);
    }

    /// Sends the ACKs that are due before `horizon`, and returns when the next one is due.
    pub fn run_receiver(&mut self, horizon: Time, outbox: &mut Outbox) -> Time {
        let Some(acks) = &mut self.acks else { return Time::NEVER };
        let size = if self.is_responsive { ACK_SIZE } else { PROBE_SIZE };
        acks.run(horizon, |now, number| {
            // Its ports are swapped, so its hash differs. It is not ECT (RFC 3168, section 6.1.4).
            let mut packet = Packet::new(now, size, !self.template.hash, Ecn::NotEct);
            (packet.flow, packet.handle) = (self.template.flow, ACK_FLAG | number);
            outbox.push(packet);
        })
    }

    /// Handles an ACK or echo that has left its last link.
    pub fn on_ack_delivered(
        &mut self,
        departed: Time,
        handle: u64,
        recorder: &mut Recorder,
        random: &mut Random,
    ) -> Option<Wake> {
        self.delay.advance(departed);
        let arrives = self.delay.at_sender(departed, random);
        if !self.is_responsive {
            let sent = Time::from_nanos(handle & !ACK_FLAG);
            recorder.probe_answered(arrives, self.template.flow, sent);
        }
        let State::Tcp(tcp) = &mut self.state else { return None };
        let is_next = tcp.ack_queue().acknowledge(handle & !ACK_FLAG, arrives);
        is_next.then_some(Wake::Sender(arrives))
    }

    /// Handles a data packet that has left its last link.
    #[inline(always)]
    pub fn on_data_delivered(
        &mut self,
        departed: Time,
        packet: &Packet,
        recorder: &mut Recorder,
        random: &mut Random,
    ) -> Option<Wake> {
        self.delay.advance(departed);
        let received = self.delay.at_receiver(departed, random);
        let ack_arrival = self.acks.is_none().then(|| self.delay.at_sender(received, random));
        if !self.is_responsive {
            if !packet.is_copy {
                recorder.delivered(received, packet.flow, (packet.size - UDP_IP_HEADERS).into());
            }
            if let Some(acks) = &mut self.acks {
                acks.on_probe(received, packet.sent);
                return Some(Wake::Receiver(received));
            } else if let (Source::Ping(_), Some(ack_arrival)) = (&self.flow.source, ack_arrival) {
                recorder.probe_answered(ack_arrival, packet.flow, packet.sent);
            }
            return None;
        }
        let in_order = packet.handle == self.received.first_missing() && !self.received.has_gap();
        if self.received.insert(packet.handle) {
            recorder.delivered(received, packet.flow, (packet.size - TCP_IP_HEADERS).into());
            if self.received.first_missing() == self.segments {
                recorder.completed(received, packet.flow);
            }
        }
        let marked = packet.ecn == Ecn::Ce;
        let arrival = Arrival { segment: packet.handle, sent: packet.sent, marked };
        if let Some(ack_arrival) = ack_arrival {
            let State::Tcp(tcp) = &mut self.state else { return None };
            let is_next = tcp.ack_queue().add_acknowledged(arrival, ack_arrival);
            return is_next.then_some(Wake::Sender(ack_arrival));
        }
        if let State::Tcp(tcp) = &mut self.state {
            tcp.ack_queue().add(arrival);
        }
        Some(Wake::Receiver(self.acks.as_mut()?.on_packet(received, in_order, marked)))
    }

    /// How many packets have reached the receiver, if that is known.
    pub fn arrivals(&self) -> Option<u64> {
        match &self.state {
            State::Waiting => Some(0),
            State::Tcp(tcp) => Some(tcp.arrivals()),
            State::Constant(_) | State::Over => None,
        }
    }

    /// The invariant that this host violates, if any, given its sender's and receiver's deadlines.
    pub fn fault(&self, due: Time, receiver_due: impl Fn() -> Time) -> Option<&'static str> {
        if self.acks.as_ref().is_some_and(|acks| receiver_due() > acks.next_ack()) {
            return Some("will not acknowledge in time");
        }
        let State::Tcp(tcp) = &self.state else { return None };
        tcp.fault(due)
    }

    /// The sender, while there is one, and when its application stops.
    pub fn sender(&self) -> Option<(&Sender, Time)> {
        let State::Tcp(tcp) = &self.state else { return None };
        Some((tcp.sender(), self.stop))
    }
}
