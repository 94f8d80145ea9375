//! Runs the flows, and samples them as they go.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use fairshare_host::agent::Sample;
use fairshare_host::agent::quic::{Sender, Totals, Transfer};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::console;

const STOP_CHECK: Duration = Duration::from_millis(100);
const PROGRESS: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Schedule {
    pub start: Instant,
    pub end: Option<Instant>,
    pub interval: Duration,
    pub stop: Arc<AtomicBool>,
}

/// A flow at one moment.
pub struct Row {
    /// Counted from 1.
    pub flow: usize,
    pub time: Duration,
    pub sample: Sample,
    pub totals: Totals,
    /// The rate, in IP bits, of what was acknowledged since the flow's last row.
    pub throughput: f64,
    pub complete: bool,
}

pub struct Outcome {
    /// The last row of each flow that connected.
    pub flows: Vec<Row>,
    pub interrupted: bool,
    /// What ended the flows early, after some had run.
    pub failure: Option<anyhow::Error>,
}

pub async fn run_all(
    transfer: &Transfer,
    count: u16,
    schedule: &Schedule,
    mut record: impl FnMut(&Row) -> Result<()>,
) -> Result<Outcome> {
    let count = usize::from(count);
    let (rows, mut incoming) = mpsc::channel(2 * count);
    let mut tasks = JoinSet::new();
    for flow in 1..=count {
        tasks.spawn(run_one(flow, transfer.clone(), schedule.clone(), rows.clone()));
    }
    drop(rows);

    let mut latest: Vec<Option<Row>> = (0..count).map(|_| None).collect();
    let mut progress = Progress::default();
    let mut failure = None;
    loop {
        let step = tokio::select! {
            Some(row) = incoming.recv() => {
                let (flow, time, recorded) = (row.flow, row.time, record(&row));
                latest[flow - 1] = Some(row);
                progress.show(time, &latest);
                recorded
            }
            Some(ended) = tasks.join_next() => ended?,
            else => break,
        };
        if let Err(error) = step {
            failure.get_or_insert(error);
            schedule.stop.store(true, Ordering::Relaxed);
        }
    }
    let flows: Vec<Row> = latest.into_iter().flatten().collect();
    if flows.is_empty() {
        failure.map_or(Ok(()), Err)?;
        bail!("no answer from {} so far; is `fairshare receive` listening there?", transfer.to);
    }
    let interrupted = failure.is_none() && schedule.stop.load(Ordering::Relaxed);
    Ok(Outcome { flows, interrupted, failure })
}

async fn run_one(
    flow: usize,
    transfer: Transfer,
    schedule: Schedule,
    rows: mpsc::Sender<Row>,
) -> Result<()> {
    let any: IpAddr = if transfer.to.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = UdpSocket::bind((any, 0)).context("cannot open a UDP socket")?;
    let mut sender = Sender::new(socket, transfer)?;
    let mut next_row = schedule.start + schedule.interval;
    let mut before = (Duration::ZERO, 0);
    loop {
        let deadline = next_row.min(Instant::now() + STOP_CHECK);
        let ran = sender.run_until(schedule.end.map_or(deadline, |end| end.min(deadline))).await;
        let now = Instant::now();
        let over = ran.is_err()
            || sender.is_complete()
            || schedule.end.is_some_and(|end| end <= now)
            || schedule.stop.load(Ordering::Relaxed);
        if sender.is_connected() && (over || next_row <= now) {
            let (time, totals) = (now - schedule.start, sender.totals());
            let throughput = rate(totals.acked_bytes - before.1, time - before.0);
            before = (time, totals.acked_bytes);
            let (sample, complete) = (sender.sample(), sender.is_complete());
            rows.send(Row { flow, time, sample, totals, throughput, complete }).await?;
        }
        if over {
            let closed = sender.close().await;
            return ran.and(closed);
        }
        while next_row <= now {
            next_row += schedule.interval;
        }
    }
}

/// Bits per second.
pub fn rate(bytes: u64, span: Duration) -> f64 {
    bytes as f64 * 8.0 / span.as_secs_f64().max(1e-9)
}

#[derive(Default)]
struct Progress {
    shown: Duration,
    bytes: u64,
}

impl Progress {
    fn show(&mut self, time: Duration, latest: &[Option<Row>]) {
        let flows = || latest.iter().flatten();
        // Wait for the round of rows to be complete.
        let due = |row: &Row| row.complete || row.time.as_secs() > self.shown.as_secs();
        if time.as_secs() < (self.shown + PROGRESS).as_secs() || !flows().all(due) {
            return;
        }
        let bytes = flows().map(|row| row.totals.acked_bytes).sum();
        let megabits = rate(bytes - self.bytes, time - self.shown) / 1e6;
        console::note(format_args!("{:4} s {megabits:9.2} Mbit/s", time.as_secs()));
        *self = Self { shown: time, bytes };
    }
}
