//! Two MIMD flows as a birth-death chain (Altman, Avrachenkov and Prabhu).
//!
//! Growth and synchronous signals leave the ratio of the rates alone, so it is `(1 − b)^s` for a
//! integer `s`. A signal to the first flow alone raises `s` by one; to the second, lowers it.

use super::log_cut;

/// The chain in which an asynchronous signal picks a flow in proportion to its rate.
#[derive(Clone, Copy, Debug)]
pub struct Chain {
    /// The fraction by which a signal reduces cwnd, above 0 and below 1.
    pub b: f64,
    /// The fraction of signals that notify only one flow, above 0. The rest notify both.
    pub asynchronous: f64,
}

impl Chain {
    /// The state, not rounded, in which the first flow has `ratio` times the second's rate.
    pub fn state_of(self, ratio: f64) -> f64 {
        -libm::log(ratio) / log_cut(self.b)
    }

    /// The first flow's fraction of the total rate.
    pub fn share(self, state: i32) -> f64 {
        1.0 / (1.0 + libm::exp(f64::from(state) * log_cut(self.b)))
    }

    pub fn jain(self, state: i32) -> f64 {
        0.5 / (self.share(state).powi(2) + self.share(-state).powi(2))
    }

    /// The stationary distribution, over the states with a non-negligible probability.
    pub fn steady_state(self) -> Vec<(i32, f64)> {
        let cut = log_cut(self.b);
        let weight = |s: f64| libm::cosh(s * cut / 2.0) * libm::exp(-s * s * cut / 2.0);
        let total: f64 = self.states().map(|state| weight(state.into())).sum();
        self.states().map(|state| (state, weight(state.into()) / total)).collect()
    }

    /// The time average of Jain's index. A state lasts until growth has made up for the decrease
    /// that led to it, so states after a large decrease weigh more than in the stationary distribution.
    pub fn long_run_jain(self) -> f64 {
        let (mut time, mut sum) = (0.0, 0.0);
        for (state, probability) in self.steady_state() {
            let (first, second) = (self.share(state), self.share(-state));
            let moves = [
                (state + 1, self.asynchronous * first, first),
                (state - 1, self.asynchronous * second, second),
                (state, 1.0 - self.asynchronous, 1.0),
            ];
            for (next, move_probability, notified_fraction) in moves {
                let lasts = probability * move_probability * log_cut(self.b * notified_fraction);
                time += lasts;
                sum += lasts * self.jain(next);
            }
        }
        sum / time
    }

    /// The factor by which each signal reduces the remaining unfairness.
    pub fn second_eigenvalue(self) -> f64 {
        1.0 - self.asynchronous * (1.0 - (1.0 - self.b).sqrt())
    }

    /// The mean number of signals, of both kinds, from `state` until the rates are first equal.
    pub fn signals_to_fairness(self, state: i32) -> f64 {
        let distance = state.abs();
        // The mean time to come one state nearer. Far out, every signal does so.
        let (mut one_nearer, mut total) = (1.0, 0.0);
        for state in (1..=distance + self.reach()).rev() {
            one_nearer = (1.0 + self.share(state) * one_nearer) / self.share(-state);
            if state <= distance {
                total += one_nearer;
            }
        }
        total / self.asynchronous
    }

    /// States beyond this have a probability below 10^-17.
    fn reach(self) -> i32 {
        (80.0 / log_cut(self.b)).sqrt() as i32 + 2
    }

    fn states(self) -> std::ops::RangeInclusive<i32> {
        -self.reach()..=self.reach()
    }
}
