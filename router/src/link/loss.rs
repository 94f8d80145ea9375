//! Random loss on the wire, independent of congestion.

use std::fmt;
use std::str::FromStr;

use fairshare_units::{Fraction, InputError, Parameters, Random, Spec, parameters};

use super::schedule::Schedulable;

/// Independent loss (`1%`), or Gilbert-Elliott burst loss (`gilbert:enter=1%,leave=25%`).
#[derive(Clone, Debug, Default)]
pub enum Loss {
    #[default]
    None,
    Random(Fraction),
    Bursty(Gilbert),
}

parameters! {
    /// A two-state Markov channel, which may change state before each packet.
    pub struct Gilbert {
        /// The probability that a good channel turns bad.
        enter: Fraction = "1%";
        /// The probability that a bad channel turns good; its inverse is the mean burst length.
        leave: Fraction = "25%", from "0.0001%" to "100%";
        /// The loss probability while the channel is bad.
        bad: Fraction = "100%";
        /// The loss probability while the channel is good.
        good: Fraction = "0%";
    }
}

impl Schedulable for Loss {
    const NOUN: &str = "loss";
    const EXAMPLE: &str = "0%, 1%@10s";
    const HAS_PARAMETERS: bool = true;
}

impl FromStr for Loss {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let text = text.trim();
        if text.starts_with(char::is_alphabetic) {
            let spec: Spec = text.parse()?;
            return match spec.name() {
                "gilbert" | "gilbert-elliott" => Gilbert::read(&spec).map(Self::Bursty),
                "none" => Ok(Self::None),
                name => Err(InputError::new(
                    format!("unknown loss model `{name}`"),
                    "write a probability such as `1%`, or bursts such as `gilbert:enter=1%,leave=25%`",
                )),
            };
        }
        let Probability(probability) = text.parse()?;
        Ok(if probability.get() == 0.0 { Self::None } else { Self::Random(probability) })
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("0%"),
            Self::Random(probability) => Probability(*probability).fmt(f),
            Self::Bursty(Gilbert { enter, leave, bad, good }) => {
                write!(f, "gilbert:enter={enter},leave={leave},bad={bad},good={good}")
            }
        }
    }
}

/// A probability that is written with its unit, as `1%` or `1/100`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Probability(pub Fraction);

impl Probability {
    pub fn get(self) -> f64 {
        self.0.get()
    }
}

impl FromStr for Probability {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let text = text.trim();
        // Mahimahi reads a bare number as a fraction and netem as a percentage.
        if let Some(bare) = text.parse::<f64>().ok().filter(|&bare| bare > 0.0 && bare <= 100.0) {
            let mut readings = vec![format!("{text}%")];
            if bare <= 1.0 {
                readings.push(Fraction::new(bare).to_string());
            }
            return Err(InputError::suggesting(format!("`{text}` has no unit"), readings));
        }
        text.parse().map(Self)
    }
}

impl fmt::Display for Probability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Decides which packets are lost.
pub(super) struct LossChannel {
    loss: Loss,
    random: Random,
    is_bad: bool,
}

impl LossChannel {
    pub fn new(loss: Loss, random: Random) -> Self {
        Self { loss, random, is_bad: false }
    }

    pub fn set(&mut self, loss: Loss) {
        (self.loss, self.is_bad) = (loss, false);
    }

    #[inline(always)]
    pub fn loses(&mut self) -> bool {
        !matches!(self.loss, Loss::None) && self.draw()
    }

    fn draw(&mut self) -> bool {
        match &self.loss {
            Loss::None => false,
            Loss::Random(probability) => self.random.chance(probability.get()),
            Loss::Bursty(model) => {
                self.is_bad ^=
                    self.random.chance(if self.is_bad { model.leave } else { model.enter }.get());
                self.random.chance(if self.is_bad { model.bad } else { model.good }.get())
            }
        }
    }
}
