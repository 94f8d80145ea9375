//! Which flows an episode notifies.

use fairshare_units::{Duration, Fraction, InputError, Time, Value};

use super::DRAW_BITS;
use crate::queue::Arrival;
use crate::queue::fixed::to_fixed;
use crate::queue::hash::{SWITCH_SLOTS, salted_hash};

/// The packets that an episode marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::queue) enum Audience {
    /// Every packet.
    All,
    /// One packet of each flow.
    Once,
    /// The packets of the flows whose hash, salted for the episode, is below this.
    Fraction(u32),
    /// The packets of one flow, drawn in proportion to its rate.
    OneByRate,
    /// The packets of one flow, drawn uniformly.
    OneUniform,
}

impl Value for Audience {
    fn parse(text: &str) -> Result<Self, InputError> {
        let word = text.trim().to_lowercase().replace('_', "-");
        match word.as_str() {
            "all" => Ok(Self::All),
            "once" => Ok(Self::Once),
            "one-by-rate" => Ok(Self::OneByRate),
            "one-uniform" => Ok(Self::OneUniform),
            _ if word.starts_with(char::is_alphabetic) => Err(InputError::unknown(
                "audience",
                &word,
                ["all", "once", "one-by-rate", "one-uniform", "a fraction such as 0.5"],
            )),
            _ => Ok(Self::Fraction(to_fixed(word.parse::<Fraction>()?.get(), DRAW_BITS) as u32)),
        }
    }
}

/// The episode that last notified each flow.
///
/// Of two flows that share a slot, only the first is notified. The slot depends on the episode's
/// salt, so collisions differ in the next episode and no flow is missed for long.
#[derive(Debug, Default)]
pub(super) struct NotifiedFlows(Vec<u32>);

impl NotifiedFlows {
    /// Records that `episode` notifies the flow with the `salted` hash. Returns whether that is the
    /// first time.
    pub(super) fn insert(&mut self, salted: u32, episode: u32) -> bool {
        if self.0.is_empty() {
            self.0 = vec![0; SWITCH_SLOTS];
        }
        let slot = &mut self.0[salted as usize % SWITCH_SLOTS];
        std::mem::replace(slot, episode) != episode
    }
}

/// Samples one flow from the recent arrivals without keeping a list of flows: the lowest random key
/// wins.
///
/// A key for each packet samples by rate, and a key for each flow samples uniformly. Only the
/// current and the previous window count, so a flow that has stopped is soon forgotten.
#[derive(Debug)]
pub(super) struct FlowSampler {
    window: Duration,
    window_end: Time,
    salt: Option<u32>,
    /// The lowest key and its flow's hash, in the current window and the previous one.
    minima: [Option<(u32, u32)>; 2],
}

impl FlowSampler {
    pub(super) fn new(window: Duration) -> Self {
        Self { window, window_end: Time::ZERO, salt: None, minima: [None; 2] }
    }

    pub(super) fn record(&mut self, arrival: &Arrival, audience: Audience) {
        let (now, hash) = (arrival.packet.arrived, arrival.packet.hash);
        if now >= self.window_end {
            self.minima = [None, self.minima[0].filter(|_| now < self.window_end + self.window)];
            self.window_end = now + self.window;
        }
        let key = match audience {
            Audience::OneByRate => arrival.random,
            _ => salted_hash(hash, *self.salt.get_or_insert(arrival.random)),
        };
        if self.minima[0].is_none_or(|(lowest, _)| key < lowest) {
            self.minima[0] = Some((key, hash));
        }
    }

    /// Returns the chosen flow's hash, and starts afresh.
    pub(super) fn draw(&mut self) -> u32 {
        let chosen_flow = self.minima.into_iter().flatten().min();
        *self = Self::new(self.window);
        chosen_flow.map_or(0, |(_, hash)| hash)
    }
}
