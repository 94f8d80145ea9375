//! The keys that mislead a live transport.

use fairshare_scenario::Transport;
use fairshare_scenario::link::REAL_PACKET;
use fairshare_scenario::plan::{Plan, Source};
use fairshare_units::{Code, Diagnostic};

/// One for each such key.
pub fn warnings(plan: &Plan) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    let reorders = plan.links.iter().any(|link| link.settings.reorder.chance.get() > 0.0);
    let has_agents = plan.flows.iter().any(|flow| matches!(flow.source, Source::Rule(_)));
    if reorders && has_agents && plan.transport == Transport::Quic {
        warnings.push(
            Code::TransportMismatch.with("QUIC takes the packets that `reorder` holds back for lost, and slows down; Linux's TCP \
             and the simulator's learn to wait for them"),
        );
    }
    if plan.packet < REAL_PACKET && plan.programs().next().is_some() {
        warnings.push(Code::TransportMismatch.with(
            "a program may send packets of 1500 bytes, more than `link.packet`, so it gains on our \
             flows and fills a buffer further; set `link.packet` to 1500",
        ));
    }
    warnings
}
