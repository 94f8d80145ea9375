//! The forwarding loop: it connects the [`Forwarder`] to the ports and the clock.

mod coalescing;
mod reverse_path;

use std::ops::Range;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::Result;
use fairshare_units::{Duration, Time};
use nix::poll::{PollFd, PollFlags};

use super::clock::{Clock, Sleeper};
use super::forwarder::Forwarder;
use super::log::PortLog;
use super::loops::LoopDetector;
use super::routes::{A, B};
use super::thread::{Control, EngineThread};
use super::{Config, Fault, Lateness, Stalls, Totals};
use crate::port::{Port, Socket};
use crate::sys;
use coalescing::WakeUpCoalescing;
use reverse_path::ReversePath;

/// How often totals are published, amendments applied and interfaces checked.
const HOUSEKEEPING_INTERVAL: Duration = Duration::from_millis(100);
/// The longest that frames are deliberately left in a socket.
const MAX_READ_DELAY: Duration = Duration::from_millis(1);

/// Sockets and ports are indexed by interface.
pub struct Engine {
    sockets: Vec<Socket>,
    ports: Vec<Box<dyn Port>>,
    /// The interfaces that this thread reads.
    inputs: Range<usize>,
    reverse_path: Option<ReversePath>,
    forwarder: Forwarder,
    /// For interfaces A and B.
    loop_detectors: [LoopDetector; 2],
    /// For interfaces A and B; `None` on the reverse-path thread.
    logs: Option<[PortLog; 2]>,
    clock: Clock,
    spins: bool,
    coalescing: WakeUpCoalescing,
    /// Of this thread alone.
    lateness: Lateness,
    stalls: Stalls,
    totals: Totals,
    control: Arc<Control>,
}

impl Engine {
    /// Starts the forwarding thread, and a second one for the reverse path if that can run apart.
    pub fn start(sockets: Vec<Socket>, config: Config) -> Result<EngineThread> {
        let clock = Clock::new(config.zero);
        let Some(reverse_config) = reverse_path::config_for(&config) else {
            return Self::new(0..sockets.len(), sockets, config, clock)?.spawn("router");
        };
        let copies = sockets.iter().map(Socket::try_clone).collect::<Result<_, _>>()?;
        let reverse = Self::new(B..B + 1, copies, reverse_config, clock)?;
        let mut forward = Self::new(A..A + 1, sockets, config, clock)?;
        forward.reverse_path = Some(ReversePath(reverse.spawn("router-back")?));
        forward.spawn("router")
    }

    fn new(
        inputs: Range<usize>,
        sockets: Vec<Socket>,
        config: Config,
        clock: Clock,
    ) -> Result<Self> {
        let ports = sockets.iter().map(|socket| config.port.open(socket)).collect::<Result<_>>()?;
        let log = |of: usize| PortLog::new(&sockets[of].interface.name, config.port);
        Ok(Self {
            logs: inputs.contains(&A).then(|| [A, B].map(log)),
            sockets,
            ports,
            inputs,
            reverse_path: None,
            loop_detectors: [LoopDetector::new(), LoopDetector::new()],
            spins: !config.never_spins,
            coalescing: WakeUpCoalescing::new(config.never_spins),
            forwarder: Forwarder::new(config, clock.warm_up),
            clock,
            lateness: Lateness::default(),
            stalls: Stalls::default(),
            totals: Totals::default(),
            control: Arc::new(Control::new()?),
        })
    }

    fn spawn(self, name: &str) -> Result<EngineThread> {
        EngineThread::spawn(name, self.control.clone(), move || self.run())
    }

    fn run(mut self) {
        self.totals.has_realtime_priority = sys::hurry_this_thread(2);
        if !self.totals.has_realtime_priority {
            tracing::info!("real-time priority was refused, so other work can make packets late");
        }
        // If this fails, the measured lateness shows it.
        let _ = nix::sys::prctl::set_timerslack(1);
        let (mut sleeper, mut next_housekeeping) = (Sleeper::new(), Time::ZERO);
        let mut started = self.clock.now();
        while !self.must_stop() {
            let is_busy = self.inputs.clone().fold(false, |busy, from| self.forward(from) | busy);
            let now = self.clock.now();
            if now >= next_housekeeping {
                next_housekeeping = now + HOUSEKEEPING_INTERVAL;
                self.update_totals();
                // The owner holds the lock only to copy. If it is doing so now, publish next time.
                if let Ok(mut totals) = self.control.totals.try_lock() {
                    totals.clone_from(&self.totals);
                }
                if let Ok(mut amendments) = self.control.amendments.try_lock() {
                    amendments.drain(..).for_each(|amendment| self.forwarder.amend(amendment));
                }
            }
            let due = self.forwarder.next_due();
            let mut resume_at = now;
            if !is_busy && self.coalescing.sleep > Duration::ZERO {
                std::thread::sleep(self.coalescing.sleep.into());
            } else if !is_busy && due > now {
                self.wait(&mut sleeper, started, due, next_housekeeping);
                resume_at = due.min(next_housekeeping);
            }
            // Stalls count whether the thread was working or asleep, but only from time zero.
            let zero = Time::after(self.clock.warm_up);
            self.stalls.record(now - started.max(zero));
            started = self.clock.now();
            self.stalls.record(started - resume_at.max(zero));
        }
        if let Some(ReversePath(thread)) = &mut self.reverse_path {
            thread.stop().expect("the reverse path failed");
        }
        self.update_totals();
        if self.logs.is_some() {
            self.totals.fault.iter().for_each(|fault| tracing::error!("stopped: {fault}"));
            let late = self.totals.lateness.quantile(0.99);
            tracing::info!(late_p99 = %late, stalled = %self.totals.stalls.total, "stopped");
        }
        *self.control.totals() = self.totals;
    }

