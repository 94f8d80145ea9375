//! One flow's life on real packets, from its handshake to its end.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use fairshare_host::agent::{self, News, Receipt, constant, quic, udp_header_size};
use fairshare_units::{Bytes, Duration, Time};

use super::{ports, tcp};
use crate::measure::{Recorder, Sample};
use crate::plan::{FlowRule, PlannedFlow, Source};

/// What the flows of one run share.
pub struct Site {
    zero: Instant,
    receiver: IpAddr,
    packet: u16,
    sample_interval: Duration,
    tcp: Option<tcp::Stack>,
    /// For the recorder, each with its time and flow.
    reports: RefCell<Vec<(Time, u32, Report)>>,
    warnings: RefCell<BTreeSet<String>>,
}

enum Report {
    Received(News),
    Sampled(agent::Sample),
}

/// Shakes hands now, and sends from the flow's start.
pub async fn run(site: Rc<Site>, number: u32, flow: PlannedFlow) -> Result<()> {
    let mut sender = Sender::open(&site, number, &flow)
        .with_context(|| format!("cannot open flow {}", number + 1))?;
    sender.pause(true);
    sender.run_until(site.instant(flow.start)).await?;
    let (stop, pause) = (flow.stop.unwrap_or(Time::NEVER), flow.pause.map(|(from, to)| from..to));
    let mut now = site.now().max(flow.start);
    while now < stop && !sender.is_complete() {
        sender.pause(pause.as_ref().is_some_and(|pause| pause.contains(&now)));
        let step = site.sample_interval.as_nanos().max(1);
        let next_sample = Time::from_nanos((now.as_nanos() / step + 1) * step);
        let changes = pause.iter().flat_map(|pause| [pause.start, pause.end]).chain([stop]);
        let until = changes.filter(|change| *change > now).fold(next_sample, Time::min);
        sender.run_until(site.instant(until)).await?;
        now = site.now();
        let sampled =
            sender.sample(&site, &flow).map(|sample| (now, number, Report::Sampled(sample)));
        site.reports.borrow_mut().extend(sampled);
    }
    sender.close().await
}

impl Site {
    pub fn new(
        zero: Instant,
        receiver: IpAddr,
        packet: u16,
        sample_interval: Duration,
        tcp: Option<tcp::Stack>,
    ) -> Self {
        let (reports, warnings) = Default::default();
        Self { zero, receiver, packet, sample_interval, tcp, reports, warnings }
    }

    pub fn now(&self) -> Time {
        Time::after(self.zero.elapsed().into())
    }

    pub fn instant(&self, time: Time) -> Instant {
        self.zero + std::time::Duration::from(time - Time::ZERO)
    }

    pub fn receive(&self, Receipt { from, news }: Receipt) {
        if let Some(flow) = ports::flow_at(from.port()) {
            self.reports.borrow_mut().push((self.now(), flow, Report::Received(news)));
        }
    }

    pub fn hand_over(&self, recorder: &mut Recorder) {
        for (at, flow, report) in self.reports.borrow_mut().drain(..) {
            match report {
                Report::Received(News::Data(bytes)) => recorder.delivered(at, flow, bytes),
                Report::Received(News::Complete) => recorder.completed(at, flow),
                Report::Received(News::Opened | News::Closed) => {}
                Report::Sampled(agent::Sample { flow: state, epochs, gauges, retransmits }) => {
                    let (window, in_slow_start) = (state.window, state.in_slow_start());
                    recorder.sample(
                        at,
                        flow,
                        Sample { window, rtt: state.srtt, in_slow_start, epochs },
                    );
                    recorder.set_retransmits(flow, retransmits);
                    for (name, value) in gauges {
                        recorder.gauge(at, Some(flow), name, value);
                    }
                }
            }
        }
    }

    pub fn warnings(&self) -> Result<Vec<String>> {
        let of_tcp = self.tcp.as_ref().map_or(Ok(Vec::new()), tcp::Stack::warnings)?;
        Ok(self.warnings.take().into_iter().chain(of_tcp).collect())
    }
}

enum Sender {
    Quic(Box<quic::Sender>),
    Tcp(Box<agent::tcp::Sender>),
    Constant(constant::Sender),
}

impl Sender {
    fn open(site: &Site, number: u32, flow: &PlannedFlow) -> Result<Self> {
        let from = SocketAddr::from((Ipv4Addr::UNSPECIFIED, ports::port_of(number)));
        let to = |port| SocketAddr::new(site.receiver, port);
        Ok(match (&flow.source, &site.tcp) {
            (Source::Constant(rate), _) => {
                let socket = UdpSocket::bind(from)?;
                Self::Constant(constant::Sender::new(
                    socket,
                    to(ports::CONSTANT),
                    *rate,
                    site.packet,
                )?)
            }
            (Source::Rule(rule), Some(tcp)) => {
                Self::Tcp(tcp.connect((flow, rule), (from, to(ports::RULED)), site.packet)?.into())
            }
            (Source::Rule(FlowRule::Ours(rule)), None) => {
                let transfer = quic::Transfer {
                    to: to(ports::RULED),
                    pin: None,
                    rule: rule.clone(),
                    setup: flow.setup(),
                    payload: site.packet - udp_header_size(site.receiver),
                    ecn: flow.ecn,
                    always_paced: flow.pacing,
                    size: flow.size.map(Bytes::get),
                    idle_timeout: None,
                };
                Self::Quic(quic::Sender::new(UdpSocket::bind(from)?, transfer)?.into())
            }
            (Source::Rule(FlowRule::Linux(name)), None) => bail!("`{name}` needs kernel TCP"),
        })
    }

    fn pause(&mut self, paused: bool) {
        match self {
            Self::Quic(sender) => sender.pause(paused),
            Self::Tcp(sender) => sender.pause(paused),
            Self::Constant(sender) => sender.pause(paused),
        }
    }

    async fn run_until(&mut self, deadline: Instant) -> Result<()> {
        match self {
            Self::Quic(sender) => sender.run_until(deadline).await,
            Self::Tcp(sender) => sender.run_until(deadline).await,
            Self::Constant(sender) => sender.run_until(deadline).await,
        }
    }

    fn is_complete(&self) -> bool {
        match self {
            Self::Quic(sender) => sender.is_complete(),
            Self::Tcp(sender) => sender.is_complete(),
            Self::Constant(_) => false,
        }
    }

    /// Also notes on the `site` where the transport did not do as the `flow` asks.
    fn sample(&self, site: &Site, flow: &PlannedFlow) -> Option<agent::Sample> {
        const NO_ECN: &str = "a TCP connection did not negotiate ECN, so it got drops, not marks";
        let mut warnings = site.warnings.borrow_mut();
        match self {
            Self::Quic(sender) => {
                warnings.extend(sender.totals().warnings());
                Some(sender.sample())
            }
            Self::Tcp(sender) if sender.is_connected() => {
                let lacks_ecn = flow.ecn && !sender.uses_ecn() && !sender.is_complete();
                warnings.extend(lacks_ecn.then(|| NO_ECN.into()));
                Some(sender.sample())
            }
            Self::Tcp(_) | Self::Constant(_) => None,
        }
    }

    async fn close(self) -> Result<()> {
        match self {
            Self::Quic(mut sender) => sender.close().await,
            Self::Tcp(_) | Self::Constant(_) => Ok(()),
        }
    }
}
