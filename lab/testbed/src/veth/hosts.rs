//! A plan's senders and receivers, whatever stands between their namespaces. They share a thread,
//! but for the receiver of a fast run.

use std::convert::Infallible;
use std::net::UdpSocket;
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Context, Result};
use fairshare_host::agent::{self, Receipt, constant, quic};
use fairshare_measure::{Control, Recorder};
use fairshare_router::net::Line;
use fairshare_scenario::Transport;
use fairshare_scenario::plan::{Plan, PlannedFlow, Source};
use fairshare_units::{Duration, Time};
use tokio::task::JoinSet;
use tracing::{Instrument, info, warn_span};

use super::flow::{self, RunContext};
use super::health::Health;
use super::helm::Helm;
use super::receiver::ReceiverThread;
use super::{ports, probe, tcp, unmet};
use crate::thread::block_on;

/// How often the recorder is fed, and the stop flag read.
pub(super) const TICK: Duration = Duration::from_millis(20);
/// Time for the caller to start its routers.
const SET_UP: Duration = Duration::from_millis(200);

/// This many of the first flows, and all that start within the longest head start, shake hands before
/// the run, where nothing is lost or measured. The others do so just before they start, which keeps
/// the number of open sockets down.
const LEAST_EARLY_FLOWS: usize = 200;
/// The early handshakes are spread out, or they would take their wait for the round-trip time.
const HANDSHAKES_PER_TICK: usize = 8;

pub struct Hosts<'a> {
    plan: &'a Plan,
    line: &'a Line,
    tcp: Option<tcp::Stack>,
    /// If the run is steered.
    pub(super) helm: Option<Helm>,
    longest_head_start: Duration,
    early_flows: usize,
}

impl<'a> Hosts<'a> {
    pub fn new(plan: &'a Plan, line: &'a Line) -> Result<Self> {
        let uses_tcp = plan.transport == Transport::Tcp;
        let tcp = uses_tcp.then(|| tcp::Stack::new(plan, line)).transpose()?;
        let longest_head_start = plan.flows.iter().map(head_start).max().unwrap_or_default();
        let soon = plan.flows.iter().filter(|flow| flow.start < Time::after(longest_head_start));
        let early_flows = soon.count().max(LEAST_EARLY_FLOWS).min(plan.flows.len());
        Ok(Self { plan, line, tcp, helm: None, longest_head_start, early_flows })
    }

    /// A start for the run that leaves the first flows time to shake hands.
    pub fn time_zero(&self) -> Instant {
        // Twice the time, since a tick takes longer on a busy machine.
        let handshakes = TICK * 2 * self.early_flows.div_ceil(HANDSHAKES_PER_TICK) as u64;
        Instant::now() + std::time::Duration::from(SET_UP + handshakes + self.longest_head_start)
    }

    /// Runs the flows from `zero` until the plan's end or a stop, and says when that was. It calls
    /// `record_link` every few milliseconds, to feed the recorder what happened on the links.
    pub fn drive(
        mut self,
        zero: Instant,
        control: &Control,
        recorder: &mut Recorder,
        record_link: impl FnMut(&mut Recorder) -> Result<()> + Send,
    ) -> Result<Time> {
        self.line.sender.run(|| {
            let is_fast = super::packets_per_second(self.plan) > 2.0 * super::PACKETS_PER_CORE;
            // A thread that may never sleep must not outrank the user's other programs.
            if is_fast {
                info!("at this packet rate the hosts ask for no priority, and send super-frames");
            } else {
                super::hurry();
            }
            let packet = self.plan.packet.get() as u16;
            let interval = recorder.sample_interval();
            let context =
                Rc::new(RunContext::new(zero, packet, interval, self.tcp.take(), is_fast));
            block_on(self.watch(&context, control, recorder, record_link))
        })
    }

