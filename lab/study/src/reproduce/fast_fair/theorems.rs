//! The paper's two algorithms in the step model, with a buffer of one BDP.

use anyhow::Result;
use fairshare_measure::Bound::Near;

use crate::model::step;
use crate::reproduce::claim::Claim;
use crate::reproduce::harness::Harness;
use crate::reproduce::sample::Sample;

const PIPE: f64 = 600.0;
/// In packets. A sender remembers its past windows only to a thousandth.
const TOLERANCE: f64 = 3.0;

pub(super) fn run(harness: &mut Harness) -> Result<()> {
    // The flows start 65 packets below and above their mean.
    let theorems = [
        ("6.1", "Theorem 2: one signal puts each flow at its half of the pipe", "tcp-fs", 0.0),
        ("6.2", "Theorem 3: the flows swap their lead for one epoch first", "tcp-f", 65.0),
    ];
    for (section, statement, rule, owed) in theorems {
        let flows = [harness.start(rule, 10.0)?, harness.start(rule, 140.0)?];
        let cycles = step::run_with_buffer(&flows, PIPE, PIPE, 2)?.cycles;
        let expected = [(1, 1, owed), (1, 2, -owed), (2, 1, 0.0)];
        let claim = Claim::stated(section, statement);
        harness.claim(expected.into_iter().fold(claim, |claim, (signal, flow, owed)| {
            claim.needs(
                format!("window of flow {flow} after signal {signal}"),
                Sample::exact(cycles[signal - 1].cut_windows[flow - 1]),
                Near(PIPE / 2.0 + owed, TOLERANCE),
            )
        }));
    }
    Ok(())
}
