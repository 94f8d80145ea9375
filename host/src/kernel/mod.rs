//! Runs our algorithms as congestion controls of Linux's TCP.
//!
//! The eBPF program in bpf/relay.c passes each socket's events to an [`Agent`]'s thread, which runs
//! the algorithm and writes back a cwnd and a pacing rate.
#![cfg_attr(not(feature = "kernel"), allow(dead_code, reason = "only `program` needs libbpf"))]

mod agent;
mod message;
#[cfg(feature = "kernel")]
mod program;
mod sockets;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use fairshare_units::{Code, Diagnostic, InputError, Random};

pub use self::agent::{Agent, MissingPrerequisite};
use crate::rule::{Codepoint, FlowSetup, RuleChoice, Sender};

/// Linux's TCP_CA_NAME_MAX, without the terminating zero.
const MAX_NAME_LEN: usize = 15;

/// Rejects an algorithm that cannot run faithfully in Linux's TCP.
pub fn check(rule: &RuleChoice) -> Result<(), InputError> {
    let needs = rule.build(&FlowSetup::default())?.needs();
    if !needs.every_packet && needs.ecn == Codepoint::Ect0 {
        return Ok(());
    }
    Err(InputError::new(
        format!(
            "`{}` needs per-packet events or its own ECN codepoint, and kernel TCP reports only ACKs",
            rule.spec()
        ),
        "run it over QUIC or in the simulator; Linux's own BBR is `linux:cc=bbr`",
    ))
}

/// A congestion control to register.
pub struct Offer {
    pub name: String,
    /// The default algorithm. Without one, only sockets that were assigned one are served.
    pub rule: Option<RuleChoice>,
    /// The seeds of the sockets that run `rule` are derived from this.
    pub seed: u64,
}

impl Offer {
    /// Uses a random name, since all programs on a machine share one namespace of names.
    pub fn private(rule: Option<RuleChoice>) -> Self {
        Self {
            name: format!("fs_own_{:08x}", RandomState::new().hash_one(0) as u32),
            rule,
            seed: 0,
        }
    }

    /// Names the congestion control after `rule`: `tcp-f` becomes `fs_tcp_f`.
    pub fn new(rule: RuleChoice, seed: u64) -> Self {
        let characters = rule.spec().name().chars();
        let sanitized = characters.map(|c| if c.is_ascii_alphanumeric() { c } else { '_' });
        let name: String = "fs_".chars().chain(sanitized).take(MAX_NAME_LEN).collect();
        Self { seed: Random::new(seed, &name).seed(), name, rule: Some(rule) }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub connections: u64,
    pub open: u64,
    pub events: u64,
    /// How often a socket fell back to Reno because the agent was late.
    pub fallbacks: u64,
    pub without_ecn: u64,
    /// Connections left to Reno because their algorithm needs Accurate ECN.
    pub without_accecn: u64,
    pub cpu_time: Duration,
}

impl Counters {
    /// Warns of connections that did not run their algorithm.
    pub fn warnings(&self) -> impl Iterator<Item = Diagnostic> + use<> {
        const LATE: &str = "the kernel agent fell behind, and connections fell back to Reno until \
            it had caught up; free a core";
        const NO_ACCECN: &str = "a connection is left to Reno, since its algorithm counts marks and \
            classic ECN gives no count; turn Accurate ECN on at both ends, on a kernel that has \
            it: sysctl -w net.ipv4.tcp_ecn=3";
        let mut warnings = Vec::new();
        if self.fallbacks > 0 {
            warnings.push(Code::HostsOverloaded.with(LATE));
        }
        if self.without_accecn > 0 {
            warnings.push(Code::EcnMismatch.with(NO_ACCECN));
        }
        warnings.into_iter()
    }
}

/// One socket's congestion controller.
pub(crate) struct SocketController {
    pub sender: Sender,
    pub always_paced: bool,
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    counters: Mutex<Counters>,
    /// By socket cookie, until the socket's first event.
    assigned: Mutex<HashMap<u64, Arc<Mutex<SocketController>>>>,
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
