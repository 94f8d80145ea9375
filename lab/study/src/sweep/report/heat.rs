//! A measure over two keys that were varied.

use fairshare_report::{Axis, Chart};

use super::plots::{MOST_PANELS, Plotted, y_axis};
use crate::sweep::grid::Grid;
use crate::sweep::index::choices;
use crate::sweep::vary::Vary;

/// Heat maps of one measure over the first two of `keys`, on one scale: one for each set-up and each
/// value of the other keys. Also says whether those are all.
pub(super) fn maps(grid: &Grid, keys: &[usize], plotted: &Plotted) -> (Vec<Chart>, bool) {
    let (vary, setups) = (&grid.results.index.vary, &grid.results.index.setups);
    let estimates = plotted.estimates(grid);
    let (&[across, up, ref others @ ..], Some((measure, unit))) =
        (keys, y_axis(plotted, &estimates))
    else {
        return (Vec::new(), true);
    };
    // Categories run down an upright axis, and here the values must rise.
    let (columns, rows) =
        (rising(&vary[across]), Vec::from_iter(rising(&vary[up]).into_iter().rev()));
    let place = |order: &[usize], choice| order.iter().take_while(|it| **it != choice).count();

    let mut panels = std::collections::BTreeMap::<_, Vec<_>>::new();
    for (&(point, setup), estimate) in grid.places.iter().zip(estimates) {
        let Some(estimate) = estimate else { continue };
        let choices = choices(vary, point);
        let cell =
            (place(&columns, choices[across]), place(&rows, choices[up]), estimate.over(unit));
        let panel = (Vec::from_iter(others.iter().map(|&key| choices[key])), setup);
        panels.entry(panel).or_default().push(cell);
    }
    let axis = |key: &Vary, order: &[usize]| {
        Axis::new(&key.key).categories(order.iter().map(|&it| key.values[it].clone()).collect())
    };
    let all = panels.len() <= MOST_PANELS;
    let charts = panels.into_iter().take(MOST_PANELS).map(|((choices, setup), cells)| {
        let settings = others
            .iter()
            .zip(choices)
            .map(|(&key, choice)| format!(" {}={}", vary[key].key, vary[key].values[choice]));
        let title = plotted.title(&(setups[setup].clone() + &settings.collect::<String>()));
        let axes = (axis(&vary[across], &columns), axis(&vary[up], &rows));
        Chart::heat_map(title, axes, measure.clone(), cells)
    });
    (charts.collect(), all)
}

/// The indices of a key's values: from the least if they are numbers, or else as given.
fn rising(vary: &Vary) -> Vec<usize> {
    let mut order: Vec<usize> = (0..vary.values.len()).collect();
    if let Some((_, numbers)) = vary.numbers() {
        order.sort_by(|&a, &b| numbers[a].total_cmp(&numbers[b]));
    }
    order
}
