//! What the page of a sweep opens with.

use fairshare_report::words::listed;
use fairshare_report::{Cell, Column, Table, Tally, findings};

use super::Grid;
use crate::sweep::manifest::point_name;

/// Several set-ups are compared point by point. For a lone one, the points are compared.
pub(super) fn findings(grid: &Grid) -> Vec<String> {
    let manifest = &grid.outcome.manifest;
    if manifest.digests.len() == 1 {
        return findings::findings(&grid.cells);
    } else if manifest.setups.len() == 1 {
        let cells = grid.places.iter().zip(&grid.cells).map(|((point, _), cell)| {
            let mut cell: Tally = cell.clone();
            cell.name = point_name(&manifest.vary, *point);
            cell
        });
        return findings::findings(&cells.collect::<Vec<_>>());
    }
    CONTESTS.iter().filter_map(|contest| contest.standings(grid).sentence(contest.claim)).collect()
}

/// A metric by which the set-ups are ranked at each point.
struct Contest {
    claim: &'static str,
    metric: &'static str,
    higher_wins: bool,
}

const CONTESTS: [Contest; 4] = [
    Contest { claim: "Sharing is fairest", metric: "fairness", higher_wins: true },
    Contest { claim: "The queue is shortest", metric: "queue_delay_mean_ms", higher_wins: false },
    Contest { claim: "The link is fullest", metric: "utilization", higher_wins: true },
    Contest {
        claim: "The median transfer is quickest",
        metric: "completion_p50_s",
        higher_wins: false,
    },
];

impl Contest {
    /// Over the points at which every set-up has a value.
    fn standings<'a>(&self, grid: &Grid<'a>) -> Standings<'a> {
        let manifest = &grid.outcome.manifest;
        let wins = manifest.setups.iter().map(|name| (name.as_str(), 0)).collect();
        let mut standings = Standings { wins, ties: 0 };
        for point in 0..manifest.digests.len() {
            let mean = |setup| Some(grid.cell(point, setup)?.estimate(self.metric)?.mean);
            let means: Option<Vec<f64>> = (0..manifest.setups.len()).map(mean).collect();
            match means.map(|means| self.sole_winner(&means)) {
                Some(Some(setup)) => standings.wins[setup].1 += 1,
                Some(None) => standings.ties += 1,
                None => {}
            }
        }
        standings
    }

    /// Means that agree to three significant digits tie.
    fn sole_winner(&self, means: &[f64]) -> Option<usize> {
        let better = if self.higher_wins { f64::max } else { f64::min };
        let best = means.iter().copied().reduce(better)?;
        let shown = |mean: f64| format!("{mean:.2e}");
        let mut leaders = (0..means.len()).filter(|&setup| shown(means[setup]) == shown(best));
        leaders.next().filter(|_| leaders.next().is_none())
    }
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

/// For each set-up, the least and the greatest of its means.
pub(super) fn ranges(grid: &Grid) -> Table {
    let measures: [(&str, usize, &str); 4] = [
        ("fairness", 3, "fairness"),
        ("utilisation", 3, "utilization"),
        ("mean queue delay (ms)", 1, "queue_delay_mean_ms"),
        ("reach", 2, "reach"),
    ];
    let row = |(setup, name): (usize, &String)| {
        let range = |(_, decimals, of): (&str, usize, &str)| {
            let cells = grid.places.iter().zip(&grid.cells).filter(|(place, _)| place.1 == setup);
            let means = cells.filter_map(|(_, cell)| Some(cell.estimate(of)?.mean));
            let ends = means.clone().reduce(f64::min).zip(means.reduce(f64::max));
            ends.map_or("-".into(), |(low, high)| format!("{low:.decimals$} to {high:.decimals$}"))
        };
        [name.clone()].into_iter().chain(measures.map(range)).map(Cell::from).collect()
    };
    let columns = measures.map(|(name, ..)| Column::number(name).under("range over the sweep"));
    Table {
        columns: [Column::text("set-up")].into_iter().chain(columns).collect(),
        rows: grid.outcome.manifest.setups.iter().enumerate().map(row).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn means_that_agree_to_three_digits_tie() {
        let [fairness, delay, ..] = &CONTESTS;
        assert_eq!(fairness.sole_winner(&[0.9, 0.9991, 0.9993]), None);
        assert_eq!(fairness.sole_winner(&[0.9, 0.9, 0.902]), Some(2));
        assert_eq!(delay.sole_winner(&[0.0, 0.0, 12.0]), None);
        assert_eq!(delay.sole_winner(&[30.0, 4.0, 30.0]), Some(1));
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
