//! The sender rules as congestion controls of Linux's TCP.
//!
//! The eBPF program in bpf/relay.c passes each socket's events to an [`Agent`]'s thread, which runs
//! the rule and writes back a window and a pace.
#![cfg_attr(not(feature = "kernel"), allow(dead_code, reason = "only `program` needs libbpf"))]

mod message;
#[cfg(feature = "kernel")]
mod program;
mod sockets;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use fairshare_units::{Code, Diagnostic, InputError, Random};

use crate::rule::{Codepoint, FlowSetup, RuleChoice, Sender};

/// Linux's TCP_CA_NAME_MAX, less the closing zero.
const LONGEST_NAME: usize = 15;

/// Refuses a rule that cannot run faithfully as Linux's TCP.
pub fn check(rule: &RuleChoice) -> Result<(), InputError> {
    let needs = rule.build(&FlowSetup::default())?.needs();
    if !needs.every_packet && needs.ecn == Codepoint::Ect0 {
        return Ok(());
    }
    Err(InputError::new(
        format!(
            "`{}` follows each packet or sets its own ECN codepoint, and kernel TCP tells our rules \
             only of acknowledgements",
            rule.spec()
        ),
        "run it over QUIC or in the simulator; Linux's own BBR is `linux:cc=bbr`",
    ))
}

/// A congestion control to register.
pub struct Offer {
    pub name: String,
    /// Without one, only sockets that were assigned a rule of their own are served.
    pub rule: Option<RuleChoice>,
    /// The seeds of the sockets that follow `rule` are drawn from this.
    pub seed: u64,
}

impl Offer {
    /// Under a random name, since all the programs on a machine share one list of names.
    pub fn private(rule: Option<RuleChoice>) -> Self {
        Self {
            name: format!("fs_own_{:08x}", RandomState::new().hash_one(0) as u32),
            rule,
            seed: 0,
        }
    }

    /// `rule` under its usual name: `tcp-f` becomes `fs_tcp_f`.
    pub fn new(rule: RuleChoice, seed: u64) -> Self {
        let letters = rule.spec().name().chars();
        let tidy = letters.map(|c| if c.is_ascii_alphanumeric() { c } else { '_' });
        let name: String = "fs_".chars().chain(tidy).take(LONGEST_NAME).collect();
        Self { seed: Random::new(seed, &name).seed(), name, rule: Some(rule) }
    }
}

/// What an agent has seen so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub connections: u64,
    pub open: u64,
    pub events: u64,
    /// How often a socket was Reno for a while, because the agent was late.
    pub fallbacks: u64,
    pub without_ecn: u64,
    /// Connections left to Reno, since their rule counts marks and classic ECN does not.
    pub without_counts: u64,
    pub cpu_time: Duration,
}

impl Counters {
    /// Where connections were not under their rule.
    pub fn warnings(&self) -> impl Iterator<Item = Diagnostic> + use<> {
        const LATE: &str = "the kernel agent fell behind, and connections were Reno until it had \
            caught up; free a core";
        const UNCOUNTED: &str = "a connection is left to Reno, since its rule counts marks and \
            classic ECN gives no count; turn Accurate ECN on at both ends, on a kernel that has \
            it: sysctl -w net.ipv4.tcp_ecn=3";
        let late = (self.fallbacks > 0).then(|| Code::HostsOverloaded.with(LATE));
        late.into_iter().chain((self.without_counts > 0).then(|| Code::EcnMismatch.with(UNCOUNTED)))
    }
}

/// Why no agent can start.
#[derive(Clone, Copy, Debug)]
pub struct Obstacle {
    pub cause: &'static str,
    pub fix: &'static str,
}

/// One socket's rule.
pub(crate) struct Steering {
    pub sender: Sender,
    pub always_paced: bool,
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    counters: Mutex<Counters>,
    /// By socket cookie, until the socket's first event.
    assigned: Mutex<HashMap<u64, Arc<Mutex<Steering>>>>,
}

/// Serves its congestion controls until it is dropped, which unregisters them.
pub struct Agent {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<Result<()>>>>,
}

impl Agent {
    /// Says what keeps this process from registering congestion controls, if that is known already.
    pub fn obstacle() -> Option<Obstacle> {
        // Root in a user namespace is not enough.
        let all_users = |map: String| map.split_whitespace().eq(["0", "0", "4294967295"]);
        let is_root = nix::unistd::geteuid().is_root()
            && std::fs::read_to_string("/proc/self/uid_map").map_or(true, all_users);
        let (cause, fix) = if !cfg!(feature = "kernel") {
            (
                "this build lacks the feature `kernel`",
                "install clang, libelf and zlib, and build with `--features kernel`",
            )
        } else if !is_root {
            ("only root may register a congestion control", "run it with sudo")
        } else if !std::path::Path::new("/sys/kernel/btf/vmlinux").exists() {
            (
                "this kernel has no BTF, which eBPF congestion controls need",
                "use Linux 6.4 or later, built with CONFIG_DEBUG_INFO_BTF",
            )
        } else {
            return None;
        };
        Some(Obstacle { cause, fix })
    }

    /// The agent's thread calls `hurry` first, to raise its priority.
    pub fn start(offers: Vec<Offer>, hurry: fn()) -> Result<Self> {
        offers.iter().filter_map(|offer| offer.rule.as_ref()).try_for_each(check)?;
        if let Some(Obstacle { cause, fix }) = Self::obstacle() {
            bail!("{cause}; {fix}");
        }
        offers
            .iter()
            .for_each(|offer| tracing::info!(name = %offer.name, "registering with Linux"));
        let shared = Arc::<Shared>::default();
        let thread = serve(offers, shared.clone(), hurry)?;
        Ok(Self { shared, thread: Mutex::new(Some(thread)) })
    }

    pub fn counters(&self) -> Counters {
        *lock(&self.shared.counters)
    }

    /// Fails, once, if the agent's thread has ended.
    pub fn check(&self) -> Result<()> {
        let ended = lock(&self.thread).take_if(|thread| thread.is_finished());
        ended.map_or(Ok(()), |thread| thread.join().map_err(|_| anyhow!("a rule panicked"))?)
    }

    /// Has the socket with this `SO_COOKIE` steered by its own rule.
    pub(crate) fn assign(&self, cookie: u64, steering: Arc<Mutex<Steering>>) {
        lock(&self.shared.assigned).insert(cookie, steering);
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        self.shared.stop.store(true, Ordering::Relaxed);
        if let Some(thread) = lock(&self.thread).take() {
            // Its failure no longer matters.
            let _ = thread.join();
        }
    }
}

#[cfg(feature = "kernel")]
use program::serve;

#[cfg(not(feature = "kernel"))]
fn serve(_: Vec<Offer>, _: Arc<Shared>, _: fn()) -> Result<JoinHandle<Result<()>>> {
    unreachable!("the missing feature is an obstacle")
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
