//! Whether the hosts and the router of a live `compare` keep up with a fast link.

use std::sync::atomic::AtomicBool;

use anyhow::Result;
use fairshare_measure::Control;
use fairshare_scenario::plan::Plan;
use fairshare_scenario::{Catalog, Scenario};
use fairshare_units::Duration;

use super::row::Row;
use crate::scheduling::cpu_time;
use crate::{Notify, veth};

pub const NAME: &str = "QUIC at 1Gbit";
/// Reno keeps this link full, so any lost utilisation is due to slow start or to the machine.
const SCENARIO: &str = r#"
    slot = "50ms"
    link = { rate = "1Gbit", buffer = "4bdp", packet = 1250 }
    flow = [{ rtt = "8ms", count = 4 }]
    setup = [{ queue = "egcn", rule = "reno" }]
"#;

/// Returns no rows if interrupted by `stop`.
pub fn measure(
    rounds: u32,
    length: Duration,
    stop: &AtomicBool,
    notify: Notify,
) -> Result<Vec<Row>> {
    let scenario: Scenario = format!("duration = \"{length}\"\n{SCENARIO}").parse()?;
    let control = Control { stop, ..Control::none() };
    let (mut utilization, mut load, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
    for plan in Plan::all(&scenario, &Catalog::built_in(), &Vec::from_iter(1..=rounds.into()))? {
        let before = cpu_time()?;
        let summary = veth::run(&plan, &control, None)?.summary;
        if control.is_stopped() {
            return Ok(Vec::new());
        }
        load.push(100.0 * (cpu_time()? - before).as_secs_f64() / length.as_secs_f64());
        utilization.push(summary.utilization.unwrap_or_default());
        warnings.push(summary.warnings.len() as f64);
        summary.warnings.into_iter().for_each(|warning| notify(format!("warning: {warning}")));
    }
    let rows = [("utilisation", utilization), ("% of a core", load), ("warnings", warnings)];
    Ok(rows.map(|(name, rounds)| Row::of_ours(format!("{NAME}: {name}"), rounds)).into())
}
