//! The table and the page of a sweep.

mod heat;
mod opening;
mod plots;

use anyhow::Result;
use fairshare_measure::expect::Verdict;
use fairshare_measure::results::Part;
use fairshare_report::{
    Cell, Chart, Column, Page, Table, Tally, Warnings, overview, parts, verdicts, warnings, words,
};

use crate::sweep::Outcome;
use crate::sweep::manifest::{point_name, values};

const MOST_TERMINAL_ROWS: usize = 60;
const MOST_PAGE_ROWS: usize = 600;
/// A longer table goes below the plots, and a table of ranges takes its place.
const MOST_OPENING_ROWS: usize = 8;
/// What the plots may take of a page's 5 MB.
const PLOT_BYTES: usize = 3_500_000;

/// The runs of each set-up at each point, taken together over the seeds.
pub struct Grid<'a> {
    outcome: &'a Outcome,
    /// The point and the set-up of each of `cells`, in rising order.
    places: Vec<(usize, usize)>,
    cells: Vec<Tally>,
    /// Those of the runs.
    warnings: Vec<String>,
    verdicts: Vec<Verdict>,
}

impl<'a> Grid<'a> {
    pub fn new(outcome: &'a Outcome) -> Result<Self> {
        let (mut places, mut cells) = (Vec::new(), Vec::<Tally>::new());
        let (mut warnings, mut label) = (Warnings::default(), String::new());
        for run in outcome.in_order() {
            let (place, entry) = run?;
            match cells.last_mut().filter(|_| places.last() == Some(&(place.point, place.setup))) {
                Some(cell) => cell.add(&entry.summary),
                None => {
                    places.push((place.point, place.setup));
                    cells.push(Tally::new(&entry.summary));
                    let point = point_name(&outcome.manifest.vary, place.point);
                    label = format!("{point} {}", entry.summary.name);
                }
            }
            warnings.add(label.trim_start(), &entry.summary.diagnostics);
        }
        Ok(Self {
            outcome,
            places,
            cells,
            warnings: warnings.lines(warnings::IN_CSV),
            verdicts: outcome.verdicts()?,
        })
    }

    fn cell(&self, point: usize, setup: usize) -> Option<&Tally> {
        self.places.binary_search(&(point, setup)).ok().map(|index| &self.cells[index])
    }

    pub(crate) fn most_periods(&self) -> usize {
        self.cells.iter().map(|cell| cell.periods.len()).max().unwrap_or_default()
    }

    /// The links, queues and groups of all cells, each once.
    pub(crate) fn parts(&self) -> Vec<Part> {
        let mut seen = std::collections::HashSet::new();
        self.cells
            .iter()
            .flat_map(|cell| &cell.parts)
            .filter(|part| seen.insert(*part))
            .cloned()
            .collect()
    }

    /// Tables of the first `most` cells, and a sentence if there are more.
    fn tables(&self, most: usize) -> (Vec<Table>, Option<String>) {
        let parts = self.cells.iter().map(|cell| cell.parts.len()).max().unwrap_or_default();
        // Each part of a cell takes a row too.
        let most = (most / (1 + parts.min(48) / 4)).max(1);
        let (vary, shown) = (&self.outcome.manifest.vary, self.cells.len().min(most));
        let by_setup = overview::tables_by_setup(&self.cells[..shown]).into_iter();
        let mut tables: Vec<(Table, Vec<usize>)> =
            by_setup.map(|table| (table, (0..shown).collect())).collect();
        tables.extend(parts::tables(&self.cells[..shown]));
        for (table, cells) in &mut tables {
            table.columns.splice(..0, vary.iter().map(|vary| Column::text(&vary.key)));
            for (row, cell) in table.rows.iter_mut().zip(cells) {
                let continues = row[0].text.is_empty();
                let values = values(vary, self.places[*cell].0).into_iter();
                row.splice(
                    ..0,
                    values.map(|value| if continues { Cell::default() } else { value.into() }),
                );
                // The best across points is no winner of a fair contest.
                row.iter_mut().for_each(|cell| cell.strong = false);
            }
        }
        let more = self.cells.len() - shown;
        (
            tables.into_iter().map(|(table, _)| table).collect(),
            (more > 0)
                .then(|| format!("{more} more rows are left out; results.csv has every run.")),
        )
    }
}

