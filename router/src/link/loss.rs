//! Loss on the wire, which has nothing to do with congestion.

use std::fmt;
use std::str::FromStr;

use fairshare_units::{Fraction, InputError, Parameters, Random, Spec, parameters};

/// Independent loss (`1%`), or Gilbert and Elliott's bursts (`gilbert:enter=1%,leave=25%`).
#[derive(Clone, Debug, Default)]
pub enum Loss {
    #[default]
    None,
    Random(Fraction),
    Bursty(Gilbert),
}

parameters! {
    /// A channel that is either good or bad, and may change before each packet.
    pub struct Gilbert {
        /// The chance that a good channel turns bad.
        enter: Fraction = "1%";
        /// The chance that a bad channel turns good; a burst lasts its inverse, in packets.
        leave: Fraction = "25%", from "0.0001%" to "100%";
        /// The chance of loss while the channel is bad.
        bad: Fraction = "100%";
        /// The chance of loss while the channel is good.
        good: Fraction = "0%";
    }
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
                    format!("unknown kind of loss `{name}`"),
                    "write a chance such as `1%`, or bursts such as `gilbert:enter=1%,leave=25%`",
                )),
            };
        }
        let Chance(chance) = text.parse()?;
        Ok(if chance.get() == 0.0 { Self::None } else { Self::Random(chance) })
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("0%"),
            Self::Random(chance) => Chance(*chance).fmt(f),
            Self::Bursty(Gilbert { enter, leave, bad, good }) => {
                write!(f, "gilbert:enter={enter},leave={leave},bad={bad},good={good}")
            }
        }
    }
}

/// A chance that is written with its unit, as `1%` or `1/100`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Chance(pub Fraction);

impl Chance {
    pub fn get(self) -> f64 {
        self.0.get()
    }
}

impl FromStr for Chance {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let text = text.trim();
        // Mahimahi reads a bare number as a fraction and netem as a percentage.
        if let Some(bare) = text.parse::<f64>().ok().filter(|&bare| bare > 0.0 && bare <= 100.0) {
            let as_fraction =
                if bare <= 1.0 { format!(" or `{}`", Fraction::new(bare)) } else { String::new() };
            return Err(InputError::new(
                format!("`{text}` has no unit"),
                format!("write `{text}%`{as_fraction}"),
            ));
        }
        text.parse().map(Self)
    }
}

impl fmt::Display for Chance {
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
            Loss::Random(chance) => self.random.chance(chance.get()),
            Loss::Bursty(model) => {
                self.is_bad ^=
                    self.random.chance(if self.is_bad { model.leave } else { model.enter }.get());
                self.random.chance(if self.is_bad { model.bad } else { model.good }.get())
            }
        }
    }
}
