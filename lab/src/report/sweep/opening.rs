//! What the page of a sweep opens with.

use super::Grid;
use crate::measure::SetupOverview;
use crate::recording::Summary;
use crate::report::words::listed;
use crate::report::{Cell, Column, Table, findings};
use crate::sweep::manifest::point_name;

type Measure = fn(&Summary) -> Option<f64>;

/// Several set-ups are compared point by point. For a lone one, the points are compared.
pub(super) fn findings(grid: &Grid) -> Vec<String> {
    let manifest = &grid.outcome.manifest;
    if manifest.digests.len() == 1 {
        return findings::findings(&grid.cells);
    } else if manifest.setups.len() == 1 {
        let names: Vec<String> =
            grid.places.iter().map(|(point, _)| point_name(&manifest.vary, *point)).collect();
        let renamed = names.iter().zip(&grid.cells);
        let cells = renamed.map(|(name, cell)| SetupOverview { name, runs: cell.runs.clone() });
        return findings::findings(&cells.collect::<Vec<_>>());
    }
    let contests: [(&str, Measure); 4] = [
        ("Sharing is fairest", |run| run.fairness),
        ("The queue is shortest", |run| Some(-run.queue_delay_ms.mean?)),
        ("The link is fullest", |run| run.utilization),
        ("The median transfer is quickest", |run| Some(-run.completion_s.as_ref()?.p50?)),
    ];
    let sentence = |(claim, of)| Some(format!("{claim} {}.", leaders(grid, of)?));
    contests.into_iter().filter_map(sentence).collect()
}

/// The set-ups that have the greatest mean at some point, and at how many; those with most first.
fn leaders(grid: &Grid, of: Measure) -> Option<String> {
    let manifest = &grid.outcome.manifest;
    let mut wins: Vec<(&String, usize)> = manifest.setups.iter().map(|name| (name, 0)).collect();
    let mut contests = 0;
    for point in 0..manifest.digests.len() {
        let mean = |setup| Some(grid.cell(point, setup)?.estimate(of)?.mean);
        let Some(means) = (0..wins.len()).map(mean).collect::<Option<Vec<f64>>>() else { continue };
        let best = means.iter().copied().fold(f64::MIN, f64::max);
        wins.iter_mut().zip(means).for_each(|((_, wins), mean)| *wins += usize::from(mean == best));
        contests += 1;
    }
    wins.retain(|(_, wins)| *wins > 0);
    wins.sort_by_key(|(_, wins)| std::cmp::Reverse(*wins));
    let mut parts: Vec<String> =
        wins.iter().take(3).map(|(name, wins)| format!("with {name} at {wins}")).collect();
    *parts.first_mut()? += &format!(" of the {contests} points");
    Some(listed(&parts))
}

/// For each set-up, the least and the greatest of its means.
pub(super) fn ranges(grid: &Grid) -> Table {
    let measures: [(&str, usize, Measure); 4] = [
        ("fairness", 3, |run| run.fairness),
        ("utilisation", 3, |run| run.utilization),
        ("mean queue delay (ms)", 1, |run| run.queue_delay_ms.mean),
        ("reach", 2, |run| run.reach),
    ];
    let row = |(setup, name): (usize, &String)| {
        let range = |(_, decimals, of): (&str, usize, Measure)| {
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
