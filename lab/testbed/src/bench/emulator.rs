//! The link emulators that the benchmark compares, and one trial through each.

use std::process::{Command, Output, Stdio};

use anyhow::{Context, Result, ensure};
use fairshare_router::forward::{Config, LinkConfig, PortKind, Route, Totals};
use fairshare_router::link::{Capacity, LinkSettings};
use fairshare_router::net::VethTopology;
use fairshare_router::queue::{self, Bottleneck};
use fairshare_units::{Bytes, Duration, QueueSize, Rate, Spec};

use super::load::Measured;
use super::rattan;
use super::trial::{FULL_PACKET, Offloads, Trial};

#[derive(Clone, Copy, PartialEq)]
pub enum Emulator {
    Bridge,
    /// A bridge with Linux's token bucket filter. It has no delay.
    Tbf,
    Rattan,
    Fairshare(PortKind),
}

impl Emulator {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bridge => "bridge",
            Self::Tbf => "tbf",
            Self::Rattan => "rattan",
            Self::Fairshare(PortKind::Auto) => "fairshare",
            Self::Fairshare(PortKind::Pnet) => "pnet-only",
            Self::Fairshare(PortKind::Batch) => "batch-only",
        }
    }

    /// The external program that it needs.
    pub fn program(self) -> Option<&'static str> {
        match self {
            Self::Tbf => Some("tc"),
            Self::Rattan => Some("rattan"),
            Self::Bridge | Self::Fairshare(_) => None,
        }
    }

    /// Returns the receiver's measurements and, for our router, its counters.
    pub fn run(self, trial: &Trial) -> Result<(Measured, Option<Totals>)> {
        if self == Self::Rattan {
            return Ok((measurement_in(rattan::run(trial)?)?, None));
        }
        let veths = VethTopology::new()?;
        match trial.offloads {
            Offloads::All => {}
            Offloads::ChecksumsOnly => veths.turn_segmentation_off()?,
            Offloads::None => veths.turn_offloads_off()?,
        }
        if trial.rate.is_none() {
            // With no bottleneck, Reno's cwnd would grow until a socket overflows. This value is
            // Linux's default, so it also applies where the sysctl cannot be set.
            let _ = veths.sender.sysctl("ipv4/tcp_wmem", "4096 16384 4194304");
        }
        let router = match self {
            Self::Fairshare(port) => Some(veths.start_router(config(trial, port)?)?),
            _ => veths.router.bridge(&[VethTopology::A, VethTopology::B]).map(|()| None)?,
        };
        if self == Self::Tbf {
            add_tbf(&veths, trial)?;
        }
        let [receive, send] = trial.commands()?;
        let receiver = piped(veths.receiver.command(&receive[0]).args(&receive[1..])).spawn()?;
        let sent = veths
            .sender
            .command(&send[0])
            .args(&send[1..])
            .arg(VethTopology::RECEIVER_V4.to_string())
            .output();
        let received = receiver.wait_with_output()?;
        succeeded(sent?)?;
        let totals = router.map(|router| router.stop()).transpose()?;
        Ok((measurement_in(received)?, totals))
    }
}

fn config(trial: &Trial, port: PortKind) -> Result<Config> {
    let delayed = || Route::new(&[], trial.delay);
    let mut config = Config { forward: delayed(), back: delayed(), port, ..Config::default() };
    if let Some(rate) = trial.rate {
        let buffer = QueueSize::Packets(trial.buffer_packets(rate) as f64);
        let link = Bottleneck::new(rate, Some(buffer), Bytes::new(FULL_PACKET), trial.delay * 2)?;
        let queue = queue::built_in().choose(&Spec::named(trial.queue))?.build(&link)?;
        let settings = LinkSettings { capacity: Capacity::Rate(rate.into()), ..Default::default() };
        config.links.push(LinkConfig { name: "link".into(), settings, queue: Some(queue) });
        config.forward.path.push(0);
    }
    Ok(config)
}

fn add_tbf(veths: &VethTopology, trial: &Trial) -> Result<()> {
    let rate = trial.rate.unwrap_or(Rate::from_bps(100_000_000_000));
    // tbf counts the Ethernet header too.
    const FRAME: u64 = FULL_PACKET + 14;
    let bps = rate.bps() * FRAME / FULL_PACKET;
    let burst = rate.bytes_in(Duration::from_millis(1)).get().max(2 * FRAME);
    let limit = trial.buffer_packets(rate) * FRAME;
    let words = format!(
        "qdisc add dev {} root tbf rate {bps}bit burst {burst} limit {limit}",
        VethTopology::B
    );
    succeeded(veths.router.command("tc").args(words.split(' ')).output()?).map(drop)
}

fn piped(command: &mut Command) -> &mut Command {
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped())
}

fn succeeded(output: Output) -> Result<String> {
    let [printed, errors] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    let last_line = printed.lines().chain(errors.lines()).last().unwrap_or_default();
    ensure!(output.status.success(), "{last_line} ({})", output.status);
    Ok(printed.into_owned())
}

fn measurement_in(output: Output) -> Result<Measured> {
    let printed = succeeded(output)?;
    printed.lines().find_map(|line| serde_json::from_str(line).ok()).context("nothing was measured")
}