    fn must_stop(&self) -> bool {
        self.control.must_stop.load(Ordering::Relaxed)
            || self.totals.fault.is_some()
            || self.reverse_path.as_ref().is_some_and(|ReversePath(thread)| thread.has_stopped())
    }

    /// Receives one batch and sends one batch. Returns whether more may be pending.
    #[inline]
    fn forward(&mut self, from: usize) -> bool {
        let (forwarder, mut detector) = (&mut self.forwarder, self.loop_detectors.get_mut(from));
        let mut reading = self.clock.read();
        let started = reading.now;
        let has_more = self.ports[from].receive(&mut |received| match received {
            Ok((bytes, meta)) => {
                detector.iter_mut().for_each(|detector| detector.on_frame(bytes));
                let arrived = meta.timestamp.map_or(reading.now, |timestamp| {
                    reading.time_of(timestamp.into(), &self.clock)
                });
                forwarder.receive(from, bytes, meta.vlan_tag, arrived);
            }
            Err(reason) => forwarder.count_read_error(from, reason),
        });
        if !has_more {
            forwarder.on_socket_empty(from, started);
        }
        forwarder.advance();
        // One batch per iteration, as for receiving, so that neither starves the other.
        let (to, now) = (from ^ 1, self.clock.now());
        if forwarder.has_due(to, now) {
            forwarder.send_due(to, now, self.ports[to].as_mut(), &mut self.lateness);
        }
        has_more || forwarder.has_due(to, now)
    }

    /// Waits until a packet is `due` or a frame arrives. The sockets were last empty at `since`.
    fn wait(&self, sleeper: &mut Sleeper, since: Time, due: Time, next_housekeeping: Time) {
        let deadline = due.min(next_housekeeping);
        let mut sources = std::array::from_fn::<_, 5, _>(|_| {
            PollFd::new(self.control.wake.as_fd(), PollFlags::POLLIN)
        });
        let mut count = 1;
        for (from, socket) in self.inputs.clone().zip(&self.sockets[self.inputs.clone()]) {
            // A frame that cannot become due before the deadline need not wake the thread, because
            // the kernel timestamps it.
            if deadline > since + (self.forwarder.min_delay(from) / 2).min(MAX_READ_DELAY) {
                sources[count] = PollFd::new(socket.as_fd(), PollFlags::POLLIN);
                count += 1;
            }
        }
        sleeper.wait(&self.clock, deadline, self.spins && due == deadline, &mut sources[..count]);
    }

    fn update_totals(&mut self) {
        self.totals.at = self.clock.now() - self.clock.warm_up;
        for (from, socket) in self.inputs.clone().zip(&self.sockets[self.inputs.clone()]) {
            self.forwarder.counters_of(from).kernel_drops += socket.take_kernel_drops();
            if socket.is_deleted() {
                self.totals.fault =
                    Some(Fault::Deleted { interface: socket.interface.name.clone() });
            }
        }
        for (detector, port) in
            self.loop_detectors.iter_mut().zip(self.ports[A..=B].iter_mut().rev())
        {
            detector.probe_if_due(port.as_mut());
            if detector.has_found_loop {
                self.totals.fault = Some(Fault::Loop);
            }
        }
        self.forwarder.copy_counters(&mut self.totals);
        let received = self.totals.forward.received + self.totals.back.received;
        let delays = self.inputs.clone().map(|from| self.forwarder.min_delay(from));
        self.coalescing.update(self.clock.now(), received, delays.min().unwrap_or_default());
        self.totals.lateness.clone_from(&self.lateness);
        self.totals.stalls = self.stalls;
        if let Some(reverse_path) = &self.reverse_path {
            reverse_path.add_to(&mut self.totals);
        }
        if let Some(logs) = &mut self.logs {
            let Totals { forward, back, at, .. } = self.totals;
            logs[A].update(at, forward, &back);
            logs[B].update(at, back, &forward);
        }
    }
}
