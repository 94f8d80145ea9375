//! Our algorithms as congestion controllers for [quinn](https://docs.rs/quinn/0.11).
//!
//! ```
//! use std::sync::Arc;
//!
//! use fairshare_host::quic::use_rule;
//! use fairshare_host::rule::{self, FlowSetup};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> anyhow::Result<()> {
//! # let identity = rcgen::generate_simple_self_signed(["localhost".to_string()])?;
//! # let key = rustls::pki_types::PrivatePkcs8KeyDer::from(identity.signing_key.serialize_der());
//! # let config = quinn::ServerConfig::with_single_cert(vec![identity.cert.der().clone()], key.into())?;
//! # let server = quinn::Endpoint::server(config, "127.0.0.1:0".parse()?)?;
//! # let mut roots = rustls::RootCertStore::empty();
//! # roots.add(identity.cert.der().clone())?;
//! # let address = server.local_addr()?;
//! # let received = tokio::spawn(async move {
//! #     let connection = server.accept().await.unwrap().await?;
//! #     anyhow::Ok(connection.accept_uni().await?.read_to_end(1 << 20).await?.len())
//! # });
//! let rule = rule::built_in().choose(&"aimd:alpha=2,beta=1/4".parse()?)?;
//! let mut transport = quinn::TransportConfig::default();
//! use_rule(&mut transport, &rule, &FlowSetup::default())?;
//!
//! // The rest is quinn as usual. A server's configuration takes the same `transport`.
//! let mut config = quinn::ClientConfig::with_root_certificates(Arc::new(roots))?;
//! config.transport_config(Arc::new(transport));
//! let client = quinn::Endpoint::client("127.0.0.1:0".parse()?)?;
//! let connection = client.connect_with(config, address, "localhost")?.await?;
//! let mut stream = connection.open_uni().await?;
//! stream.write_all(&[0; 500_000]).await?;
//! stream.finish()?;
//! # assert_eq!(received.await??, 500_000);
//! # assert!(connection.congestion_state().into_any().downcast::<quinn::congestion::Cubic>().is_err());
//! # Ok(())
//! # }
//! ```

mod controller;
mod recovery;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use fairshare_units::InputError;
use quinn::congestion::{Controller, ControllerFactory};
use quinn::{AckFrequencyConfig, TransportConfig};

pub(crate) use controller::RuleController;

use crate::rule::{Codepoint, FlowSetup, RuleChoice, Sender};

/// Makes `rule` the congestion controller of every connection that uses `transport`. Each
/// connection gets its own [seed](FlowSetup::seed), derived from that of `setup`.
///
/// It also asks the peer to acknowledge every packet, since delayed ACKs make RTT-based algorithms
/// less fair. quinn's pacer always applies, at 1.25 cwnd/RTT in bursts of at least ten packets,
/// whatever pacing gain the algorithm sets.
///
/// # Errors
///
/// Fails if the parameters do not suit `setup`; if the algorithm [counts marks], since quinn only
/// reports that an ACK had some; or if it [needs] its own pacing rate or ECN codepoint.
///
/// [needs]: crate::rule::Needs
/// [counts marks]: crate::rule::Rule::counts_marks
pub fn use_rule(
    transport: &mut TransportConfig,
    rule: &RuleChoice,
    setup: &FlowSetup,
) -> Result<(), InputError> {
    let built = rule.build(setup)?;
    if built.needs().every_packet || built.needs().ecn != Codepoint::Ect0 {
        return Err(InputError::new(
            format!(
                "`{}` sets its own pacing rate or ECN codepoint, which quinn does not allow",
                rule.spec()
            ),
            "choose another algorithm, or run this one with `fairshare send`",
        ));
    }
    if built.counts_marks() {
        return Err(InputError::new(
            format!(
                "`{}` needs the number of marked packets, which quinn does not report",
                rule.spec()
            ),
            "choose another algorithm, or run this one with `fairshare send` or `fairshare kernel`",
        ));
    }
    configure(transport, Arc::new(RuleFactory::new(rule, setup)), 1);
    Ok(())
}

pub(crate) fn configure(
    transport: &mut TransportConfig,
    factory: Arc<dyn ControllerFactory + Send + Sync>,
    ack_every: u32,
) {
    let mut frequency = AckFrequencyConfig::default();
    frequency.ack_eliciting_threshold(ack_every.saturating_sub(1).into());
    transport.congestion_controller_factory(factory).ack_frequency_config(Some(frequency));
}

struct RuleFactory {
    rule: RuleChoice,
    setup: FlowSetup,
    connections: AtomicU64,
}

impl RuleFactory {
    fn new(rule: &RuleChoice, setup: &FlowSetup) -> Self {
        Self {
            rule: rule.clone(),
            setup: FlowSetup { paced: true, ..*setup },
            connections: AtomicU64::new(0),
        }
    }
}

impl ControllerFactory for RuleFactory {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        let setup = self.setup.for_flow(self.connections.fetch_add(1, Ordering::Relaxed));
        let sender = Sender::new(&self.rule, &setup).expect("`use_rule` has built it once");
        Box::new(RuleController::new(sender, Some(now), mtu))
    }
}

#[cfg(test)]
mod tests;
