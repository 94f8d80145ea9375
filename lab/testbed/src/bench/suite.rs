//! What the benchmark measures.

use fairshare_router::forward::{PortKind, Totals};
use fairshare_units::{Duration, Rate};

use super::emulator::Emulator;
use super::load::{Datagrams, Load, Measured};
use super::trial::{FULL_PACKET, Trial};

const DELAY: Duration = Duration::from_millis(10);
const RATES_BPS: [u64; 4] = [64_000, 14_700_000, 200_000_000, 1_000_000_000];
const OVERLOAD: f64 = 1.2;
const TCP_RATE: Rate = Rate::from_bps(10_000_000_000);
/// The payload of a full packet, after the IPv4 and TCP headers with timestamps.
const TCP_PAYLOAD: f64 = FULL_PACKET as f64 - 52.0;
const SMALL_PACKET: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub enum Test {
    Speed,
    Rate,
    Delay,
    Idle,
    Quic,
}

/// A name, and a function for the value. Its last argument is our router's counters.
pub type Metric = (&'static str, fn(&Trial, &Measured, Option<&Totals>) -> Option<f64>);

pub struct Case {
    pub test: Test,
    pub name: String,
    pub trial: Trial,
    pub metrics: &'static [Metric],
}

impl Case {
    pub fn applies_to(&self, emulator: Emulator) -> bool {
        match emulator {
            Emulator::Tbf => self.test != Test::Delay,
            Emulator::Rattan | Emulator::Fairshare(PortKind::Auto) => true,
            Emulator::Bridge | Emulator::Fairshare(_) => self.test == Test::Speed,
        }
    }
}

const SPEED: &[Metric] = &[("Mbit/s", |_, measured, _| Some(measured.bps / 1e6))];
const PACKET_RATE: &[Metric] =
    &[("thousands a second", |_, measured, _| Some(measured.bps / 8e3 / SMALL_PACKET as f64))];
const RATE: &[Metric] = &[
    ("error in %", |trial, measured, _| error_in_percent(trial, measured.bps)),
    ("reordered", |_, measured, _| Some(measured.reordered as f64)),
    ("kernel drops", |_, _, ours| {
        ours.map(|totals| (totals.forward.kernel_drops + totals.back.kernel_drops) as f64)
    }),
];
const RATE_OF_TCP: &[Metric] = &[
    ("error in %", |trial, measured, _| {
        error_in_percent(trial, measured.bps * FULL_PACKET as f64 / TCP_PAYLOAD)
    }),
    ("p99 lateness in us", |_, _, ours| Some(ours?.lateness.quantile(0.99).as_micros() as f64)),
    ("warnings", |_, _, ours| Some(ours?.warnings().len() as f64)),
];
const DELAY_ERROR: &[Metric] = &[
    ("median error in us", |_, measured, _| {
        Some(measured.median_delay_us - DELAY.as_micros() as f64)
    }),
    ("99th percentile", |_, measured, _| Some(measured.p99_delay_us - DELAY.as_micros() as f64)),
];

fn error_in_percent(trial: &Trial, bps: f64) -> Option<f64> {
    Some(100.0 * (bps / trial.rate?.bps() as f64 - 1.0))
}

pub fn cases(length: Duration) -> Vec<Case> {
    let seconds = length.as_secs_f64();
    let udp = |rate, seconds, datagrams| Trial {
        rate,
        delay: DELAY,
        offloads: true,
        load: Load { seconds, datagrams: Some(datagrams) },
    };
    let tcp = Trial {
        rate: None,
        delay: Duration::ZERO,
        offloads: true,
        load: Load { seconds, datagrams: None },
    };
    let speed = [(true, "on"), (false, "off")].map(|(offloads, word)| Case {
        test: Test::Speed,
        name: format!("TCP, offloads {word}"),
        trial: Trial { offloads, ..tcp },
        metrics: SPEED,
    });
    let flood = Datagrams { per_second: f64::MAX, size: SMALL_PACKET, initial_burst: 0 };
    let small = Case {
        test: Test::Speed,
        name: format!("{SMALL_PACKET}-byte packets"),
        trial: Trial { delay: Duration::ZERO, ..udp(None, seconds, flood) },
        metrics: PACKET_RATE,
    };
    let rates = RATES_BPS.map(Rate::from_bps).map(|rate| {
        let per_second = OVERLOAD * rate.bytes_per_sec() / FULL_PACKET as f64;
        let initial_burst = Trial::buffer_packets(rate) as u32 / 4;
        let datagrams = Datagrams { per_second, size: FULL_PACKET as usize, initial_burst };
        // The slowest link needs time for a few packets.
        let trial = udp(Some(rate), seconds.max(6.0 / per_second), datagrams);
        Case { test: Test::Rate, name: format!("rate of {rate}"), trial, metrics: RATE }
    });
    let shaped = Case {
        test: Test::Rate,
        name: format!("TCP at {TCP_RATE}"),
        // The buffer then exceeds the BDP, so the queue does not drain when Reno halves its cwnd.
        trial: Trial { rate: Some(TCP_RATE), delay: Duration::from_millis(4), ..tcp },
        metrics: RATE_OF_TCP,
    };
    // Not a round number, so that probes do not lock in phase with timers.
    let probes = udp(None, seconds, Datagrams { per_second: 737.0, size: 100, initial_burst: 0 });
    let delay = Case {
        test: Test::Delay,
        name: format!("delay of {DELAY}"),
        trial: probes,
        metrics: DELAY_ERROR,
    };
    speed.into_iter().chain([small]).chain(rates).chain([shaped, delay]).collect()
}
