//! The two ends of one flow: its application, its sender and its receiver.

use fairshare_host::rule::{Codepoint, Sender};
use fairshare_measure::Recorder;
use fairshare_router::queue::{Ecn, Packet};
use fairshare_scenario::Recovery;
use fairshare_scenario::plan::{FlowRule, PROBE_SIZE, Plan, PlannedFlow, Source};
use fairshare_units::{Duration, Random, SendTimes, Time};

use super::outbox::Outbox;
use super::path::PathDelay;
use super::probe::Echoes;
use super::tcp::{AckSchedule, Receipt, SegmentSet, TcpSender};

const TCP_IP_HEADERS: u32 = 40;
const UDP_IP_HEADERS: u32 = 28;
/// As Linux's, with a timestamp.
const ACK_SIZE: u32 = 52;
/// Set in the `handle` of an acknowledgement, whose other bits hold its count, and of an echo, where
/// they hold when its probe was sent. Any other packet's `handle` is its segment.
const ACK_FLAG: u64 = 1 << 63;

#[inline]
pub(crate) fn is_ack(packet: &Packet) -> bool {
    packet.handle & ACK_FLAG != 0
}

/// Whether a flow's acknowledgements are packets. If not, nothing can hold one up, and it is known
/// when one will be back as soon as its data leaves the network.
pub(crate) fn has_ack_packets(flow: &PlannedFlow) -> bool {
    let is_delayed = flow.tcp.ack_every.is_some_and(|packets| packets > 1);
    !matches!(flow.source, Source::Constant(_)) && (is_delayed || !flow.back.is_empty())
}

/// How much later than planned a sender starts or resumes: at random, and too little to measure.
/// Flows that start together would otherwise reach the queue in the order of their numbers, and the
/// last would always find it full.
pub(crate) fn wake_up_lag(flow: &PlannedFlow) -> Duration {
    let max_lag = Duration::from_micros(1).min(flow.rtt / 1000);
    match flow.source {
        Source::Rule(_) => Duration::from_nanos(flow.seed % (max_lag.as_nanos() + 1)),
        _ => Duration::ZERO,
    }
}

/// Which end of a flow has something new to do, and when.
pub(crate) enum Wake {
    Sender(Time),
    Receiver(Time),
}

enum State {
    Waiting,
    /// Boxed, so that flows which have not started or are over take little room.
    Tcp(Box<TcpSender>),
    Constant(Box<SendTimes>),
    Over,
}

