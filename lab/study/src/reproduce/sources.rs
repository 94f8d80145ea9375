//! The provenance of an experiment's settings, and what corresponds to its paper's figures.

use serde::Serialize;

/// A description of some settings, tagged with their origin.
#[derive(Clone, Copy, Serialize)]
#[serde(tag = "origin", content = "setting", rename_all = "lowercase")]
pub(super) enum Setting {
    /// The paper gives them.
    Stated(&'static str),
    /// We chose them without looking at the result.
    Guessed(&'static str),
    /// We chose them because they come near the paper's results, so agreement there proves little.
    Fitted(&'static str),
}

impl Setting {
    pub fn line(&self) -> String {
        match self {
            Self::Stated(text) => format!("Stated: {text}."),
            Self::Guessed(text) => format!("Guessed: {text}."),
            Self::Fitted(text) => format!("Fitted: {text}."),
        }
    }
}

/// Some of the paper's figures or tables.
#[derive(Clone, Copy, Serialize)]
pub(super) struct PaperFigure {
    paper: &'static str,
    /// What corresponds to them here, or why nothing does.
    ours: &'static str,
}

impl PaperFigure {
    pub const fn new(paper: &'static str, ours: &'static str) -> Self {
        Self { paper, ours }
    }

    pub fn line(&self) -> String {
        format!("{}: {}.", self.paper, self.ours)
    }
}
