//! `fairshare bench`

use std::net::IpAddr;
use std::sync::atomic::Ordering;

use anyhow::{Result, bail, ensure};
use clap::builder::PossibleValue;
use fairshare_scenario::Catalog;
use fairshare_testbed::bench::{self, Emulator, Load, Row, Test};
use fairshare_units::{Duration, InputError};

use crate::console;

/// Measures the router's speed and accuracy against a Linux bridge, tbf and Rattan
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare bench
  fairshare bench speed --rounds 5 --json

tbf needs `tc` on the PATH, and Rattan needs `rattan` there, and root. Run it on an idle machine.")]
pub struct Args {
    /// What to measure [default: all]
    #[arg(ignore_case = true, value_parser = TESTS.map(|(_, name, help)| PossibleValue::new(name).help(help)))]
    tests: Vec<String>,
    /// How many times each emulator runs; the median is reported
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=100))]
    rounds: u32,
    /// The length of each run
    #[arg(long, default_value = "2s")]
    time: Duration,
    /// Print every round's values as JSON
    #[arg(long)]
    json: bool,
    /// Run one end of a trial: the sender with `--to`, or else the receiver
    #[arg(long, hide = true)]
    load: Option<String>,
    #[arg(long, hide = true, requires = "load")]
    to: Option<IpAddr>,
}

const TESTS: [(Test, &str, &str); 5] = [
    (Test::Speed, "speed", "TCP throughput and small packets a second, with no rate limit"),
    (
        Test::Rate,
        "rate",
        "The rate of an overloaded link, from 64kbit to 10Gbit, with EGCN and delay",
    ),
    (Test::Delay, "delay", "The error in a delay of 10ms"),
    (Test::Quic, "quic", "A live `compare` of QUIC flows at 1Gbit"),
    (Test::Idle, "idle", "The CPU load of a router with no traffic"),
];

pub fn run(args: Args, _: &Catalog) -> Result<()> {
    if let Some(load) = &args.load {
        let load: Load = serde_json::from_str(load)?;
        return args.to.map_or_else(
            || console::print(serde_json::to_string(&load.receive()?)?),
            |to| load.send(to),
        );
    }
    if !(Duration::from_millis(100)..=Duration::from_secs(60)).contains(&args.time) {
        bail!(InputError::new(format!("a run cannot last {}", args.time), "give 100ms to 60s"));
    }
    let stop = console::stop_flag()?;
    let is_wanted = |name: &str| {
        args.tests.is_empty() || args.tests.iter().any(|test| test.eq_ignore_ascii_case(name))
    };
    let tests =
        Vec::from_iter(TESTS.iter().filter(|(_, name, _)| is_wanted(name)).map(|(test, ..)| *test));
    let (rows, emulators) = bench::run(&tests, args.rounds, args.time, &stop, console::note)?;
    if args.json {
        console::print(serde_json::json!({ "kind": "bench", "format": 1, "results": rows }))?;
    } else {
        console::print(table(&rows, &emulators))?;
    }
    ensure!(
        !stop.load(Ordering::Relaxed),
        "the benchmark was stopped; it shows only the metrics that it finished"
    );
    Ok(())
}

fn table(rows: &[Row], emulators: &[Emulator]) -> String {
    let width = rows.iter().map(|row| row.measure.len()).max().unwrap_or_default();
    let line = |label: &str, cell: &dyn Fn(&'static str) -> String| {
        let cells = emulators.iter().map(|emulator| {
            format!("{:>1$}", cell(emulator.name()), emulator.name().len().max(8) + 2)
        });
        format!("{label:<width$}{}", cells.collect::<String>())
    };
    let median = |row: &Row, name| {
        let Some(median) = row.median(name) else { return "-".into() };
        format!("{median:.0$}", if median.abs() >= 20.0 || median.fract() == 0.0 { 0 } else { 3 })
    };
    let body = rows.iter().map(|row| line(&row.measure, &|name| median(row, name)));
    std::iter::once(line("", &String::from)).chain(body).collect::<Vec<_>>().join("\n")
}
