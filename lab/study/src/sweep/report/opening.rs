//! The findings and the table of ranges that open a sweep's report.

use fairshare_measure::metric::{Better, Metric};
use fairshare_report::findings::{self, headline_metrics};
use fairshare_report::words::{listed, metric_name};
use fairshare_report::{Cell, Column, Scale, Table};

use crate::sweep::grid::Grid;
use crate::sweep::index::point_name;

/// Compares the set-ups point by point or, if there is only one, compares the points.
pub(super) fn findings(grid: &Grid) -> Vec<String> {
    let index = &grid.results.index;
    if index.digests.len() == 1 {
        return findings::findings(&grid.cells);
    } else if index.setups.len() == 1 {
        let mut cells = grid.cells.clone();
        for (cell, (point, _)) in cells.iter_mut().zip(&grid.places) {
            cell.name = point_name(&index.vary, *point);
        }
        return findings::findings(&cells);
    }
    let sentence = |metric: &Metric| {
        let end = match metric.better {
            Better::Higher => "highest",
            Better::Lower => "lowest",
            Better::Neither => return None,
        };
        standings(grid, metric)
            .sentence(&format!("{} is {end}", metric_name(metric, grid.is_network())))
    };
    headline_metrics().filter_map(sentence).collect()
}

/// Counts wins over the points at which every set-up has a value.
fn standings<'a>(grid: &'a Grid, metric: &Metric) -> Standings<'a> {
    let index = &grid.results.index;
    let wins = index.setups.iter().map(|name| (name.as_str(), 0)).collect();
    let mut standings = Standings { wins, ties: 0 };
    for point in 0..index.digests.len() {
        let mean = |setup| Some(grid.cell(point, setup)?.mean(metric)?.mean);
        let means: Option<Vec<f64>> = (0..index.setups.len()).map(mean).collect();
        match means.map(|means| sole_winner(&means, metric.better)) {
            Some(Some(setup)) => standings.wins[setup].1 += 1,
            Some(None) => standings.ties += 1,
            None => {}
        }
    }
    standings
}

/// Means that agree to three significant digits tie.
fn sole_winner(means: &[f64], better: Better) -> Option<usize> {
    let best =
        means.iter().copied().reduce(if better == Better::Higher { f64::max } else { f64::min })?;
    let shown = |mean: f64| format!("{mean:.2e}");
    let mut leaders = (0..means.len()).filter(|&setup| shown(means[setup]) == shown(best));
    leaders.next().filter(|_| leaders.next().is_none())
}

/// Each point counts once: as a win for one set-up, or as a tie.
struct Standings<'a> {
    wins: Vec<(&'a str, usize)>,
    ties: usize,
}

impl Standings<'_> {
    fn sentence(self, claim: &str) -> Option<String> {
        const MAX_NAMED: usize = 3;
        let Self { mut wins, ties } = self;
        wins.retain(|(_, count)| *count > 0);
        wins.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        let total = |wins: &[(&str, usize)]| wins.iter().map(|(_, count)| count).sum::<usize>();
        let (named, others) = wins.split_at(wins.len().min(MAX_NAMED));
        let mut parts: Vec<_> =
            named.iter().map(|(name, count)| format!("with {name} at {count}")).collect();
        let Some(first) = parts.first_mut() else {
            let sentence = format!("{claim} with no one set-up: the best tie at every point.");
            return (ties > 0).then_some(sentence);
        };
        *first += &format!(" of the {} points", total(&wins) + ties);
        if !others.is_empty() {
            parts.push(format!("with another set-up at {}", total(others)));
        }
        let tied = if ties > 0 { format!("; the best tie at {ties}") } else { String::new() };
        Some(format!("{claim} {}{tied}.", listed(&parts)))
    }
}

/// For each set-up, the minimum and the maximum of its means.
pub(super) fn ranges(grid: &Grid) -> Table {
    let setups = &grid.results.index.setups;
    let mut table = Table::new([Column::text("set-up")]);
    table.rows.extend(setups.iter().map(|name| vec![name.into()]));
    for metric in headline_metrics() {
        let means = Vec::from_iter(grid.cells.iter().map(|cell| cell.mean(metric)));
        let scale = Scale::new(metric.unit, &means);
        let range = |setup: usize| -> Cell {
            let own = grid.places.iter().zip(&means).filter(|(place, _)| place.1 == setup);
            let own = own.filter_map(|(_, mean)| Some(mean.as_ref()?.mean));
            match own.clone().reduce(f64::min).zip(own.reduce(f64::max)) {
                Some((min, max)) => {
                    format!("{} to {}", scale.number(min), scale.number(max)).into()
                }
                None => "-".into(),
            }
        };
        if means.iter().any(Option::is_some) {
            let column = Column::number(scale.label(metric.label)).under("range over the sweep");
            table.add_column(column, (0..setups.len()).map(range).collect());
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn means_that_agree_to_three_digits_tie() {
        assert_eq!(sole_winner(&[0.9, 0.9991, 0.9993], Better::Higher), None);
        assert_eq!(sole_winner(&[0.9, 0.9, 0.902], Better::Higher), Some(2));
        assert_eq!(sole_winner(&[0.0, 0.0, 12.0], Better::Lower), None);
        assert_eq!(sole_winner(&[30.0, 4.0, 30.0], Better::Lower), Some(1));
    }

    #[test]
    fn wins_and_ties_add_up_to_the_points() {
        let sentence = |counts: [usize; 5], ties| {
            let wins = ["a", "b", "c", "d", "e"].into_iter().zip(counts).collect();
            Standings { wins, ties }.sentence("Best")
        };
        assert_eq!(
            sentence([2, 7, 0, 1, 3], 4).unwrap(),
            "Best with b at 7 of the 17 points, with e at 3, with a at 2 and with another set-up \
             at 1; the best tie at 4."
        );
        assert_eq!(sentence([0, 6, 0, 0, 0], 0).unwrap(), "Best with b at 6 of the 6 points.");
        assert!(sentence([0; 5], 6).unwrap().ends_with("the best tie at every point."));
        assert_eq!(sentence([0; 5], 0), None);
    }
}
