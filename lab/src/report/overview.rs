//! The main table: one row for each set-up.

use super::words::{decimals_for, plain};
use super::{Cell, Column, Table};
use crate::measure::{Estimate, SetupOverview};
use crate::recording::{Period, Summary};

/// More periods than this get a table of their own, with a row for each.
const MOST_PERIOD_COLUMNS: usize = 5;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// From 0 to 1, and more is better.
    Score,
    /// From 0 to 1, and neither end is better.
    Part,
    /// Less is better.
    Time,
    Count,
}

struct Builder<'a> {
    setups: &'a [SetupOverview<'a>],
    table: Table,
}

impl<'a> Builder<'a> {
    fn new(setups: &'a [SetupOverview<'a>]) -> Self {
        let rows = setups.iter().map(|setup| vec![setup.name.into()]).collect();
        Self { setups, table: Table { columns: vec![Column::text("set-up")], rows } }
    }

    fn add(&mut self, group: &str, name: &str, kind: Kind, of: impl Fn(&Summary) -> Option<f64>) {
        self.table.columns.push(Column::number(name).under(group));
        for (row, cell) in self.table.rows.iter_mut().zip(cells(self.setups, kind, of)) {
            row.push(cell);
        }
    }
}

/// One measure of each set-up, with the best picked out.
fn cells(setups: &[SetupOverview], kind: Kind, of: impl Fn(&Summary) -> Option<f64>) -> Vec<Cell> {
    let estimates: Vec<Option<Estimate>> = setups.iter().map(|setup| setup.estimate(&of)).collect();
    let means = estimates.iter().flatten().map(|estimate| estimate.mean);
    let least_positive = means.clone().filter(|mean| *mean > 0.0).reduce(f64::min);
    let (decimals, best) = match kind {
        Kind::Score => (3, means.reduce(f64::max)),
        Kind::Part => (2, None),
        Kind::Time => (decimals_for(least_positive.unwrap_or(1.0)), means.reduce(f64::min)),
        Kind::Count => (0, None),
    };
    let mut cells: Vec<Cell> = estimates.iter().map(|e| Cell::estimate(*e, decimals)).collect();
    let best = best.map(|best| format!("{best:.decimals$}"));
    if cells.iter().any(|cell| Some(&cell.text) != best.as_ref()) {
        cells.iter_mut().for_each(|cell| cell.strong = Some(&cell.text) == best.as_ref());
    }
    cells
}

/// The periods of the longest run, as others may have been stopped. There are none if it was not
/// split, or if the runs were split in different ways.
fn periods<'a>(setups: &[SetupOverview<'a>]) -> &'a [Period] {
    let runs = || setups.iter().flat_map(|setup| &setup.runs);
    let longest = runs().max_by(|a, b| a.duration_s.total_cmp(&b.duration_s));
    let periods = longest.map(|run| &run.periods[..]).unwrap_or_default();
    let fits = |(a, b): (&Period, &Period)| a.from_s == b.from_s && a.to_s <= b.to_s;
    let is_common = runs().all(|run| run.periods.iter().zip(periods).all(fits));
    if periods.len() > 1 && is_common { periods } else { &[] }
}

pub(super) fn period_name(period: &Period) -> String {
    format!("{}-{}s", plain(period.from_s), plain(period.to_s))
}

pub(super) fn tables(setups: &[SetupOverview]) -> Vec<Table> {
    let (mut tables, periods) = (tables_by_setup(setups), periods(setups));
    tables.extend((periods.len() > MOST_PERIOD_COLUMNS).then(|| by_period(setups, periods)));
    tables
}

/// The tables that have a row for each set-up.
pub(super) fn tables_by_setup(setups: &[SetupOverview]) -> Vec<Table> {
    let periods = periods(setups);
    let mut builder = Builder::new(setups);
    if periods.is_empty() || periods.len() > MOST_PERIOD_COLUMNS {
        builder.add("", "fairness", Kind::Score, |run| run.fairness);
    } else {
        builder.add("fairness", "all", Kind::Score, |run| run.fairness);
        for (index, period) in periods.iter().enumerate() {
            let of = |run: &Summary| run.periods.get(index)?.fairness;
            builder.add("fairness", &period_name(period), Kind::Score, of);
        }
    }
    builder.add("", "utilisation", Kind::Score, |run| run.utilization);
    builder.add("queue (ms)", "mean", Kind::Time, |run| run.queue_delay_ms.mean);
    builder.add("queue (ms)", "p99", Kind::Time, |run| run.queue_delay_ms.p99);
    builder.add("", "reach", Kind::Part, |run| run.reach);
    builder.add("", "marks", Kind::Count, |run| Some(run.marks as f64));
    builder.add("", "drops", Kind::Count, |run| Some(run.drops as f64));

    let mut tables = vec![builder.table];
    let has_transfers = |setup: &SetupOverview| setup.runs[0].completion_s.is_some();
    tables.extend(setups.iter().any(has_transfers).then(|| completion(setups)));
    tables
}

fn by_period(setups: &[SetupOverview], periods: &[Period]) -> Table {
    let names = setups.iter().map(|setup| Column::number(setup.name).under("fairness"));
    let row = |(index, period): (usize, &Period)| {
        let cells = cells(setups, Kind::Score, |run| run.periods.get(index)?.fairness);
        [period_name(period).into()].into_iter().chain(cells).collect()
    };
    Table {
        columns: [Column::text("period")].into_iter().chain(names).collect(),
        rows: periods.iter().enumerate().map(row).collect(),
    }
}

fn completion(setups: &[SetupOverview]) -> Table {
    const TIME: &str = "completion time (s)";
    let mut builder = Builder::new(setups);
    builder.add(TIME, "mean", Kind::Time, |run| run.completion_s.as_ref()?.mean);
    builder.add(TIME, "median", Kind::Time, |run| run.completion_s.as_ref()?.p50);
    builder.add(TIME, "p95", Kind::Time, |run| run.completion_s.as_ref()?.p95);
    builder.add(TIME, "p99", Kind::Time, |run| run.completion_s.as_ref()?.p99);
    builder.add("transfers", "finished", Kind::Count, |run| {
        Some(run.completion_s.as_ref()?.finished as f64)
    });
    builder.add("transfers", "unfinished", Kind::Count, |run| {
        Some(run.completion_s.as_ref()?.unfinished as f64)
    });
    builder.table
}
