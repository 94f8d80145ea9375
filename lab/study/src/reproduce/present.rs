//! The findings as text, Markdown, JSON and a page.

use anyhow::Result;
use fairshare_measure::program::Program;
use fairshare_measure::results::{FORMAT, Folder, Kind, REPORT_FILE, SUMMARY_FILE};
use fairshare_report::{Cell, Column, Page, Table, figure};
use fairshare_units::InputError;

use super::claim::{Claim, Reading, Verdict};
use super::sources::{Exhibit, Setting};
use super::{Experiment, Findings, Study};

const HOW_TO_READ: &str = "A claim is stated by the paper, in the section given, or derived by \
    us. Our figures are means over the seeds, ± their 95% interval. A test looks at the mean, or \
    with \"surely\" at the whole interval. A claim is reproduced if it passes all its tests; \
    failing that, it has the same trend if it passes all those marked \"trend\". Those marked \
    \"cause\" test our reason for a difference. A verdict hangs on a guess if another guess, run \
    with at most 10 seeds, changes it.";
const SOURCES: &str = "Claims and settings are taken from the papers' text; we lack their plots. \
    Every run is simulated.";
/// How many of an experiment's charts make up its main figure.
const MAIN_CHARTS: usize = 4;
const TERMINAL_WIDTH: usize = 110;

impl Findings {
    fn numbered(&self) -> impl Iterator<Item = (usize, &Claim)> {
        (1..).zip(&self.claims)
    }

    fn introduction(&self) -> String {
        format!("{}. {} {} seeds.", self.experiment.source, self.experiment.setting, self.seeds)
    }

    /// Each reason for a difference once, with the numbers of the claims that it explains.
    fn reasons(&self) -> Vec<String> {
        let mut reasons: Vec<(&str, Vec<String>)> = Vec::new();
        for (number, claim) in self.numbered() {
            let Some(reason) = claim.reason() else { continue };
            let doubt = if claim.cause_holds() { "" } else { " (not borne out by these runs)" };
            let number = format!("{number}{doubt}");
            match reasons.iter_mut().find(|(known, _)| *known == reason) {
                Some((_, numbers)) => numbers.push(number),
                None => reasons.push((reason, vec![number])),
            }
        }
        let sentence =
            |(reason, numbers): (&str, Vec<String>)| format!("On {}: {reason}", numbers.join(", "));
        reasons.into_iter().map(sentence).collect()
    }

    /// The lists that follow the claims, each with its heading.
    fn notes(&self) -> impl Iterator<Item = (&'static str, Vec<String>)> {
        let lists = [
            ("Where we differ", self.reasons()),
            ("Settings", self.settings.iter().map(Setting::line).collect()),
            ("The paper's figures and tables", self.exhibits.iter().map(Exhibit::line).collect()),
        ];
        lists.into_iter().filter(|(_, items)| !items.is_empty())
    }

    fn notes_as_text(&self) -> impl Iterator<Item = String> {
        self.notes().filter_map(|(name, items)| Some(format!("{name}:\n\n{}", list("- ", &items)?)))
    }

    /// A row for each reading; the first of a claim's rows also holds the claim.
    fn table(&self) -> Table {
        let mut rows = Vec::new();
        for (number, claim) in self.numbered() {
            let verdict = claim.verdict();
            let mut head = [
                format!("{number}. {}", title(claim)).into(),
                Cell { strong: verdict == Verdict::Reproduced, ..verdict.words().into() },
                claim.paper.clone().unwrap_or_default().into(),
            ];
            let readings = claim.readings().map(|it| [it.measure.clone(), it.ours(), it.tests()]);
            let guesses = claim.guesses.iter().map(|(guess, other)| {
                [format!("with {guess}"), other.verdict().words().into(), figures(other)]
            });
            for ours in readings.chain(guesses) {
                rows.push(
                    std::mem::take(&mut head).into_iter().chain(ours.map(Cell::from)).collect(),
                );
            }
        }
        let column =
            |name| Column { numeric: matches!(name, "Verdict" | "Ours"), ..Column::text(name) };
        let columns = ["Claim", "Verdict", "Paper", "Measure", "Ours", "Test"].map(column);
        Table { columns: columns.into(), rows }
    }
}

