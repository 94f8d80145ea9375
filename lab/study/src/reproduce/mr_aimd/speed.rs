//! How fast MR-AIMD claims free capacity, and how that depends on its RTT.

use anyhow::Result;
use fairshare_measure::Bound::{AtMost, Near, SurelyAbove, SurelyBelow};
use fairshare_measure::recording::Summary;
use fairshare_report::{Axis, Chart, Layer};

use super::common::{CALM, MR_AIMD, RENO};
use crate::model::fluid::Fluid;
use crate::reproduce::claim::Claim;
use crate::reproduce::harness::{Harness, Trial};
use crate::reproduce::sample::{Sample, group};

const FORMULA: &str = "The paper's equation 3 adds n times a' to the factor in RTT n, \
    where its algorithm adds a' once.";
const STILL_SLOW: &str = "A flow that has been marked stays in the slow mode until an RTO, so \
    it does not speed up when capacity is freed. Section 4.4 assumes that it does.";

pub(super) fn run(harness: &mut Harness) -> Result<()> {
    doubling(harness)?;
    let trials =
        harness.with_variants(&[CALM], |harness, changes| harness.run("leaving", changes))?;
    let difference =
        |trial: &Trial| trial.difference(MR_AIMD, RENO, |run| run.periods[1].utilization);
    let claim = trials.evaluate(|trial| {
        Claim::new("When half of the flows leave, it claims the free capacity sooner than Reno")
            .needs(
                "difference in utilisation over the next 3 s",
                difference(trial),
                SurelyAbove(0.0),
            )
    });
    harness.claim(claim.differs_because(STILL_SLOW).cause(
        "the same with calm=1",
        difference(trials.under(CALM)),
        SurelyAbove(0.0),
    ));

    let trial = harness.run("rtts", &[])?;
    let advantage = |run: &Summary| {
        let total = |table| group(run, table).filter_map(|flow| flow.goodput_bps).sum::<f64>();
        Some(total(1) / total(2))
    };
    harness.claim(
        Claim::new("Scaling by the RTT, which section 5 suggests, narrows a short RTT's advantage")
            .needs(
                "change in the ratio of goodputs",
                trial.difference("scaled", "unscaled", advantage),
                SurelyBelow(0.0),
            )
            .shows(
                "goodput at 20 ms over that at 80 ms, unscaled",
                trial.of("unscaled").metric(advantage),
            ),
    );
    Ok(())
}

fn doubling(harness: &mut Harness) -> Result<()> {
    let (x, y) = (Axis::new("RTTs"), Axis::new("cwnd (packets)"));
    let mut chart = Chart::new("Growth from 20 packets, with no signal", x, y);
    let mut rounds_to_double = |rule, name| -> Result<_> {
        let mut path = vec![(0.0, 20.0)];
        let rounds = Fluid::new(&[harness.start(rule, 20.0)?], 40.0)?
            .fill(|step, _, after| path.push((path[path.len() - 1].0 + step, after[0])))?;
        chart.push(Layer::line(name, path));
        Ok(Sample::exact(rounds))
    };
    let (ours, reno) = (rounds_to_double("mr-aimd", MR_AIMD)?, rounds_to_double("reno", RENO)?);
    let factor = |round: u32| 1.0 + 0.5 * f64::from(round * (round + 1) / 2);
    let by_formula = (1..20).find(|&rounds| (1..=rounds).map(factor).sum::<f64>() >= 20.0);
    harness.claim(
        Claim::stated("4.4", "It doubles a window of 20 packets far sooner than Reno")
            .paper("within 6 RTTs, against 20")
            .needs("RTTs", ours, AtMost(6.0))
            .or_trend(AtMost(10.0))
            .needs("the same, Reno", reno, Near(20.0, 0.01))
            .differs_because(FORMULA)
            .cause("RTTs by equation 3", Sample::exact(by_formula.map(f64::from)), AtMost(6.0)),
    );
    harness.draw([chart]);
    Ok(())
}
