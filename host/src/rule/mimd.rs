//! Multiplicative increase, multiplicative decrease: Kelly's Scalable TCP, as studied by Altman,
//! Avrachenkov and Prabhu, "Fairness in MIMD Congestion Control Algorithms".

use fairshare_units::{Duration, InputError, parameters};

use super::{Ack, Flow, FlowSetup, Response, Rule, Rules, Signal};

parameters! {
    struct Settings {
        /// Packets added per acknowledged packet.
        a: f64 = "0.01", from "0.00001" to "1";
        /// The fraction of cwnd removed on a congestion event.
        b: f64 = "1/8", from "0.001" to "1";
        /// Every flow grows as fast as one with this RTT; 0 leaves growth unscaled.
        reference: Duration = "0s", from "0s" to "10s";
    }
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "scalable",
        "Scalable TCP: grows cwnd by 1% per RTT, and reduces it by an eighth on congestion",
        build,
    );
    rules.add("mimd", "Another name for scalable, under which its fairness was studied", build);
}

fn build(settings: &Settings, _: &FlowSetup) -> Result<Box<dyn Rule>, InputError> {
    let log_growth_per_sec = (settings.reference > Duration::ZERO)
        .then(|| libm::log1p(settings.a) / settings.reference.as_secs_f64());
    Ok(Box::new(Mimd { settings: settings.clone(), log_growth_per_sec }))
}

struct Mimd {
    settings: Settings,
    /// `log(1 + a) / RTT`, if it is to be the same for all flows.
    log_growth_per_sec: Option<f64>,
}

impl Rule for Mimd {
    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        let per_packet = match self.log_growth_per_sec {
            // Never faster than slow start, however long the RTT.
            Some(growth) => libm::expm1(growth * flow.srtt.as_secs_f64()).min(1.0),
            None => self.settings.a,
        };
        flow.window += per_packet * ack.acked;
    }

    fn on_signal(&mut self, flow: &mut Flow, _: &Signal) -> Response {
        flow.window *= 1.0 - self.settings.b;
        Response::Reacted
    }
}
