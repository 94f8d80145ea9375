//! A separate thread for the QUIC receiver, which takes nearly half of the hosts' CPU time at high
//! packet rates.

use std::net::UdpSocket;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use fairshare_host::agent::{Receipt, quic};
use fairshare_units::Time;
use tokio::sync::oneshot;

use super::context::RunContext;
use super::health::{HostMonitor, TICK};
use crate::thread::block_on;

/// It serves until it is dropped.
pub struct ReceiverThread {
    inbox: Arc<Mutex<Inbox>>,
    /// Dropping the sender ends the thread.
    running: Option<(oneshot::Sender<()>, JoinHandle<Result<()>>)>,
}

#[derive(Default)]
struct Inbox {
    receipts: Vec<(Instant, Receipt)>,
    overloads: Vec<String>,
}

impl ReceiverThread {
    pub fn start(socket: UdpSocket, zero: Instant) -> Result<Self> {
        let (inbox, (stop, stopped)) = (Arc::<Mutex<Inbox>>::default(), oneshot::channel());
        let (shared, span) = (inbox.clone(), tracing::Span::current());
        let serve = async move {
            let on_receipt = |receipt| lock(&shared).receipts.push((Instant::now(), receipt));
            tokio::select! {
                served = quic::Receiver::new(socket, None)?.joining(true).serve(on_receipt) => served.map(drop),
                () = watch_health(zero, &shared) => Ok(()),
                _ = stopped => Ok(()),
            }
        };
        let thread = std::thread::Builder::new()
            .name("receiver".into())
            .spawn(move || span.in_scope(|| block_on(serve)))
            .context("cannot start the receiver's thread")?;
        Ok(Self { inbox, running: Some((stop, thread)) })
    }

    /// Passes on what has arrived since the last call.
    pub fn flush_to(&mut self, context: &RunContext) -> Result<()> {
        let receipts = std::mem::take(&mut lock(&self.inbox).receipts);
        receipts.into_iter().for_each(|(at, receipt)| context.receive(at, receipt));
        let Some((_, thread)) = self.running.take_if(|(_, thread)| thread.is_finished()) else {
            return Ok(());
        };
        thread.join().unwrap_or_else(|_| Err(anyhow!("it panicked"))).context("the receiver failed")
    }

    /// As [`HostMonitor::overloads`].
    pub fn overloads(&self) -> Vec<String> {
        lock(&self.inbox).overloads.clone()
    }
}

impl Drop for ReceiverThread {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            // The run is over, so a failure now affects no result.
            let _ = thread.join();
        }
    }
}

async fn watch_health(zero: Instant, inbox: &Mutex<Inbox>) {
    let time = |at: Instant| Time::after(at.saturating_duration_since(zero).into());
    let mut woke = Instant::now();
    let mut monitor = HostMonitor::new("the receivers", time(woke));
    loop {
        let due = woke + std::time::Duration::from(TICK);
        tokio::time::sleep_until(due.into()).await;
        woke = Instant::now();
        monitor.woke(time(due), time(woke));
        lock(inbox).overloads = monitor.overloads();
    }
}

fn lock(inbox: &Mutex<Inbox>) -> MutexGuard<'_, Inbox> {
    inbox.lock().unwrap_or_else(PoisonError::into_inner)
}
