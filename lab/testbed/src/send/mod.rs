//! `fairshare send`: runs QUIC flows to a receiver, and samples them periodically.

mod files;
mod sample;
mod summary;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use fairshare_host::agent::quic::{QuicSender, Transfer};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tracing::{Instrument, info, warn_span};

use crate::Notify;
use crate::thread::{LoadMeter, block_on};
pub use files::Files;
use sample::{Outcome, Sample, rate};
pub use summary::Summary;

const STOP_POLL_INTERVAL: Duration = Duration::from_millis(100);
const START_POLL_INTERVAL: Duration = Duration::from_millis(20);
const MAX_CONCURRENT_HANDSHAKES: usize = 32;
const PROGRESS_INTERVAL: Duration = Duration::from_secs(1);

pub struct Schedule {
    time: Option<Duration>,
    interval: Duration,
    stop: Arc<AtomicBool>,
    /// One flow has failed, which ends them all.
    failed: AtomicBool,
    /// Too many concurrent handshakes would delay each other, and inflate the first RTT sample.
    handshakes: Semaphore,
    unconnected: AtomicUsize,
    /// All flows start together, once the last has connected.
    start: OnceLock<Instant>,
}

impl Schedule {
    pub fn new(
        flows: u16,
        time: Option<Duration>,
        interval: Duration,
        stop: Arc<AtomicBool>,
    ) -> Self {
        Self {
            time,
            interval,
            stop,
            failed: AtomicBool::new(false),
            handshakes: Semaphore::new(MAX_CONCURRENT_HANDSHAKES),
            unconnected: AtomicUsize::new(flows.into()),
            start: OnceLock::new(),
        }
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed) || self.has_failed()
    }

    fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
    }
}

/// Runs the flows of `schedule`, and prints their total rate every second.
pub fn run(
    transfer: &Transfer,
    schedule: Schedule,
    files: Option<&mut Files>,
    notify: Notify,
) -> Result<Outcome> {
    block_on(run_all(transfer, schedule, files, notify))
}

async fn run_all(
    transfer: &Transfer,
    schedule: Schedule,
    mut files: Option<&mut Files>,
    notify: Notify,
) -> Result<Outcome> {
    let (count, schedule) = (schedule.unconnected.load(Ordering::Relaxed), Arc::new(schedule));
    let (rows, mut incoming) = mpsc::channel(2 * count);
    let mut tasks = JoinSet::new();
    for flow in 1..=count {
        let transfer = Transfer { setup: transfer.setup.for_flow(flow as u64), ..transfer.clone() };
        let sending = run_one(flow, transfer, schedule.clone(), rows.clone());
        tasks.spawn(sending.instrument(warn_span!("flow", number = flow)));
    }
    drop(rows);

    let mut latest: Vec<Option<Sample>> = (0..count).map(|_| None).collect();
    let mut progress = Progress::default();
    let mut failure = None;
    let meter = LoadMeter::start();
    loop {
        let step = tokio::select! {
            Some(row) = incoming.recv() => {
                let (flow, time) = (row.flow, row.time);
                let recorded = files.as_mut().map_or(Ok(()), |files| {
                    files.record(&row)?;
                    if incoming.is_empty() { files.flush() } else { Ok(()) }
                });
                latest[flow - 1] = Some(row);
                progress.show(time, &latest, notify);
                recorded
            }
            Some(ended) = tasks.join_next() => ended?,
            else => break,
        };
        if let Err(error) = step {
            failure.get_or_insert(error);
            schedule.failed.store(true, Ordering::Relaxed);
        }
    }
    let flows: Vec<Sample> = latest.into_iter().flatten().collect();
    if flows.is_empty() {
        failure.map_or(Ok(()), Err)?;
        bail!("stopped before the flows to {} began", transfer.to);
    }
    Ok(Outcome { flows, ended_early: schedule.is_stopped(), load: meter.load(), failure })
}