/// How many of each experiment's stated and derived claims got each verdict.
fn tally(all: &[Findings]) -> Table {
    let mut columns = vec![Column::text("experiment"), Column::text("claims")];
    columns.extend(Verdict::ALL.map(|verdict| Column::number(verdict.words())));
    columns.push(Column::number("hang on a guess"));
    let row = |findings: &Findings, origin: &str| {
        let claims = || findings.claims.iter().filter(|claim| claim.origin() == origin);
        claims().next()?;
        let counts =
            Verdict::ALL.map(|verdict| claims().filter(|it| it.verdict() == verdict).count());
        let counts =
            counts.into_iter().chain([claims().filter(|it| it.hangs_on_a_guess()).count()]);
        let names = [findings.experiment.name.into(), origin.into()];
        Some(names.into_iter().chain(counts.map(|count| count.to_string().into())).collect())
    };
    let rows = ["stated", "derived"]
        .into_iter()
        .flat_map(|origin| all.iter().filter_map(move |findings| row(findings, origin)));
    Table { columns, rows: rows.collect() }
}

fn title(claim: &Claim) -> String {
    let origin = claim.section.map_or("derived".into(), |section| format!("section {section}"));
    format!("{} ({origin})", claim.statement)
}

/// The figures that decide a claim, in the order of its tests.
fn figures(claim: &Claim) -> String {
    claim.deciding().map(Reading::ours).collect::<Vec<_>>().join(", ")
}

fn guess_lines(claim: &Claim) -> impl Iterator<Item = String> {
    let line = |(guess, other): &(&str, Claim)| {
        format!("with {guess}: {} ({})", other.verdict().words(), figures(other))
    };
    claim.guesses.iter().map(line)
}

fn reading_line(reading: &Reading, emphasis: &str) -> String {
    let tests = reading.tests();
    let test = if tests.is_empty() { tests } else { format!(" ({tests})") };
    format!("{}: {emphasis}{}{emphasis}{test}", reading.measure, reading.ours())
}

/// `text` in lines that fit a terminal. The first begins with `lead`, and the rest as far in.
fn wrap(lead: &str, text: &str) -> String {
    let indent = lead.chars().count();
    let (mut wrapped, mut column) = (lead.to_string(), indent);
    for word in text.split_whitespace() {
        let width = word.chars().count();
        if column > indent && column + 1 + width > TERMINAL_WIDTH {
            wrapped += &format!("\n{:indent$}", "");
            column = indent;
        }
        let space = if column > indent { " " } else { "" };
        wrapped += &format!("{space}{word}");
        column += space.len() + width;
    }
    wrapped
}

fn list(lead: &str, items: &[String]) -> Option<String> {
    let items: Vec<_> = items.iter().map(|item| wrap(lead, item)).collect();
    (!items.is_empty()).then(|| items.join("\n"))
}

pub fn text(study: &Study) -> String {
    let all = &study.found;
    let mut blocks = Vec::new();
    for findings in all {
        blocks.push(wrap(&format!("{}: ", findings.experiment.name), &findings.introduction()));
        for (number, claim) in findings.numbered() {
            let lead = format!("{number:>2}. {:<16}", claim.verdict().words());
            let line = |label: &str, text: &str| wrap(&format!("{label:>18}  "), text);
            let mut lines = vec![wrap(&lead, &title(claim))];
            lines.extend(claim.paper.iter().map(|figure| line("paper", figure)));
            lines.extend(claim.readings().map(|ours| line("ours", &reading_line(ours, ""))));
            lines.extend(guess_lines(claim).map(|guess| line("guess", &guess)));
            blocks.push(lines.join("\n"));
        }
        blocks.extend(findings.notes_as_text());
        blocks.extend(list("warning: ", &findings.warnings));
    }
    blocks.extend([wrap("", &format!("{HOW_TO_READ} {SOURCES}")), tally(all).to_string()]);
    blocks.extend(list("warning: ", &study.warnings()));
    blocks.join("\n\n")
}