pub(crate) struct Host<'a> {
    flow: &'a PlannedFlow,
    /// Among thousands of flows, asking `flow` would cost each packet a miss in the cache.
    follows_rule: bool,
    /// A full packet of this flow; each one sent is a copy.
    template: Packet,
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
    echoes: Option<Box<Echoes>>,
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
            follows_rule: matches!(flow.source, Source::Rule(_)),
            template,
            segments,
            last_size,
            state: State::Waiting,
            paused: false,
            stop: flow.stop.unwrap_or(Time::NEVER),
            next_change: Time::ZERO,
            delay: PathDelay::new(flow, plan),
            received: SegmentSet::default(),
            echoes: (is_probe && has_ack_packets(flow)).then(Box::default),
            acks: (!is_probe && has_ack_packets(flow))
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

    /// Starts the sender the first time that the host is due, and says whether it did. `waits`
    /// holds how long a packet would wait at each link.
    pub fn start_if_waiting(&mut self, recovery: Recovery, waits: &[Duration]) -> bool {
        let waiting = matches!(self.state, State::Waiting);
        if waiting {
            self.state = self.started(recovery, waits);
        }
        waiting
    }

    #[cold]
    fn started(&mut self, recovery: Recovery, waits: &[Duration]) -> State {
        let flow = self.flow;
        match &flow.source {
            Source::Rule(FlowRule::Ours(rule)) => {
                let sender = Sender::new(rule, &flow.setup())
                    .expect("it was built once when the plan was made");
                self.template.ecn = match sender.needs().ecn {
                    Codepoint::Ect0 if flow.ecn => Ecn::Ect0,
                    Codepoint::Ect1 if flow.ecn => Ecn::Ect1,
                    _ => Ecn::NotEct,
                };
                let changed = flow.rtt_changes.iter().rfind(|(moment, _)| *moment <= flow.start);
                let base_rtt = changed.map_or(flow.rtt, |(_, rtt)| *rtt);
                let links = flow.path.iter().chain(&*flow.back);
                let handshake_rtt = links.fold(base_rtt, |rtt, &link| rtt + waits[link]);
                State::Tcp(Box::new(TcpSender::new(
                    sender,
                    self.segments,
                    flow,
                    recovery,
                    handshake_rtt,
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

    /// Lets the sender do all that is due from `due` until `horizon`, and says when more will be.
    pub fn run(
        &mut self,
        mut due: Time,
        horizon: Time,
        outbox: &mut Outbox,
        recorder: &mut Recorder,
    ) -> Time {
        while due < horizon {
            if due >= self.next_change {
                self.follow_application(due);
            }
            let (until, paused) = (horizon.min(self.next_change), self.paused);
            let (template, last, last_size) = (&self.template, self.segments - 1, self.last_size);
            let mut send = |now: Time, segment: u64| {
                let packet = outbox.push(*template);
                (packet.arrived, packet.sent, packet.handle) = (now, now, segment);
                if segment == last {
                    packet.size = last_size;
                }
            };
            due = match &mut self.state {
                State::Tcp(tcp) => {
                    let due = tcp.run(due, until, paused, send);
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
                        send(now, 0);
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

    /// Takes up what the application does from `now` on.
    #[cold]
    fn follow_application(&mut self, now: Time) {
        let (pauses, resumes) = self.flow.pause.unwrap_or((Time::NEVER, Time::NEVER));
        let (resumes, stops) = (resumes + wake_up_lag(self.flow), self.stop);
        if now >= stops {
            self.state = State::Over;
        }
        self.paused = (pauses..resumes).contains(&now);
        let to_come = [pauses, resumes, stops].into_iter().filter(|change| *change > now);
        self.next_change = to_come.min().unwrap_or(Time::NEVER);
    }

    /// Lets the receiver send the acknowledgements that are due before `horizon`, and says when the
    /// next one is.
    pub fn run_receiver(&mut self, horizon: Time, outbox: &mut Outbox) -> Time {
        let mut answer = |now, size, number: u64| {
            // Its ports are swapped, so it hashes apart. It takes no marks (RFC 3168, section 6.1.4).
            let mut packet = Packet::new(now, size, !self.template.hash, Ecn::NotEct);
            (packet.flow, packet.handle) = (self.template.flow, ACK_FLAG | number);
            outbox.push(packet);
        };
        match (&mut self.acks, &mut self.echoes) {
            (Some(acks), _) => acks.run(horizon, |now, count| answer(now, ACK_SIZE, count)),
            (_, Some(echoes)) => {
                echoes.run(horizon, |now, sent| answer(now, PROBE_SIZE, sent.as_nanos()))
            }
            _ => Time::NEVER,
        }
    }

    /// Takes the acknowledgement with this `handle` from its last link to the sender.
    pub fn carry_ack(
        &mut self,
        departed: Time,
        handle: u64,
        recorder: &mut Recorder,
        random: &mut Random,
    ) -> Option<Wake> {
        self.delay.advance(departed);
        let arrives = self.delay.at_sender(departed, random);
        if self.echoes.is_some() {
            let sent = Time::from_nanos(handle & !ACK_FLAG);
            recorder.probe_answered(arrives, self.template.flow, sent);
        }
        let State::Tcp(tcp) = &mut self.state else { return None };
        let is_next = tcp.receipts().acknowledge(handle & !ACK_FLAG, arrives);
        is_next.then_some(Wake::Sender(arrives))
    }

    /// Takes data from its last link to the receiver.
    #[inline(always)]
    pub fn carry_data(
        &mut self,
        departed: Time,
        packet: &Packet,
        recorder: &mut Recorder,
        random: &mut Random,
    ) -> Option<Wake> {
        self.delay.advance(departed);
        let received = self.delay.at_receiver(departed, random);
        let crosses_links_back = self.acks.is_some() || self.echoes.is_some();
        let answered = (!crosses_links_back).then(|| self.delay.at_sender(received, random));
        if !self.follows_rule {
            if !packet.is_copy {
                recorder.delivered(received, packet.flow, (packet.size - UDP_IP_HEADERS).into());
            }
            if let Some(echoes) = &mut self.echoes {
                echoes.add(received, packet.sent);
                return Some(Wake::Receiver(received));
            } else if let (Source::Ping(_), Some(answered)) = (&self.flow.source, answered) {
                recorder.probe_answered(answered, packet.flow, packet.sent);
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
        let receipt = Receipt { segment: packet.handle, sent: packet.sent, marked };
        if let Some(answered) = answered {
            let State::Tcp(tcp) = &mut self.state else { return None };
            let is_next = tcp.receipts().add_acknowledged(receipt, answered);
            return is_next.then_some(Wake::Sender(answered));
        }
        if let State::Tcp(tcp) = &mut self.state {
            tcp.receipts().add(receipt);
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

    /// What is wrong with a host whose sender will next run at `due`, and its receiver at
    /// `receiver_due`, if anything is.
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
