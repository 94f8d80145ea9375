//! What the benchmark measures.

use fairshare_router::forward::{PortKind, Totals};
use fairshare_units::{Duration, Rate};

use super::emulator::Emulator;
use super::load::{Datagrams, Load, Measured, Traffic};
use super::trial::{FULL_PACKET, Offloads, Trial};

const DELAY: Duration = Duration::from_millis(10);
/// So long that the queue does not drain while the sender waits for a core.
const BUFFER: Duration = Duration::from_millis(50);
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
    let tcp = |traffic| Trial {
        rate: None,
        delay: Duration::ZERO,
        offloads: Offloads::All,
        queue: "egcn",
        buffer: BUFFER,
        load: Load { seconds, traffic },
    };
    let reno = tcp(Traffic::Reno(1));
    let udp = |rate, seconds, datagrams| Trial {
        rate,
        delay: DELAY,
        load: Load { seconds, traffic: Traffic::Udp(datagrams) },
        ..reno
    };
    let speed = [
        ("TCP, offloads on", reno),
        ("TCP, offloads off", Trial { offloads: Offloads::None, ..reno }),
        (
            "Cubic, checksum offload only",
            Trial { offloads: Offloads::ChecksumsOnly, ..tcp(Traffic::Cubic(1)) },
        ),
    ]
    .map(|(name, trial)| Case { test: Test::Speed, name: name.into(), trial, metrics: SPEED });
    let flood = Datagrams { per_second: f64::MAX, size: SMALL_PACKET, initial_burst: 0 };
    let small = Case {
        test: Test::Speed,
        name: format!("{SMALL_PACKET}-byte packets"),
        trial: Trial { delay: Duration::ZERO, ..udp(None, seconds, flood) },
        metrics: PACKET_RATE,
    };
    let rates = RATES_BPS.map(Rate::from_bps).map(|rate| {
        let per_second = OVERLOAD * rate.bytes_per_sec() / FULL_PACKET as f64;
        let initial_burst = reno.buffer_packets(rate) as u32 / 4;
        let datagrams = Datagrams { per_second, size: FULL_PACKET as usize, initial_burst };
        // The slowest link needs time for a few packets.
        let trial = udp(Some(rate), seconds.max(6.0 / per_second), datagrams);
        Case { test: Test::Rate, name: format!("rate of {rate}"), trial, metrics: RATE }
    });
    // The buffers exceed the BDP, so the queue does not drain when a flow reduces its cwnd.
    let (rate, ms) = (Some(TCP_RATE), Duration::from_millis);
    let four_flows =
        Trial { rate, delay: ms(1), queue: "droptail", buffer: ms(8), ..tcp(Traffic::Cubic(4)) };
    let shaped = [("TCP", Trial { rate, delay: ms(4), ..reno }), ("4 Cubic flows", four_flows)]
        .map(|(name, trial)| Case {
            test: Test::Rate,
            name: format!("{name} at {TCP_RATE}"),
            trial,
            metrics: RATE_OF_TCP,
        });
    // Not a round number, so that probes do not lock in phase with timers.
    let probes = udp(None, seconds, Datagrams { per_second: 737.0, size: 100, initial_burst: 0 });
    let delay = Case {
        test: Test::Delay,
        name: format!("delay of {DELAY}"),
        trial: probes,
        metrics: DELAY_ERROR,
    };
    speed.into_iter().chain([small]).chain(rates).chain(shaped).chain([delay]).collect()
}
