//! What the parts of this experiment share.

use crate::reproduce::harness::Variant;

pub(super) const CALM: Variant =
    ("a slow mode that ends with the marks", &["setup.1.rule=mr-aimd:calm=1"]);
pub(super) const LESS_LOSS: Variant = ("3% of loss", &["link.loss=3%"]);
pub(super) const LITERAL_LOSS: Variant = ("30% of loss", &["link.loss=30%"]);

pub(super) const MR_AIMD: &str = "MR-AIMD";
pub(super) const RENO: &str = "Reno";
