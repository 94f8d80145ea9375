//! How fast MR-AIMD takes up room, and what its RTT has to do with that.

use anyhow::Result;
use fairshare_measure::Bound::{AtMost, Near, SurelyAbove, SurelyBelow};
use fairshare_measure::recording::Summary;
use fairshare_report::{Axis, Chart, Layer};

use super::{CALM, OURS, RENO};
use crate::model::fluid::Fluid;
use crate::reproduce::bench::{Bench, Trial};
use crate::reproduce::claim::Claim;
use crate::reproduce::sample::{Sample, group};

const FORMULA: &str = "The paper's equation 3 adds n times a' to the factor in round trip n, \
    where its rule adds a' once.";
const STILL_SLOW: &str = "A flow that has been marked stays in the slow mode until a timeout, so \
    it does not hurry when room appears. Section 4.4 assumes that it does.";

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    doubling(bench)?;
    let trials = bench.guessing(&[CALM], |bench, changes| bench.run("leaving", changes))?;
    let lead = |trial: &Trial| trial.lead(OURS, RENO, |run| run.periods[1].utilization);
    let claim = trials.judge(|trial| {
        Claim::new("When half of the flows leave, it takes up the room sooner than Reno").needs(
            "lead in utilisation over the next 3 s",
            lead(trial),
            SurelyAbove(0.0),
        )
    });
    bench.claim(claim.differs_because(STILL_SLOW).cause(
        "the same with calm=1",
        lead(trials.under(CALM)),
        SurelyAbove(0.0),
    ));

    let trial = bench.run("rtts", &[])?;
    let advantage = |run: &Summary| {
        let total = |table| group(run, table).filter_map(|flow| flow.goodput_bps).sum::<f64>();
        Some(total(1) / total(2))
    };
    bench.claim(
        Claim::new("Scaling by the RTT, which section 5 suggests, narrows a short RTT's advantage")
            .needs(
                "change in the ratio of goodputs",
                trial.lead("scaled", "unscaled", advantage),
                SurelyBelow(0.0),
            )
            .shows(
                "goodput at 20 ms over that at 80 ms, unscaled",
                trial.of("unscaled").measure(advantage),
            ),
    );
    Ok(())
}

fn doubling(bench: &mut Bench) -> Result<()> {
    let (x, y) = (Axis::new("Round trips"), Axis::new("Window (packets)"));
    let mut chart = Chart::new("Growth from 20 packets, with no signal", x, y);
    let mut rounds_to_double = |rule, name| -> Result<_> {
        let mut path = vec![(0.0, 20.0)];
        let rounds = Fluid::new(&[bench.start(rule, 20.0)?], 40.0)?
            .fill(|step, _, after| path.push((path[path.len() - 1].0 + step, after[0])))?;
        chart.push(Layer::line(name, path));
        Ok(Sample::exact(rounds))
    };
    let (ours, reno) = (rounds_to_double("mr-aimd", OURS)?, rounds_to_double("reno", RENO)?);
    let factor = |round: u32| 1.0 + 0.5 * f64::from(round * (round + 1) / 2);
    let by_formula = (1..20).find(|&rounds| (1..=rounds).map(factor).sum::<f64>() >= 20.0);
    bench.claim(
        Claim::stated("4.4", "It doubles a window of 20 packets far sooner than Reno")
            .paper("within 6 round trips, against 20")
            .needs("round trips", ours, AtMost(6.0))
            .or_trend(AtMost(10.0))
            .needs("the same, Reno", reno, Near(20.0, 0.01))
            .differs_because(FORMULA)
            .cause(
                "round trips by equation 3",
                Sample::exact(by_formula.map(f64::from)),
                AtMost(6.0),
            ),
    );
    bench.draw([chart]);
    Ok(())
}
