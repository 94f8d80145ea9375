//! The optional stages of a link: policing, duplication, a loss trace, and holding packets back.

use std::sync::Arc;

use fairshare_units::{Fraction, Random, Time};

use super::holdback::Holdback;
use super::policer::Policer;
use super::settings::LinkSettings;
use super::trace::Measured;
use crate::queue::Packet;

pub(super) struct Impairments {
    policer: Option<Policer>,
    duplicate: f64,
    loss: Option<Arc<Measured<Fraction>>>,
    random: Random,
    pub holdback: Option<Holdback>,
}

impl Impairments {
    /// None if `settings` has none.
    pub fn new(settings: &LinkSettings, seed: u64) -> Option<Box<Self>> {
        let policer = settings.police.map(Policer::new);
        let (duplicate, loss) = (settings.duplicate.get(), settings.loss_trace.clone());
        let holdback = Holdback::new(settings, seed);
        let random = Random::new(seed, "effects");
        (policer.is_some() || duplicate > 0.0 || loss.is_some() || holdback.is_some())
            .then(|| Box::new(Self { policer, duplicate, loss, random, holdback }))
    }

    pub fn admits(&mut self, packet: &Packet) -> bool {
        self.policer.as_mut().is_none_or(|policer| policer.admits(packet))
    }

    pub fn duplicates(&mut self) -> bool {
        self.random.chance(self.duplicate)
    }

    pub fn loses(&mut self, at: Time) -> bool {
        self.random.chance(self.loss.as_ref().map_or(0.0, |loss| loss.at(at).get()))
    }

    pub fn next_delivery(&self) -> Time {
        self.holdback.as_ref().map_or(Time::NEVER, Holdback::next_due)
    }
}
