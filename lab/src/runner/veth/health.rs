//! Whether the hosts kept up.

use std::time::{Duration, Instant};

use anyhow::Result;
use fairshare_router::net::Namespace;
use nix::time::{ClockId, clock_gettime};

/// tokio's timers are up to 2 ms late at the best of times.
const LATE: Duration = Duration::from_millis(5);
const TOLERABLE_LATE_SHARE: f64 = 0.02;
/// A thread this busy is at its limit for part of the time.
const TOLERABLE_LOAD: f64 = 0.7;

/// Watches the thread that it is made on.
pub struct Health {
    /// Being late before this does no harm.
    zero: Instant,
    began: Instant,
    ticks: u64,
    late_ticks: u64,
}

impl Health {
    pub fn new(zero: Instant) -> Self {
        Self { zero, began: Instant::now(), ticks: 0, late_ticks: 0 }
    }

    pub async fn sleep_until(&mut self, due: Instant) {
        tokio::time::sleep_until(due.into()).await;
        if Instant::now() > self.zero {
            self.ticks += 1;
            self.late_ticks += u64::from(due.elapsed() > LATE);
        }
    }

    pub fn warning(&self, hosts: [&Namespace; 2]) -> Result<Option<String>> {
        let busy = Duration::from(clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID)?);
        let load = busy.div_duration_f64(self.began.elapsed());
        let late = self.late_ticks as f64 / self.ticks.max(1) as f64;
        let dropped = udp_overflows(hosts[0])? + udp_overflows(hosts[1])?;
        let faults = [
            (load > TOLERABLE_LOAD, format!("the hosts took {:.0}% of their core", load * 100.0)),
            (
                late > TOLERABLE_LATE_SHARE,
                format!("the hosts woke over {LATE:?} late {:.0}% of the time", late * 100.0),
            ),
            (
                dropped > 0,
                format!("the kernel dropped {dropped} packets that the hosts had not read"),
            ),
        ];
        let found: Vec<_> =
            faults.into_iter().filter_map(|(is, fault)| is.then_some(fault)).collect();
        Ok((!found.is_empty()).then(|| {
            format!(
                "the machine could not keep up, so flows may have been held back: {}; lower the \
                 rate or the number of flows, or free a core",
                found.join(", and ")
            )
        }))
    }
}

fn udp_overflows(host: &Namespace) -> Result<u64> {
    let table = host.run(|| Ok(std::fs::read_to_string("/proc/thread-self/net/snmp")?))?;
    let mut rows = table.lines().filter(|line| line.starts_with("Udp:")).map(str::split_whitespace);
    let mut columns = rows.next().zip(rows.next()).into_iter().flat_map(|(names, v)| names.zip(v));
    let found = columns.find(|(name, _)| *name == "RcvbufErrors");
    Ok(found.and_then(|(_, value)| value.parse().ok()).unwrap_or(0))
}
