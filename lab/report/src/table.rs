//! A table that can be shown in a terminal or on a page.

use std::fmt;

use fairshare_measure::Estimate;

use super::words::{one_line, wrap};

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub columns: Vec<Column>,
    pub rows: Vec<Vec<Cell>>,
}

#[derive(Clone, Debug, Default)]
pub struct Column {
    /// A heading above `name`, which neighbours may share.
    pub group: String,
    pub name: String,
    /// Numbers are set to the right.
    pub numeric: bool,
    /// The width at which a terminal wraps its cells, if it does.
    pub wrap_at: Option<usize>,
}

impl Column {
    pub fn text(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    pub fn number(name: impl Into<String>) -> Self {
        Self { numeric: true, ..Self::text(name) }
    }

    #[must_use]
    pub fn wrapped(self, width: usize) -> Self {
        Self { wrap_at: Some(width), ..self }
    }

    #[must_use]
    pub fn under(self, group: impl Into<String>) -> Self {
        Self { group: group.into(), ..self }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Cell {
    pub text: String,
    /// Smaller text below, such as `±0.01`.
    pub detail: String,
    /// Whether a page should make it stand out.
    pub strong: bool,
    /// For a verdict: how a page colours it.
    pub tone: Option<Tone>,
}

#[derive(Clone, Copy, Debug)]
pub enum Tone {
    Good,
    Doubtful,
    Bad,
    Muted,
}

impl Tone {
    pub(crate) fn class(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Doubtful => "doubtful",
            Self::Bad => "bad",
            Self::Muted => "muted",
        }
    }
}

impl Cell {
    /// A mean with its confidence interval; a dash if there is no value.
    pub fn estimate(estimate: Option<Estimate>, decimals: usize) -> Self {
        let Some(Estimate { mean, ci95, .. }) = estimate else { return "-".into() };
        let detail = ci95.map(|half| format!("±{half:.decimals$}")).unwrap_or_default();
        Self { text: format!("{mean:.decimals$}"), detail, ..Self::default() }
    }
}

impl<T: Into<String>> From<T> for Cell {
    fn from(text: T) -> Self {
        Self { text: text.into(), ..Self::default() }
    }
}

const GAP: usize = 2;

fn width(text: &str) -> usize {
    text.chars().count()
}

impl Table {
    pub fn new(columns: impl IntoIterator<Item = Column>) -> Self {
        Self { columns: columns.into_iter().collect(), rows: Vec::new() }
    }

    /// Adds a cell to each row.
    pub fn add_column(&mut self, column: Column, cells: Vec<Cell>) {
        self.columns.push(column);
        self.rows.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell));
    }

    pub(crate) fn markdown(&self) -> String {
        let line = |cells: Vec<String>| {
            let cells =
                Vec::from_iter(cells.iter().map(|text| one_line(text.trim()).replace('|', "\\|")));
            format!("| {} |", cells.join(" | "))
        };
        let headings =
            self.columns.iter().map(|column| format!("{} {}", column.group, column.name));
        let mut lines =
            vec![line(headings.collect()), line(vec!["---".into(); self.columns.len()])];
        for row in &self.rows {
            lines.push(line(
                row.iter().map(|cell| format!("{} {}", cell.text, cell.detail)).collect(),
            ));
        }
        lines.join("\n")
    }

    /// Each upper heading, with the number of columns under it; nothing if no column has one.
    pub(crate) fn groups(&self) -> Vec<(&str, usize)> {
        if self.columns.iter().all(|column| column.group.is_empty()) {
            return Vec::new();
        }
        let groups = self.columns.chunk_by(|a, b| a.group == b.group);
        groups.map(|columns| (columns[0].group.as_str(), columns.len())).collect()
    }

    /// The headings and cells, line by line. Details get a line of their own, to keep it narrow.
    fn lines(&self) -> Vec<Vec<String>> {
        let mut lines = vec![self.columns.iter().map(|column| one_line(&column.name)).collect()];
        for row in &self.rows {
            let wrapped =
                row.iter().zip(&self.columns).map(|(cell, column)| match column.wrap_at {
                    Some(width) => wrap(&cell.text, width),
                    None => vec![one_line(&cell.text)],
                });
            let wrapped = Vec::from_iter(wrapped);
            for line in 0..wrapped.iter().map(Vec::len).max().unwrap_or_default() {
                lines.push(
                    wrapped
                        .iter()
                        .map(|cell| cell.get(line).cloned().unwrap_or_default())
                        .collect(),
                );
            }
            if row.iter().any(|cell| !cell.detail.is_empty()) {
                lines.push(row.iter().map(|cell| one_line(&cell.detail)).collect());
            }
        }
        lines
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = self.lines();
        let widest =
            |index: usize| lines.iter().filter_map(|line| Some(width(line.get(index)?))).max();
        let mut widths: Vec<usize> = (0..self.columns.len()).filter_map(widest).collect();

        let mut out = Vec::new();
        let (mut upper, mut first) = (String::new(), 0);
        for (group, count) in self.groups() {
            let room = widths[first..first + count].iter().sum::<usize>() + GAP * (count - 1);
            widths[first] += width(group).saturating_sub(room);
            let padded = format!(" {group} ");
            upper += &match count > 1 && !group.is_empty() && width(&padded) < room {
                true => format!("{padded:-^room$}{:GAP$}", ""),
                false => format!("{group:>room$}{:GAP$}", ""),
            };
            first += count;
        }
        if !upper.is_empty() {
            out.push(upper.trim_end().to_string());
        }
        for line in &lines {
            let mut text = String::new();
            for ((cell, column), &width) in line.iter().zip(&self.columns).zip(&widths) {
                let padding = " ".repeat(width - self::width(cell));
                let (left, right) =
                    if column.numeric { (&padding, cell) } else { (cell, &padding) };
                text += &format!("{left}{right}{:GAP$}", "");
            }
            out.push(text.trim_end().to_string());
        }
        f.write_str(&out.join("\n"))
    }
}
