//! The QUIC receiver of a fast run, which takes nearly half of the hosts' time, on a thread of its own.

use std::net::UdpSocket;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use fairshare_host::agent::{Receipt, quic};
use fairshare_units::Time;
use tokio::sync::oneshot;

use super::flow::RunContext;
use super::health::Health;
use super::hosts::TICK;
use crate::thread::block_on;

/// It serves until it is dropped.
pub struct ReceiverThread {
    news: Arc<Mutex<News>>,
    /// The thread ends when the first of these goes.
    running: Option<(oneshot::Sender<()>, JoinHandle<Result<()>>)>,
}

#[derive(Default)]
struct News {
    receipts: Vec<(Instant, Receipt)>,
    faults: Vec<String>,
}

impl ReceiverThread {
    pub fn start(socket: UdpSocket, zero: Instant) -> Result<Self> {
        let (news, (stop, stopped)) = (Arc::<Mutex<News>>::default(), oneshot::channel());
        let (shared, span) = (news.clone(), tracing::Span::current());
        let serve = async move {
            let tell = |receipt| lock(&shared).receipts.push((Instant::now(), receipt));
            tokio::select! {
                served = quic::Receiver::new(socket, None)?.joining(true).serve(tell) => served.map(drop),
                () = watch_health(zero, &shared) => Ok(()),
                _ = stopped => Ok(()),
            }
        };
        let thread = std::thread::Builder::new()
            .name("receiver".into())
            .spawn(move || span.in_scope(|| block_on(serve)))
            .context("cannot start the receiver's thread")?;
        Ok(Self { news, running: Some((stop, thread)) })
    }

    /// Passes on what has arrived since the last call.
    pub fn hand_over(&mut self, context: &RunContext) -> Result<()> {
        let receipts = std::mem::take(&mut lock(&self.news).receipts);
        receipts.into_iter().for_each(|(at, receipt)| context.receive(at, receipt));
        let Some((_, thread)) = self.running.take_if(|(_, thread)| thread.is_finished()) else {
            return Ok(());
        };
        thread.join().unwrap_or_else(|_| Err(anyhow!("it panicked"))).context("the receiver failed")
    }

    /// As [`Health::faults`].
    pub fn faults(&self) -> Vec<String> {
        lock(&self.news).faults.clone()
    }
}

impl Drop for ReceiverThread {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            // The run is over, so a failure now changes no figure.
            let _ = thread.join();
        }
    }
}

async fn watch_health(zero: Instant, news: &Mutex<News>) {
    let time = |at: Instant| Time::after(at.saturating_duration_since(zero).into());
    let mut woke = Instant::now();
    let mut health = Health::new("the receivers", time(woke));
    loop {
        let due = woke + std::time::Duration::from(TICK);
        tokio::time::sleep_until(due.into()).await;
        woke = Instant::now();
        health.woke(time(due), time(woke));
        lock(news).faults = health.faults();
    }
}

fn lock(news: &Mutex<News>) -> MutexGuard<'_, News> {
    news.lock().unwrap_or_else(PoisonError::into_inner)
}
