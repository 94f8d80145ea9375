//! Altman, Avrachenkov and Prabhu, "Fairness in MIMD Congestion Control Algorithms".

mod common;
mod two_flows;
mod unequal_rtts;
mod versus_aimd;

use super::Experiment;
use super::sources::Setting::{Guessed, Stated};
use super::sources::{PaperFigure, Setting};

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "mimd",
    source: "Altman, Avrachenkov and Prabhu, \"Fairness in MIMD Congestion Control Algorithms\"",
    setting: "Our copy of the paper lacks its equations and numbers, so its claims are tested in \
        words, and each \"theory\" value is derived by us (fairshare model). Shares are those of \
        the second half of a run.",
    seeds: 10,
    settings: SETTINGS,
    paper_figures: PAPER_FIGURES,
    run: |harness| {
        two_flows::run(harness)?;
        unequal_rtts::run(harness)?;
        versus_aimd::run(harness)
    },
};

const SETTINGS: &[Setting] = &[
    Stated("Scalable TCP on one link, three classes of RTT with random drops, and Reno beside it"),
    Guessed("50 Mbit/s, 1250-byte packets, the RTTs, and the rates of drops"),
    Guessed("one flow of each kind, where the paper has several"),
    Guessed("paced senders behind EGCN, which notifies exactly the flows that the theory assumes"),
    Guessed(
        "Scalable's usual constants, where the paper also tries a smaller decrease beside AIMD",
    ),
];
const PAPER_FIGURES: &[PaperFigure] = &[
    PaperFigure::new("The windows at three RTTs, and Table III", "the charts of unequal RTTs"),
    PaperFigure::new("The windows beside AIMD", "the charts of Scalable against Reno"),
    PaperFigure::new(
        "Tables II and IV to VII",
        "our copy lacks their numbers, so the derived claims compare the simulator with our own theory",
    ),
];
