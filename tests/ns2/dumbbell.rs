//! One dumbbell, described to ns-2 and to our simulator.

use std::fmt;
use std::ops::Range;
use std::process::Command;

use crate::common::{Sandbox, number, repository, stdout_of};

const PACKET: u32 = 1000;

#[derive(Clone, Copy)]
pub struct Dumbbell {
    pub flows: u32,
    pub mbit: u32,
    pub rtt_s: f64,
    pub queue: &'static str,
    pub ecn: bool,
    pub loss_percent: f64,
    pub seconds: u32,
    /// By how much each flow's RTT exceeds the one before. ns-2 measures fairness only with this,
    /// as that slows it.
    pub rtt_step_ms: Option<u32>,
    /// Our loss recovery. ns-2's is `classic`.
    pub recovery: &'static str,
}

/// The metrics of one seed.
pub struct Outcome {
    pub packets: f64,
    pub goodput_bps: f64,
    pub retransmissions: f64,
    pub fairness: f64,
}

impl Dumbbell {
    /// What the link could send.
    pub fn capacity_packets(&self) -> f64 {
        f64::from(self.mbit * self.seconds) * 1e6 / f64::from(8 * PACKET)
    }

    pub fn buffer(&self) -> f64 {
        (self.capacity_packets() / f64::from(self.seconds) * self.rtt_s).round().max(32.0)
    }

    pub fn in_ns2(&self, seeds: Range<u32>) -> Vec<Outcome> {
        let Self { flows, mbit, queue, ecn, loss_percent, seconds, rtt_step_ms, .. } = *self;
        let (rtt, buffer, ecn, loss) =
            (self.rtt_s, self.buffer(), u8::from(ecn), loss_percent / 100.0);
        let run = |seed| {
            let arguments = format!(
                "{flows} {mbit}e6 {rtt} {buffer} {PACKET} {queue} {ecn} {loss} {seconds} {seed}"
            );
            let output = Command::new("ns")
                .arg(repository("tests/ns2/dumbbell.tcl"))
                .args(arguments.split(' '))
                .args(rtt_step_ms.map(|step| format!("{step}e-3")))
                .output();
            let printed = stdout_of(output.expect("ns-2 is installed"));
            let values: Vec<f64> =
                printed.split_whitespace().map(|word| word.parse().expect(&printed)).collect();
            let goodput_bps = values[1] * 8.0 / f64::from(seconds);
            Outcome {
                packets: values[0],
                goodput_bps,
                retransmissions: values[2],
                fairness: values[3],
            }
        };
        seeds.map(run).collect()
    }

    pub fn in_fairshare(&self, seeds: Range<u32>) -> Vec<Outcome> {
        let Self { flows, mbit, queue, ecn, loss_percent, seconds, rtt_step_ms, recovery, .. } =
            *self;
        let (rtt, buffer) = (self.rtt_s, self.buffer());
        let sandbox = Sandbox::new();
        let table = |rtt: f64, count| {
            format!("{{ rtt = '{rtt:.3}s', start = '0s..1s', count = {count}, ecn = {ecn} }},")
        };
        let tables = rtt_step_ms.map_or(table(rtt, flows), |step| {
            (0..flows).map(|flow| table(rtt + f64::from(flow * step) / 1e3, 1)).collect()
        });
        let scenario = format!(
            "duration = '{seconds}s'
            recovery = '{recovery}'
            link = {{ rate = '{mbit}Mbit', buffer = '{buffer}p', packet = {PACKET}, loss = '{loss_percent}%' }}
            flow = [{tables}]"
        );
        sandbox.write("dumbbell.toml", scenario);
        let summary = sandbox.json(&format!(
            "compare dumbbell.toml --on sim --queue {queue} --seed {} --seeds {} --json",
            seeds.start,
            seeds.len()
        ));
        let outcome = |run: &serde_json::Value| Outcome {
            packets: number(&run["packets"]),
            goodput_bps: number(&run["goodput_bps"]),
            retransmissions: number(&run["retransmits"]),
            fairness: run["fairness"].as_f64().unwrap_or(f64::NAN),
        };
        summary["results"].as_array().unwrap().iter().map(outcome).collect()
    }
}

impl fmt::Display for Dumbbell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { flows, mbit, queue, ecn, loss_percent, .. } = self;
        let ecn = if *ecn { "ECN" } else { "no ECN" };
        let step = self.rtt_step_ms.map_or(String::new(), |step| format!(", RTTs {step} ms apart"));
        f.pad(&format!("{flows} flows, {mbit} Mbit/s, {queue}, {ecn}, {loss_percent}% loss{step}"))
    }
}