    async fn watch(
        &mut self,
        context: &Rc<RunContext>,
        control: &Control<'_>,
        recorder: &mut Recorder,
        mut record_link: impl FnMut(&mut Recorder) -> Result<()>,
    ) -> Result<Time> {
        let mut tasks = JoinSet::new();
        let mut apart = self.start_receivers(context, &mut tasks)?;
        let faults_of =
            |it: &Option<ReceiverThread>| it.as_ref().map_or(Vec::new(), ReceiverThread::faults);
        let mut flows: Vec<_> = (0..).zip(&self.plan.flows).collect();
        flows.retain(|(_, flow)| !matches!(flow.source, Source::Program(_)));
        // Of flows that start together, none may always be first at the queue.
        flows.sort_by_key(|(_, flow)| (flow.start, flow.seed));
        let mut waiting = flows.into_iter().enumerate().peekable();
        let mut early = 0;
        let (end, mut reached) = (Time::after(self.plan.duration), Time::ZERO);
        let mut health = Health::new("the hosts", context.now().min(end));
        info!(
            "time zero is in {:.2?}",
            context.instant(Time::ZERO).saturating_duration_since(Instant::now())
        );
        let (mut woke, mut helm) = (Instant::now(), self.helm.take());
        while reached < end && !control.is_stopped() {
            // Counted from the last wake-up, so that no freeze can fall between two sleeps.
            let tick = (woke + std::time::Duration::from(TICK)).min(context.instant(end));
            early = (early + HANDSHAKES_PER_TICK).min(self.early_flows);
            let is_due = |(place, (_, flow)): &(usize, (u32, &PlannedFlow))| {
                if *place < self.early_flows && reached == Time::ZERO {
                    return *place < early;
                }
                context.instant(flow.start) < tick + std::time::Duration::from(head_start(flow))
            };
            let planned = std::iter::from_fn(|| waiting.next_if(is_due));
            let planned = planned.map(|(_, (number, flow))| (number, flow.clone()));
            let added = std::iter::from_fn(|| helm.as_mut()?.next_flow(reached));
            for (number, flow) in Vec::from_iter(planned.chain(added.take(HANDSHAKES_PER_TICK))) {
                let (span, start) = (warn_span!("flow", number = number + 1), flow.start);
                let task =
                    tasks.spawn_local(flow::run(context.clone(), number, flow).instrument(span));
                if let Some(helm) = &mut helm {
                    helm.hold(number, start, task);
                }
            }
            tokio::time::sleep_until(tick.into()).await;
            woke = Instant::now();
            let now = context.time(woke).min(end);
            health.woke(context.time(tick), now);
            while let Some(ended) = tasks.try_join_next() {
                ended.or_else(|it| if it.is_cancelled() { Ok(Ok(())) } else { Err(it) })??;
            }
            if let Some(helm) = &mut helm {
                helm.steer(now, recorder);
                helm.review(now, || {
                    Ok((health.warning(self.line, faults_of(&apart))?, context.warnings()?))
                })?;
            }
            // A flow that completes counts as active up to the link's last event, so that is first.
            record_link(recorder)?;
            apart.iter_mut().try_for_each(|thread| thread.hand_over(context))?;
            context.hand_over(recorder);
            (control.progress)(now - reached);
            reached = now;
        }
        unmet::warnings(self.plan).into_iter().for_each(|warning| recorder.warn(warning));
        let behind = health.warning(self.line, faults_of(&apart))?;
        behind.into_iter().chain(context.warnings()?).for_each(|warning| recorder.warn(warning));
        Ok(reached)
    }

    fn start_receivers(
        &self,
        context: &Rc<RunContext>,
        tasks: &mut JoinSet<Result<()>>,
    ) -> Result<Option<ReceiverThread>> {
        fn never(outcome: Result<Infallible>) -> Result<()> {
            outcome.map(drop).context("the receiver failed")
        }
        let teller = || {
            let context = context.clone();
            move |receipt: Receipt| context.receive(Instant::now(), receipt)
        };
        let receiver = &self.line.receiver;
        let udp = |port| receiver.run(|| Ok(UdpSocket::bind((Line::RECEIVER_V4, port))?));
        let serving = constant::serve(udp(ports::CONSTANT)?, teller());
        tasks.spawn_local(async { never(serving.await) });
        let serving = probe::echo(udp(ports::ECHO)?, teller());
        tasks.spawn_local(async { never(serving.await) });
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        match self.plan.transport {
            Transport::Quic if context.joins && cores > 1 => {
                return ReceiverThread::start(udp(ports::RULED)?, context.instant(Time::ZERO))
                    .map(Some);
            }
            Transport::Quic => {
                let receiver = quic::Receiver::new(udp(ports::RULED)?, None)?;
                let serving = receiver.joining(context.joins).serve(teller());
                tasks.spawn_local(async { never(serving.await) });
            }
            Transport::Tcp => {
                for listener in receiver.run(|| tcp::listen(self.plan))? {
                    let delays_acks = tcp::delays_acks(self.plan);
                    let serving = agent::tcp::serve(listener, delays_acks, teller());
                    tasks.spawn_local(async { never(serving.await) });
                }
            }
        }
        Ok(None)
    }
}

/// How long a handshake may take, behind a queue as long as the round trip.
fn head_start(flow: &PlannedFlow) -> Duration {
    (flow.rtt * 2 + Duration::from_millis(100)).min(Duration::from_secs(3))
}
