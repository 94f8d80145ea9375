//! Jasem et al., "The New AIMD Congestion Control Algorithm".

use anyhow::Result;
use fairshare_measure::Bound::{self, AtLeast, AtMost, Near, SurelyAbove, SurelyBelow};
use fairshare_measure::recording::Summary;
use fairshare_report::{Axis, Layer, plots};

use super::Experiment;
use super::charts::{against_flows, of_run, phase_plot};
use super::claim::Claim;
use super::harness::{Harness, Variant};
use super::sample::Sample;
use super::sources::Setting::{Guessed, Stated};
use super::sources::{PaperFigure, Setting};
use crate::model::step::Outcome;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "new-aimd",
    source: "Jasem et al., \"The New AIMD Congestion Control Algorithm\"",
    setting: "The worked example in the step model, and then 2 to 5 flows on a slow link.",
    seeds: 10,
    settings: SETTINGS,
    paper_figures: PAPER_FIGURES,
    run: |harness| {
        worked_example(harness)?;
        delivery(harness)
    },
};

const SETTINGS: &[Setting] = &[
    Stated(
        "the algorithm, which is new-aimd:leak=0; windows of 10 and 140 on a link with a capacity of 600",
    ),
    Stated("5 Mbit/s, an RTT of 30 ms, a queue of 100 packets, and 300 s after settling"),
    Guessed("DropTail, 1500-byte packets, starts within 1 s, and 30 s to settle"),
    Guessed("that the window at the end of slow start, or after an RTO, is the starting one"),
];
const PAPER_FIGURES: &[PaperFigure] = &[
    PaperFigure::new("Figure 2", "the chart of the worked example"),
    PaperFigure::new("Figures 4 to 7", "the charts of throughput with 2 to 5 flows"),
    PaperFigure::new("Table I, last column", "the claim and the chart on packet loss"),
    PaperFigure::new(
        "Table I, kilobytes per flow",
        "left out, since 3 or 4 flows with that much each would exceed what the link can carry",
    ),
];
const VARIANTS: &[Variant] = &[
    ("1000-byte packets", &["link.packet=1000"]),
    ("RED and no ECN", &["setup.queue=red", "flow.ecn=false"]),
];
/// The numbers of flows, and the percentage of packets that each lost in the paper.
const LOST: [(u32, f64); 4] = [(2, 0.29), (3, 0.59), (4, 0.27), (5, 0.63)];
const PUBLISHED: &str = "published";
const LEAKY: &str = "with a leak";

const SAME_CYCLES: &str = "AIMD too halves the gap between the windows in each cycle, so both need \
    as many. New AIMD's cycles are far shorter.";
const VANISHING_CUT: &str = "As published the decrease shrinks to nothing, so the flows keep the queue \
    nearly full and overflow it again and again. A decrease that lasts, as with our leak, loses less. \
    The paper's simulation may have restarted the algorithm in a way that it does not describe.";