fn markdown_table(headings: Vec<String>, rows: impl Iterator<Item = Vec<String>>) -> String {
    let rule = vec!["---".into(); headings.len()];
    let lines =
        [headings, rule].into_iter().chain(rows).map(|row| format!("| {} |", row.join(" | ")));
    lines.collect::<Vec<_>>().join("\n")
}

pub fn markdown(study: &Study) -> String {
    let all = &study.found;
    let Table { columns, rows } = tally(all);
    let mut blocks = vec![
        "## Verdicts".into(),
        wrap("", HOW_TO_READ),
        markdown_table(
            columns.into_iter().map(|column| column.name).collect(),
            rows.into_iter().map(|row| row.into_iter().map(|cell| cell.text).collect()),
        ),
    ];
    blocks.extend(list("- ", &study.warnings()));
    for findings in all {
        let rows = findings.numbered().map(|(number, claim)| {
            let ours: Vec<_> = claim
                .readings()
                .map(|ours| reading_line(ours, "**"))
                .chain(guess_lines(claim))
                .collect();
            vec![
                format!("{number}. {}", title(claim)),
                claim.paper.clone().unwrap_or_default(),
                ours.join("<br>"),
                claim.verdict().words().into(),
            ]
        });
        let headings = ["claim", "paper", "ours (test: passed?)", "verdict"].map(String::from);
        blocks.push(format!("## {}", findings.experiment.name));
        blocks.push(wrap("", &findings.introduction()));
        blocks.push(markdown_table(headings.into(), rows));
        blocks.extend(findings.notes_as_text());
        let warnings = list("- ", &findings.warnings);
        blocks.extend(warnings.map(|list| format!("Warnings of its runs:\n\n{list}")));
    }
    blocks.join("\n\n")
}

pub fn json(study: &Study) -> String {
    let file = serde_json::json!({
        "format": FORMAT,
        "kind": Kind::Reproduction,
        "made_by": [Program::running()],
        "on": "sim",
        "experiments": study.found,
        "missing_experiments": study.unfinished.iter().map(|(name, _)| name).collect::<Vec<_>>(),
        "warnings": study.warnings(),
    });
    format!("{file:#}")
}

fn page(study: &Study) -> Page {
    let (all, mut page) = (&study.found, Page::new("The published experiments", SOURCES));
    page.warnings(study.warnings()).text(HOW_TO_READ);
    page.table(tally(all));
    for findings in all {
        page.heading(findings.experiment.name);
        page.text(findings.introduction());
        page.charts(findings.charts.clone());
        page.table(findings.table());
        for (heading, items) in findings.notes() {
            page.subheading(heading).list(items);
        }
        if !findings.warnings.is_empty() {
            page.subheading("Warnings of its runs").warnings(findings.warnings.clone());
        }
        page.code("The commands that make these runs", findings.commands.join("\n"));
    }
    page
}

fn figure_file(experiment: &str) -> String {
    format!("{experiment}.svg")
}

/// Refuses a folder in which a figure of `experiments` would replace a file of the user's.
pub fn check_room(experiments: &[&Experiment], folder: &Folder) -> Result<(), InputError> {
    let manifest = folder.manifest()?;
    let mut names = experiments.iter().map(|experiment| figure_file(experiment.name));
    names.try_for_each(|name| manifest.check_replaceable(&name))
}

/// Writes the claims as JSON, the report, and each experiment's main figure as `NAME.svg`.
pub fn write(study: &Study, folder: &Folder) -> Result<()> {
    folder.remove_results(|name| name == SUMMARY_FILE)?;
    folder.write_file(SUMMARY_FILE, json(study) + "\n")?;
    folder.write_scenario(&[])?;
    folder.write_versions(&[Program::running()])?;
    folder.write_file(REPORT_FILE, page(study).html())?;
    study.found.iter().try_for_each(|Findings { experiment, charts, .. }| {
        let main = &charts[..charts.len().min(MAIN_CHARTS)];
        folder.write_file(&figure_file(experiment.name), figure(main, 2))
    })
}