/// Connects and waits for the common start time. Returns `None` if stopped first.
async fn connect(transfer: Transfer, schedule: &Schedule) -> Result<Option<(QuicSender, Instant)>> {
    let mut permit = Some(schedule.handshakes.acquire().await?);
    let any: IpAddr = if transfer.to.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = UdpSocket::bind((any, 0)).context("cannot open a UDP socket")?;
    info!(from = %socket.local_addr()?, to = %transfer.to, "connecting");
    let mut sender = QuicSender::new(socket, transfer)?;
    sender.pause(true);
    while !schedule.is_stopped() {
        if let Some(&start) = schedule.start.get() {
            sender.run_until(start).await?;
            sender.pause(false);
            return Ok(Some((sender, start)));
        }
        sender.run_until(Instant::now() + START_POLL_INTERVAL).await?;
        let has_just_connected = permit.take_if(|_| sender.is_connected()).is_some();
        if has_just_connected && schedule.unconnected.fetch_sub(1, Ordering::Relaxed) == 1 {
            schedule.start.get_or_init(|| Instant::now() + 2 * START_POLL_INTERVAL);
        }
    }
    Ok(None)
}

async fn run_one(
    flow: usize,
    transfer: Transfer,
    schedule: Arc<Schedule>,
    rows: mpsc::Sender<Sample>,
) -> Result<()> {
    let Some((mut sender, start)) = connect(transfer, &schedule).await? else { return Ok(()) };
    info!("started");
    let end = schedule.time.map(|time| start + time);
    let mut next_row = start + schedule.interval;
    let mut before = (Duration::ZERO, 0);
    loop {
        let deadline = next_row.min(Instant::now() + STOP_POLL_INTERVAL);
        let mut ran = sender.run_until(end.map_or(deadline, |end| end.min(deadline))).await;
        let (now, complete) = (Instant::now(), sender.is_complete());
        let over =
            ran.is_err() || complete || end.is_some_and(|end| end <= now) || schedule.is_stopped();
        if over || next_row <= now {
            let (time, totals, sample) = (now - start, sender.totals(), sender.sample());
            let throughput = rate(totals.acked_bytes - before.1, time - before.0);
            before = (time, totals.acked_bytes);
            if over && ran.is_ok() && !complete {
                ran = wait_for_ack(&mut sender, &schedule).await;
            }
            let is_lost = ran.is_err() || schedule.has_failed();
            let ended = if is_lost { sender.last_heard().clamp(start, now) } else { now };
            let duration = ended - start;
            rows.send(Sample { flow, time, duration, sample, totals, throughput, complete })
                .await?;
        }
        if over {
            info!(complete, failure = ran.as_ref().err().map(tracing::field::display), "ended");
            let closed = sender.close().await;
            return ran.and(closed);
        }
        while next_row <= now {
            next_row += schedule.interval;
        }
    }
}

/// Distinguishes a stalled path, where ACKs resume, from a receiver that is gone.
async fn wait_for_ack(sender: &mut QuicSender, schedule: &Schedule) -> Result<()> {
    let heard = sender.last_heard();
    while sender.last_heard() == heard && !sender.is_complete() && !schedule.is_stopped() {
        sender.run_until(Instant::now() + START_POLL_INTERVAL).await?;
    }
    Ok(())
}

#[derive(Default)]
struct Progress {
    shown: Duration,
    bytes: u64,
}

impl Progress {
    fn show(&mut self, time: Duration, latest: &[Option<Sample>], notify: Notify) {
        let flows = || latest.iter().flatten();
        // Wait until every flow has a sample for this second.
        let due = |row: &Sample| row.complete || row.time.as_secs() > self.shown.as_secs();
        if time.as_secs() < (self.shown + PROGRESS_INTERVAL).as_secs() || !flows().all(due) {
            return;
        }
        let bytes = flows().map(|row| row.totals.acked_bytes).sum();
        let megabits = rate(bytes - self.bytes, time - self.shown) / 1e6;
        notify(format!("{:4} s {megabits:9.2} Mbit/s", time.as_secs()));
        *self = Self { shown: time, bytes };
    }
}
