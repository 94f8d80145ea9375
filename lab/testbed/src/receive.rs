//! `fairshare receive`: accepts QUIC flows, and logs the size and rate of each.

use std::collections::HashMap;
use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use fairshare_host::agent::quic::{Fingerprint, Receiver};
use fairshare_host::agent::{FlowEvent, Receipt};

use crate::Notify;
use crate::thread::block_on;

const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// Serves until `stop`. It calls `ready` first, with the receiver's fingerprint.
pub fn run(
    socket: UdpSocket,
    stop: &AtomicBool,
    ready: impl FnOnce(Fingerprint) -> Result<()>,
    notify: Notify,
) -> Result<()> {
    block_on(async {
        let receiver = Receiver::new(socket, Some(IDLE_TIMEOUT))?;
        ready(receiver.fingerprint())?;
        let stopped = async {
            while !stop.load(Ordering::Relaxed) {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        };
        let mut flows = HashMap::new();
        let outcome = tokio::select! {
            Err(error) = receiver.serve(|receipt| count(&mut flows, receipt, notify)) => Err(error),
            () = stopped => Ok(()),
        };
        flows.iter().for_each(|(from, flow)| notify(flow.report(*from)));
        outcome
    })
}

fn count(
    flows: &mut HashMap<SocketAddr, FlowCounts>,
    Receipt { from, event }: Receipt,
    notify: Notify,
) {
    let now = Instant::now();
    if !matches!(event, FlowEvent::Data(_)) {
        tracing::info!(%from, ?event, "a flow");
    }
    match event {
        FlowEvent::Opened => {
            flows.insert(from, FlowCounts { opened: now, last_data: now, bytes: 0 });
        }
        FlowEvent::Data(bytes) => {
            if let Some(flow) = flows.get_mut(&from) {
                flow.bytes += bytes;
                flow.last_data = now;
            }
        }
        FlowEvent::Complete | FlowEvent::Closed => {
            flows.remove(&from).into_iter().for_each(|flow| notify(flow.report(from)));
        }
    }
}

struct FlowCounts {
    opened: Instant,
    last_data: Instant,
    bytes: u64,
}

impl FlowCounts {
    fn report(&self, from: SocketAddr) -> String {
        let (bytes, seconds) = (self.bytes, (self.last_data - self.opened).as_secs_f64());
        let megabits = if seconds > 0.0 { bytes as f64 * 8e-6 / seconds } else { 0.0 };
        format!("{from}: {bytes} bytes in {seconds:.2} s, {megabits:.2} Mbit/s")
    }
}
