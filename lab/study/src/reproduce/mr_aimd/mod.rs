//! Psaras, Dianati and Tafazolli's Multi-Rate AIMD.

mod against_reno;
mod common;
mod increase_factor;
mod speed;

use super::Experiment;
use super::sources::Setting::{Fitted, Guessed, Stated};
use super::sources::{PaperFigure, Setting};

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "mr-aimd",
    source: "Psaras, Dianati and Tafazolli, on Multi-Rate AIMD",
    setting: "MR-AIMD against Reno, and plain AIMD with several increase factors (alpha), all \
        behind RED. \"Lossy\" is 10% of random loss.",
    seeds: 10,
    settings: SETTINGS,
    paper_figures: PAPER_FIGURES,
    run: |harness| {
        against_reno::run(harness)?;
        speed::run(harness)?;
        increase_factor::run(harness)
    },
};

const SETTINGS: &[Setting] = &[
    Stated(
        "the algorithm, TCP with SACK, RED, the links' rates, and the ranges of the numbers of flows",
    ),
    Stated("25 packets of buffer and 200 s for Table 1, and a buffer of one BDP elsewhere"),
    Guessed("RTTs of twice the bottleneck's stated delay: 40 ms for Table 1, and 80 ms elsewhere"),
    Guessed("RED's thresholds, 1040-byte packets, 60 s, and ECN for Reno but not in Table 1"),
    Guessed("that only an RTO ends the slow mode, as in section 3.1; section 4.4 ends it sooner"),
    Fitted("10% of independent loss for the stated packet error rate of 0.3, at which TCP stalls"),
    Fitted("an RTT of 80 ms for the lossy half of Table 1, which is shown but decides no verdict"),
];
const PAPER_FIGURES: &[PaperFigure] = &[
    PaperFigure::new("Table 1", "the claims and charts on alpha"),
    PaperFigure::new(
        "Figures 4 to 6",
        "the charts of goodput, retransmissions and the increase factor",
    ),
    PaperFigure::new("Figure 7", "the chart of a window that grows from 20 packets"),
];