fn worked_example(harness: &mut Harness) -> Result<()> {
    let (steps, aimd) = (harness.steps("new-aimd:leak=0", 1.0)?, harness.steps("reno", 1.0)?);
    let cycles = &steps.cycles;
    // A flow adds one packet per RTT.
    let claim = Claim::stated(
        "II",
        "The first cycle adds 225 packets, the second 37.5, and later ones half of the last",
    );
    harness.claim((0..).zip([225.0, 37.5, 18.75]).fold(
        claim.paper("225, 37.5, 18.75"),
        |claim, (index, added)| {
            let ours = Sample::exact(cycles[index].round_trips);
            claim.needs(format!("cycle {}", index + 1), ours, Near(added, 0.01))
        },
    ));

    let errors = (1..).zip(cycles).map(|(number, cycle)| {
        let cut = cycle.peak_windows.iter().sum::<f64>() - cycle.cut_windows.iter().sum::<f64>();
        (cut - 150.0 / 2f64.powi(number)).abs()
    });
    let changes = cycles.windows(2).filter_map(|pair| Some(pair[1].jain? - pair[0].jain?));
    harness.claim(
        Claim::stated("II.A", "Decrease i is 150 / 2^i packets, and fairness never falls")
            .needs(
                "largest error in a decrease",
                Sample::exact(errors.reduce(f64::max)),
                AtMost(0.01),
            )
            .needs(
                "minimum change in Jain's index",
                Sample::exact(changes.reduce(f64::min)),
                AtLeast(0.0),
            ),
    );

    let to_fairness =
        |outcome: &Outcome| Sample::exact(outcome.cycles_to_fairness.map(|n| n as f64));
    let time = |outcome: &Outcome| Sample::exact(outcome.round_trips_to_fairness);
    harness.claim(
        Claim::stated("II.A", "The flows are fair after 1 + log2(130) cycles").paper(8).needs(
            "cycles until within a packet",
            to_fairness(&steps),
            Near(8.0, 0.0),
        ),
    );
    let gap = |cycle: usize| aimd.cycles[cycle].cut_windows[1] - aimd.cycles[cycle].cut_windows[0];
    harness.claim(
        Claim::stated("II.A", "That is sooner than AIMD's 1 + log2(140) cycles")
            .needs(
                "cycles sooner",
                to_fairness(&aimd).minus(&to_fairness(&steps)),
                SurelyAbove(0.0),
            )
            .differs_because(SAME_CYCLES)
            .cause(
                "AIMD's gap over that of the cycle before",
                Sample::exact(gap(7) / gap(6)),
                Near(0.5, 0.001),
            ),
    );
    harness.claim(Claim::stated("II.A", "It takes fewer RTTs than AIMD to become fair").needs(
        "RTTs sooner",
        time(&aimd).minus(&time(&steps)),
        SurelyAbove(0.0),
    ));
    let formula = Sample::exact(100.0 * (1.0 - (600.0 - 2.0 * 225.0) / 4.0 / (64.0 * 600.0)));
    let efficiency = Sample::exact(cycles[7].efficiency * 100.0);
    harness.claim(
        Claim::stated("II.A", "The eighth cycle is nearly fully efficient")
            .paper("99.73%")
            .needs("efficiency in %", efficiency.clone(), Near(99.73, 0.05))
            .or_trend(AtLeast(99.0))
            .differs_because("The paper's own formula gives 99.90%, as the algorithm does.")
            .cause("ours minus the formula's", efficiency.minus(&formula), Near(0.0, 0.001)),
    );
    harness.draw([phase_plot("The worked example", &[("AIMD", &aimd), ("New AIMD", &steps)])]);
    Ok(())
}

/// The percentage of the packets sent after settling that the queue dropped.
fn lost(run: &Summary) -> Option<f64> {
    let settled = run.periods.last()?;
    Some(100.0 * settled.drops as f64 / (settled.packets + settled.drops) as f64)
}

/// The mean queue after settling, in packets of 1500 bytes at 5 Mbit/s.
fn queue(run: &Summary) -> Option<f64> {
    Some(run.periods.last()?.mean_queue_delay_ms? / 2.4)
}

fn delivery(harness: &mut Harness) -> Result<()> {
    let counts = LOST.map(|(flows, _)| flows);
    let sweeps = harness.with_variants(VARIANTS, |harness, changes| {
        harness.vary_flows("delivery", &counts, changes)
    })?;
    let claim = sweeps.evaluate(|sweep| {
        let claim = Claim::stated("III", "Over 99% of what is sent is delivered")
            .paper(format!("{}% lost", LOST.map(|(_, lost)| lost.to_string()).join(", ")));
        LOST.into_iter().fold(claim, |claim, (flows, published)| {
            let ours = sweep.at(flows).of(PUBLISHED).metric(lost);
            claim
                .needs(
                    format!("% lost, {flows} flows"),
                    ours,
                    Bound::within_percent(30.0, published),
                )
                .or_trend(AtMost(1.0))
        })
    });
    let (sweep, four) = (&sweeps.main, sweeps.main.at(4));
    harness.claim(
        claim
            .differs_because(VANISHING_CUT)
            .cause(
                "mean queue in packets, 4 flows",
                four.of(PUBLISHED).metric(queue),
                AtLeast(90.0),
            )
            .cause(
                "% more lost with our leak",
                four.gain(LEAKY, PUBLISHED, lost),
                SurelyBelow(-50.0),
            ),
    );
    let (setups, y) = ([PUBLISHED, LEAKY, "Reno"], Axis::new("Lost (%)"));
    let paper = Layer::line("the paper's table", LOST.map(|(flows, lost)| (flows.into(), lost)));
    harness.draw([against_flows("Packet loss", y, sweep, &setups, lost).with(paper.dashed())]);
    for (flows, trial) in &sweep.0 {
        harness.draw(of_run(plots::throughput, trial.of(PUBLISHED), &format!("{flows} flows")));
    }
    Ok(())
}
