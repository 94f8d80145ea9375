//! Sender rules: how a congestion window answers acknowledgements, marks and losses.
//!
//! A [`Rule`] is a pure state machine. One [`Sender`] wraps it for the simulator, QUIC and kernel
//! TCP alike, and does what all rules share.

mod aimd;
mod bbr;
mod bimodal;
mod cubic;
mod dctcp;
mod fair_share;
mod history;
mod hystart;
mod interface;
mod ledger;
mod level;
mod mimd;
mod mr_aimd;
mod new_aimd;
mod prague;
mod sender;
#[cfg(test)]
pub(crate) mod tests;

use fairshare_units::{Choice, Registry};

pub use interface::{
    Ack, Codepoint, Flight, Flow, FlowSetup, Needs, Response, Rule, Signal, SignalKind,
};
pub use sender::{Feedback, Sender};

/// No window falls below this many packets, unless its rule follows every packet.
#[doc(hidden)]
pub const MIN_CWND: f64 = 2.0;

/// Sender rules by name.
pub type Rules = Registry<FlowSetup, Box<dyn Rule>>;

/// A rule with checked parameters.
pub type RuleChoice = Choice<FlowSetup, Box<dyn Rule>>;

/// The rules that come with fairshare.
pub fn built_in() -> Rules {
    let mut rules = Rules::new("rule");
    aimd::register(&mut rules);
    fair_share::register(&mut rules);
    level::register(&mut rules);
    bimodal::register(&mut rules);
    new_aimd::register(&mut rules);
    mr_aimd::register(&mut rules);
    mimd::register(&mut rules);
    cubic::register(&mut rules);
    dctcp::register(&mut rules);
    bbr::register(&mut rules);
    prague::register(&mut rules);
    rules
}
