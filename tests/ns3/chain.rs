//! One chain of links, described to ns-3 and to our simulator.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use crate::common::{Sandbox, number, repository, stdout_of};

/// A reverse link this fast delays nothing, and is left out of our scenario.
pub const FREE: f64 = 1000.0;

/// Bulk transfer without ECN between two of the chain's routers.
#[derive(Clone, Copy)]
pub struct Flow {
    pub from: usize,
    pub to: usize,
    pub rtt_ms: u32,
    pub rule: &'static str,
}

#[derive(Clone)]
pub struct Chain {
    /// The rates from each router to the next and back, in Mbit/s.
    pub hops: Vec<[f64; 2]>,
    pub flows: Vec<Flow>,
    pub queue: &'static str,
    pub buffer: u32,
    pub ack_every: u32,
    pub seconds: u32,
    pub ns3_min_rto_ms: u32,
    pub ns3_reno: &'static str,
}

/// Means over the seeds.
#[derive(Debug)]
pub struct Outcome {
    /// Of each link that is not [`FREE`].
    pub utilization: Vec<f64>,
    /// Of each flow.
    pub mbit: Vec<f64>,
}

impl Outcome {
    fn mean_of(runs: &[[Vec<f64>; 2]]) -> Self {
        let [utilization, mbit] = [0, 1].map(|list| {
            let sum = |item| runs.iter().map(|run| run[list][item]).sum::<f64>();
            (0..runs[0][list].len()).map(|item| sum(item) / runs.len() as f64).collect()
        });
        Self { utilization, mbit }
    }

    pub fn jain(&self) -> f64 {
        let squares: f64 = self.mbit.iter().map(|rate| rate * rate).sum();
        self.mbit.iter().sum::<f64>().powi(2) / (self.mbit.len() as f64 * squares)
    }
}

static NS3_PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| {
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("ns3-chain");
    let modules =
        ["core", "network", "internet", "point-to-point", "applications", "traffic-control"];
    let mut compiler = Command::new("c++");
    compiler.arg("-std=c++17").arg(repository("tests/ns3/chain.cc")).arg("-o").arg(&program);
    compiler.args(modules.map(|module| format!("-lns3-{module}")));
    stdout_of(compiler.output().expect("a C++ compiler is installed"));
    program
});

impl Chain {
    pub fn in_ns3(&self, seeds: u32) -> Outcome {
        let Self { hops, flows, buffer, ack_every, seconds, ns3_min_rto_ms, .. } = self;
        let (queue, fq_interval) =
            self.queue.split_once(":interval=").unwrap_or((self.queue, "100ms"));
        let queue = match queue {
            "droptail" => "Fifo",
            "codel" => "CoDel",
            "fq-codel" => "FqCoDel",
            other => panic!("`{other}` has no counterpart"),
        };
        let mut network = hops.len().to_string();
        network.extend(hops.iter().map(|[forward, back]| format!(" {forward} {back}")));
        network += &format!(" {}", flows.len());
        network.extend(flows.iter().map(|Flow { from, to, rtt_ms, rule }| {
            let tcp = if *rule == "cubic" { "TcpCubic" } else { self.ns3_reno };
            format!(" {from} {to} {rtt_ms} {tcp}")
        }));
        let run = |seed| {
            let mut command = Command::new(&*NS3_PROGRAM);
            let mut ns3 = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
            let input = format!(
                "{queue} {buffer} {ack_every} {ns3_min_rto_ms} {fq_interval} {seconds} {seed} {network}\n"
            );
            ns3.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
            let printed = stdout_of(ns3.wait_with_output().unwrap());
            let line = |number| {
                let words = printed.lines().nth(number).unwrap().split_whitespace();
                words.map(|word| word.parse::<f64>().expect(&printed))
            };
            let links = line(0).zip(hops.as_flattened()).filter(|(_, rate)| **rate != FREE);
            [links.map(|(utilization, _)| utilization).collect(), line(1).collect()]
        };
        Outcome::mean_of(&Vec::from_iter((1..=seeds).map(run)))
    }

    pub fn in_fairshare(&self, seeds: u32) -> Outcome {
        let Self { hops, flows, queue, buffer, ack_every, seconds, .. } = self;
        let mut text = format!("duration = '{seconds}s'\n");
        for (link, rate) in
            hops.as_flattened().iter().enumerate().filter(|(_, rate)| **rate != FREE)
        {
            text += &format!(
                "[[link]]\nname = 'l{link}'\nrate = '{rate}Mbit'\nbuffer = '{buffer}p'\npacket = 1500\n"
            );
        }
        for &Flow { from, to, rtt_ms, rule } in flows {
            let (path, back) = (self.links_between(from, to), self.links_between(to, from));
            text += &format!(
                "[[flow]]\nrtt = '{rtt_ms}ms'\nrule = '{rule}'\nstart = '0s..1s'\necn = false
                ack_every = {ack_every}\npath = {path:?}\nback = {back:?}\n"
            );
        }
        let sandbox = Sandbox::new();
        sandbox.write("chain.toml", text);
        let summary = sandbox
            .json(&format!("compare chain.toml --on sim --queue {queue} --seeds {seeds} --json"));
        let values = |run: &serde_json::Value| {
            [("links", "utilization", 1.0), ("flows", "goodput_bps", 1e6)].map(
                |(list, key, unit)| {
                    run[list]
                        .as_array()
                        .unwrap()
                        .iter()
                        .map(|item| number(&item[key]) / unit)
                        .collect()
                },
            )
        };
        Outcome::mean_of(&Vec::from_iter(summary["results"].as_array().unwrap().iter().map(values)))
    }

    fn links_between(&self, from: usize, to: usize) -> Vec<String> {
        let forward = (from..to).map(|hop| 2 * hop);
        let links = forward.chain((to..from).rev().map(|hop| 2 * hop + 1));
        let rates = self.hops.as_flattened();
        links.filter(|&link| rates[link] != FREE).map(|link| format!("l{link}")).collect()
    }
}
