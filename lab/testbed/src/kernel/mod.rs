//! `fairshare kernel`: registers our congestion control algorithms with Linux's TCP.

pub mod bench;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use fairshare_host::kernel::{Agent, Counters, Offer};
use fairshare_host::rule::{FlowSetup, RuleChoice};
use fairshare_units::{Code, InputError};

use crate::Notify;
use crate::scheduling::set_realtime_priority;

const NO_ECN: &str = "a connection did not negotiate ECN, so only losses signal congestion to it; \
    turn ECN on with `sysctl -w net.ipv4.tcp_ecn=1` where the connection is opened, and do not \
    set it to 0 at the other end";

/// Serves `rules` until `stop`. It first calls `ready` with one line of text for each.
pub fn serve(
    rules: Vec<RuleChoice>,
    seed: u64,
    stop: &AtomicBool,
    ready: impl FnOnce(&[String]) -> Result<()>,
    notify: Notify,
) -> Result<Counters> {
    let (offers, listing) = offers(rules, seed)?;
    let agent = Agent::start(offers, set_realtime_priority)?;
    ready(&listing)?;
    let mut shown = Vec::new();
    let mut stopped = false;
    while !stopped {
        std::thread::sleep(Duration::from_millis(100));
        stopped = stop.load(Ordering::Relaxed);
        agent.check()?;
        let counters = agent.counters();
        let no_ecn = (counters.without_ecn > 0).then(|| Code::EcnMismatch.with(NO_ECN));
        for warning in counters.warnings().chain(no_ecn) {
            if !shown.contains(&warning) {
                notify(format!("warning: {warning}"));
                shown.push(warning);
            }
        }
    }
    Ok(agent.counters())
}

/// Also returns one line of text for each.
fn offers(rules: Vec<RuleChoice>, seed: u64) -> Result<(Vec<Offer>, Vec<String>), InputError> {
    let (mut offers, mut listing) = (Vec::<Offer>::new(), Vec::new());
    for rule in rules {
        rule.build(&FlowSetup::default())?;
        let spec = rule.full_spec();
        let offer = Offer::new(rule, seed);
        if offers.iter().any(|earlier| earlier.name == offer.name) {
            let cause = format!("two rules would both be called `{}`", offer.name);
            return Err(InputError::new(cause, "give each rule to --rule once"));
        }
        listing.push(format!("{:15}  {spec}", offer.name));
        offers.push(offer);
    }
    Ok((offers, listing))
}