/// The results as text for a terminal, less the last line end.
pub fn table(grid: &Grid) -> String {
    let manifest = &grid.outcome.manifest;
    let heading =
        format!("{}: {}", manifest.scenario, words::provenance(&manifest.on, &grid.cells));
    let (tables, more) = grid.tables(MOST_TERMINAL_ROWS);
    let mut parts = vec![words::one_line(&heading)];
    parts.extend(tables.iter().map(Table::to_string).chain(more));
    parts.extend(verdicts::text(&grid.verdicts));
    parts.extend(warnings::text(&grid.warnings));
    parts.join("\n\n")
}

/// The text of `report.html`.
pub fn html(grid: &Grid) -> String {
    page(grid, PLOT_BYTES).html()
}

/// The page with no limit on its size, for its figures.
pub fn whole_page(grid: &Grid) -> Page {
    page(grid, usize::MAX)
}

/// `room` is the bytes that the plots may take.
fn page(grid: &Grid, room: usize) -> Page {
    let (outcome, manifest) = (grid.outcome, &grid.outcome.manifest);
    let keys: Vec<&str> = manifest.vary.iter().map(|vary| vary.key.as_str()).collect();
    let over = if keys.is_empty() { "seeds".into() } else { words::listed(&keys) };
    let subtitle =
        words::subtitle(&manifest.description, &words::provenance(&manifest.on, &grid.cells));
    let mut page = Page::new(format!("{}, over {over}", manifest.scenario), subtitle);
    page.made_by(&outcome.made_by())
        .list(opening::findings(grid))
        .warnings([outcome.warnings(), grid.warnings.clone()].concat());
    verdicts::add_to(&mut page, &grid.verdicts);

    let add_tables = |page: &mut Page| {
        let (tables, more) = grid.tables(MOST_PAGE_ROWS);
        tables.into_iter().fold(page, Page::table).text(more.unwrap_or_default());
    };
    if grid.cells.len() <= MOST_OPENING_ROWS {
        add_tables(&mut page);
        add_plots(page.text(words::measures(&grid.cells)), grid, room);
    } else {
        add_plots(page.table(opening::ranges(grid)).text(words::measures(&grid.cells)), grid, room);
        add_tables(page.heading("Table"));
    }
    if let Some((_, scenario)) = outcome.files.first() {
        page.code("The scenario in which the keys were varied", scenario);
    }
    page
}

/// Each measure over two keys or else against one, and folded away against each of the others. The
/// most important plots come first, and those that would make the page too large are left out.
fn add_plots(page: &mut Page, grid: &Grid, mut room: usize) {
    type Draw<'a> = &'a dyn Fn(&plots::Plotted) -> (Vec<Chart>, bool);
    let mut left_out = false;
    let mut fitting = |plotted: &[plots::Plotted], draw: Draw| -> Vec<Chart> {
        let mut charts = Vec::new();
        for (panels, all) in plotted.iter().map(draw) {
            let bytes: usize =
                panels.iter().map(|chart| chart.svg().len() + chart.csv().len()).sum();
            left_out |= !all || bytes > room;
            if let Some(left) = room.checked_sub(bytes) {
                room = left;
                charts.extend(panels);
            }
        }
        charts
    };
    let vary = &grid.outcome.manifest.vary;
    let keys: Vec<usize> = (0..vary.len()).filter(|&key| vary[key].values.len() > 1).collect();
    let main = |plotted: &plots::Plotted| match keys.len() {
        0 | 1 => plots::panels(grid, keys.first().copied(), plotted),
        _ => heat::maps(grid, &keys, plotted),
    };
    let sections = plots::sections(grid);
    let first: Vec<_> = sections.iter().map(|(_, plotted)| fitting(plotted, &main)).collect();
    for ((heading, plotted), charts) in sections.iter().zip(first) {
        if charts.is_empty() {
            continue;
        }
        page.heading(*heading).charts(charts);
        for &key in keys.iter().filter(|_| keys.len() > 1) {
            page.folded_charts(
                format!("The same as lines, against {}", vary[key].key),
                fitting(plotted, &|plotted| plots::panels(grid, Some(key), plotted)),
            );
        }
    }
    if left_out {
        page.text("Some plots are left out, to keep this page small; results.csv has every run.");
    }
}
