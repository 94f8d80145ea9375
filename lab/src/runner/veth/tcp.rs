//! Hosts that use the kernel's TCP.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use fairshare_host::agent::tcp::{self, Control, Sender, Transfer};
use fairshare_host::kernel::{Agent, Offer};
use fairshare_host::rule::RuleChoice;
use fairshare_router::net::Namespace;
use fairshare_units::{Bytes, InputError};

use crate::plan::{FlowRule, Plan, PlannedFlow, Source};
use crate::scenario::Transport;

/// The values of the sysctl `tcp_ecn` that ask for no ECN, classic ECN and Accurate ECN.
const NO_ECN: &str = "0";
const CLASSIC_ECN: &str = "1";
const ACCURATE_ECN: &str = "3";

pub struct Stack {
    /// The congestion control that runs our rules, and its name.
    ours: Option<(Agent, String)>,
    has_accurate_ecn: bool,
}

/// The rules that need the kernel agent.
pub fn our_rules(plan: &Plan) -> impl Iterator<Item = &RuleChoice> {
    plan.flows.iter().filter_map(|flow| match (&flow.source, plan.transport) {
        (Source::Rule(FlowRule::Ours(rule)), Transport::Tcp) => Some(rule),
        _ => None,
    })
}

/// Refuses a congestion control that the kernel does not have.
pub fn check_control(name: &str) -> Result<(), InputError> {
    // Outside a namespace of their own, ordinary users may choose only a few.
    let tried = Namespace::new().and_then(|own| own.run(|| Ok(tcp::has_control(name))));
    if tried.unwrap_or(true) {
        return Ok(());
    }
    let available = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control");
    let available = available.unwrap_or_default().trim().replace(' ', ", ");
    Err(InputError::new(
        format!("this kernel has no congestion control `{name}` loaded"),
        format!("choose one of {available}; or load its module: sudo modprobe tcp_{name}"),
    ))
}

impl Stack {
    /// Sets both hosts up so that congestion control alone limits a flow.
    pub fn new(plan: &Plan, sender: &Namespace, receiver: &Namespace) -> Result<Self> {
        sender.sysctl("ipv4/tcp_wmem", "4096 1048576 536870912")?;
        receiver.sysctl("ipv4/tcp_rmem", "4096 16777216 536870912")?;
        // At low rates Linux would otherwise send packets in pairs.
        sender.sysctl("ipv4/tcp_min_tso_segs", "1")?;
        sender.sysctl("ipv4/tcp_no_metrics_save", "1")?;
        // A SYN that the queue drops says nothing against ECN.
        sender.sysctl("ipv4/tcp_ecn_fallback", "0")?;
        let has_accurate_ecn = receiver.sysctl("ipv4/tcp_ecn", ACCURATE_ECN).is_ok();
        let mut ours = None;
        if our_rules(plan).next().is_some() {
            let offer = Offer::private(None);
            let name = offer.name.clone();
            ours = Some((Agent::start(vec![offer], super::hurry)?, name));
        }
        Ok(Self { ours, has_accurate_ecn })
    }

    /// Opens a flow's connection. The calling thread must be the only one that does so in the
    /// sender's namespace.
    pub fn connect(
        &self,
        (flow, rule): (&PlannedFlow, &FlowRule),
        (from, to): (SocketAddr, SocketAddr),
        packet: u16,
    ) -> Result<Sender> {
        let (control, counts_marks) = match rule {
            FlowRule::Linux(name) => (Control::Linux(name), name == "dctcp"),
            FlowRule::Ours(rule) => {
                let ((agent, name), setup) =
                    (self.ours.as_ref().context("no agent")?, flow.setup());
                (Control::Ours { agent, name, rule, setup }, rule.build(&setup)?.counts_marks())
            }
        };
        // No socket option asks for ECN. The sysctl counts as it stands when the SYN leaves.
        let ecn = if counts_marks && self.has_accurate_ecn { ACCURATE_ECN } else { CLASSIC_ECN };
        std::fs::write("/proc/sys/net/ipv4/tcp_ecn", if flow.ecn { ecn } else { NO_ECN })
            .context("cannot set net/ipv4/tcp_ecn")?;
        let (size, always_paced) = (flow.size.map(Bytes::get), flow.pacing);
        Sender::connect(&Transfer { from, to, control, packet, size, always_paced })
    }

    /// Where a flow was not under the rule that it was meant to be.
    pub fn warnings(&self) -> Result<Vec<String>> {
        let Some((agent, _)) = &self.ours else { return Ok(Vec::new()) };
        agent.check()?;
        Ok(agent.counters().warnings().collect())
    }
}
