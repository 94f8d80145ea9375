//! Jain's index, fairness and convergence.

use fairshare_units::{Duration, Time};

use super::shares::{demand, max_bytes, max_min};
use super::{Naive, Span, mean};

#[derive(Clone, Copy, PartialEq)]
pub enum Score {
    Outage,
    Index(Option<f64>),
}

fn jain(values: &[f64]) -> Option<f64> {
    let (sum, squares): (f64, f64) = (values.iter().sum(), values.iter().map(|x| x * x).sum());
    (values.len() >= 2 && sum > 0.0).then(|| sum * sum / (values.len() as f64 * squares))
}

impl Naive<'_> {
    fn links_of(&self, flow: usize) -> impl Iterator<Item = usize> {
        self.plan.flows[flow].path.iter().chain(&*self.plan.flows[flow].back).copied()
    }

    /// The maximum number of these flows that were active at once.
    fn overlap(&self, counts: impl Fn(usize) -> bool) -> usize {
        let intervals = Vec::from_iter(
            self.flows()
                .filter(|&flow| counts(flow))
                .flat_map(|flow| self.active(flow, self.whole)),
        );
        let active_at =
            |time: Time| intervals.iter().filter(|span| super::within(time, **span)).count();
        intervals.iter().map(|(from, _)| active_at(*from)).max().unwrap_or_default()
    }

    pub fn jain(&self, span: Span, rate: impl Fn(usize) -> Option<f64>) -> Option<f64> {
        let is_down = |link: usize| max_bytes(self.plan, link, span.0, span.1) == 0.0;
        let (mut values, mut has_unresponsive) = (Vec::new(), false);
        for flow in self.flows() {
            let share = self.fair_share(flow, span).or(self.fair_share(flow, (Time::ZERO, span.1)));
            if let (Some(rate), Some(share)) = (rate(flow), share)
                && share > 0.0
                && share * 1.000001 / 8.0 < demand(self.plan, flow)
            {
                values.push(rate / share);
                has_unresponsive |= !self.is_responsive(flow);
            }
        }
        let overlapped = self.overlap(|flow| has_unresponsive || self.is_responsive(flow)) >= 2;
        jain(&values)
            .filter(|_| overlapped && !self.flows().all(|flow| self.links_of(flow).any(is_down)))
    }

    fn is_in_outage(&self, link: usize, (from, to): Span) -> bool {
        let capacity = &self.plan.links[link].settings.capacity;
        let tenth = |number: u64| from + (to - from) * number / 10;
        let down = (0..10).filter(|&n| capacity.bytes_between(tenth(n), tenth(n + 1)) == Some(0.0));
        let usual = capacity.nominal_rate().unwrap().bytes_per_sec() * (to - from).as_secs_f64();
        down.count() > 5 && capacity.bytes_between(from, to).unwrap() <= usual / 2.0
    }

    fn score(&self, slot: Span) -> Score {
        let sent =
            Vec::from_iter(self.flows().map(|flow| self.bytes_while_active(flow, slot) as f64));
        let (mut demands, mut candidates, mut in_outage) = (sent.clone(), Vec::new(), 0);
        for flow in self
            .flows()
            .filter(|&flow| demand(self.plan, flow) > 0.0 && self.is_active_throughout(flow, slot))
        {
            if self.links_of(flow).any(|link| self.is_in_outage(link, slot)) {
                in_outage += usize::from(self.is_responsive(flow));
            } else {
                demands[flow] = demand(self.plan, flow) * (slot.1 - slot.0).as_secs_f64();
                candidates.push(flow);
            }
        }
        let capacity =
            (0..self.plan.links.len()).map(|link| max_bytes(self.plan, link, slot.0, slot.1));
        let shares = max_min(self.plan, &demands, capacity.collect());
        candidates.retain(|&flow| shares[flow] * 1.000001 < demands[flow]);
        if candidates.len() < 2 && candidates.len() + in_outage >= 2 {
            return Score::Outage;
        }
        Score::Index(jain(&Vec::from_iter(
            candidates.iter().map(|&flow| sent[flow] / shares[flow]),
        )))
    }

    fn slots(&self, width: Duration) -> impl Iterator<Item = Span> {
        let edge = move |number: u64| Time::after(width * number);
        (0..self.plan.duration.as_nanos() / width.as_nanos())
            .map(move |slot| (edge(slot), edge(slot + 1)))
    }

    pub fn fairness(&self, (from, to): Span) -> Option<f64> {
        let slots = self.slots(self.plan.slot).filter(|(_, ends)| from < *ends && *ends <= to);
        mean(slots.filter_map(|slot| {
            if let Score::Index(index) = self.score(slot) { index } else { None }
        }))
    }

    /// The windows outside outages, each with whether it was fair.
    pub fn convergence_windows(&self) -> Vec<(Span, bool)> {
        let fair = |window: Span| match self.score(window) {
            Score::Outage => None,
            Score::Index(index) => Some((window, index >= Some(0.95))),
        };
        self.slots(self.longest_rtt() * 4).filter_map(fair).collect()
    }

    /// The start of the first five consecutive fair windows throughout which `flow` was active.
    pub fn converged(&self, flow: usize, windows: &[(Span, bool)]) -> Option<Time> {
        let start = self.plan.flows[flow].start;
        let row = windows
            .windows(5)
            .find(|row| row[0].0.0 >= start && row.iter().all(|(_, is_fair)| *is_fair))?;
        (self.is_responsive(flow) && self.is_active_throughout(flow, (start, row[4].0.1)))
            .then_some(row[0].0.0)
    }
}
