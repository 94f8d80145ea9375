//! An evaluation as text and as JSON, and the words that its page shares with them.

use fairshare_measure::Bound;
use fairshare_measure::program::Program;
use fairshare_measure::results::{FORMAT, FileKind, listed};
use fairshare_report::words::with_unit;
use fairshare_report::{Cell, Column, Page, Table, Tone};
use fairshare_units::{Code, Diagnostic};
use serde_json::{Value, json};

use super::battery::{Basis, Check, Role};
use super::harm::Harm;
use super::senders::FULL_LOAD;
use super::verdict::{Case, Finding, Reading, Verdict};
use super::{Evaluation, warnings};

pub(super) const IN_DOUBT: &str = "* The runs behind it gave warnings, or some are missing. Such a \
    check never passes: it warns even if its figure is within the limits.";

impl Verdict {
    pub(super) fn cell(self) -> Cell {
        let tone = match self {
            Self::Fail => Tone::Bad,
            Self::Warn => Tone::Doubtful,
            Self::NotMeasured => Tone::Muted,
            Self::Pass => Tone::Good,
        };
        Cell { tone: Some(tone), ..self.words().into() }
    }
}

impl Finding<'_> {
    pub(super) fn verdict_cell(&self) -> Cell {
        let mut cell = self.verdict.cell();
        cell.text += if self.doubts.is_empty() { "" } else { " *" };
        cell
    }
}

impl Check {
    /// The unit and the decimals of what the limits apply to.
    pub(super) fn judged_unit(&self) -> (&'static str, usize) {
        if self.basis.is_ratio() { ("×", 2) } else { self.read_unit() }
    }

    pub(super) fn read_unit(&self) -> (&'static str, usize) {
        (self.figure.unit, self.figure.decimals)
    }
}

pub(super) fn cell(reading: &Reading, (unit, decimals): (&str, usize)) -> Cell {
    let cell = Cell::estimate(reading.as_ref().ok().copied(), decimals);
    if reading.is_ok() { Cell { text: with_unit(&cell.text, unit), ..cell } } else { cell }
}

fn mean(reading: &Reading) -> Option<f64> {
    Some(reading.as_ref().ok()?.mean)
}

fn interval(reading: &Reading) -> Option<f64> {
    reading.as_ref().ok()?.ci95
}

impl Evaluation {
    /// What tables and plots call the subject.
    pub fn name(&self) -> String {
        self.options.name.clone().unwrap_or_else(|| self.subject.name())
    }

    /// The command that repeats it.
    pub(super) fn command(&self) -> String {
        format!(
            "fairshare evaluate {}",
            [self.subject.flags(), self.options.flags()].concat().join(" ")
        )
    }

    pub(super) fn provenance(&self) -> String {
        let place = if self.options.is_live() { "live, on real packets" } else { "simulated" };
        let form = if self.options.is_quick { "the quick form, " } else { "" };
        let seeds = match self.options.seed_count() {
            1 => "one run of each trial".into(),
            seeds => format!("means of {seeds} seeds"),
        };
        format!("{place}, at {}/s; {form}{seeds}", self.options.link_rate())
    }

    pub(super) fn measure(&self, check: &Check) -> String {
        let against = match (check.basis, self.subject.is_queue()) {
            (Basis::Due, _) => return "the victim's throughput, over its due".into(),
            (Basis::Ratio, true) => ", over that behind DropTail",
            (Basis::Ratio, false) => ", over that with Cubic",
            _ => "",
        };
        format!("{}{against}", check.figure.measure)
    }

    /// How many checks got each verdict.
    pub(super) fn tally(findings: &[Finding]) -> String {
        let count = |verdict: Verdict| {
            let count = findings.iter().filter(|it| it.verdict == verdict).count();
            let doubts = match findings.iter().filter(|it| it.would_pass()).count() {
                only @ 1.. if verdict == Verdict::Warn => {
                    format!(" ({only} only for warnings of their runs)")
                }
                _ => String::new(),
            };
            (count > 0).then(|| format!("{count} {}{doubts}", verdict.words()))
        };
        let counts: Vec<String> = Verdict::ALL.into_iter().filter_map(count).collect();
        format!("{} checks: {}.", findings.len(), listed(&counts))
    }

    /// Whether any figure is marked with a `*`.
    pub(super) fn has_doubts(&self) -> bool {
        self.findings().iter().any(|finding| !finding.doubts.is_empty())
            || self.harms().iter().any(|harm| harm.subject.is_ok() && !harm.doubts.is_empty())
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        Diagnostic::texts(&self.diagnostics())
    }

    /// Those about the whole evaluation.
    fn diagnostics(&self) -> Vec<Diagnostic> {
        let (mut diagnostics, rate) = (Vec::new(), self.options.link_rate());
        if let (all, missing @ 1..) = self.counts() {
            let text = format!("{missing} of the {all} runs have not been done.");
            diagnostics.push(Code::RunsMissing.with(text));
        }
        if let Some(job) = self.jobs.iter().find(|job| !job.errors.is_empty()) {
            let text = format!("Runs failed, first in {}: {}", job.name, job.errors[0]);
            diagnostics.push(Code::RunsMissing.with(text));
        }
        if let Some(Ok(load)) = self.load()
            && load.mean < FULL_LOAD
        {
            diagnostics.push(Code::LinkIdle.with(format!(
                "By itself it sends only {:.2} Mbit/s on a link of {rate}/s, so what passes here may \
                 not on a link that it fills. Give a lower --rate.",
                load.mean * rate.bps() as f64 / 1e6,
            )));
        }
        if self.options.seed_count() == 1 {
            diagnostics.push(Code::SingleSeed.with(
                "Each value is of one run, so one that is near a limit may fall on its other side next time.",
            ));
        }
        diagnostics
    }

    /// A row for each victim and setting, and two columns for each measure.
    pub(super) fn harm_table(&self, harms: &[Harm]) -> Table {
        let contests = &self.battery.contests;
        let mut table = Table {
            columns: vec![Column::text("victim"), Column::text("setting")],
            rows: contests.iter().map(|it| vec![it.victim.into(), (&it.setting).into()]).collect(),
        };
        for harms in harms.chunks(contests.len()) {
            let heading = format!("harm to {}", harms[0].measure);
            let names = [self.name(), self.battery.reference.into()];
            table.columns.extend(names.map(|name| Column::number(name).under(&heading)));
            for (row, harm) in table.rows.iter_mut().zip(harms) {
                let mut subject = cell(&harm.subject, ("", 2));
                if harm.subject.is_ok() && !harm.doubts.is_empty() {
                    subject.text.insert_str(0, "* ");
                }
                row.extend([subject, cell(&harm.reference, ("", 2))]);
            }
        }
        table
    }

    /// The verdicts alone, for a terminal.
    pub fn brief_page(&self) -> Page {
        let findings = self.findings();
        let row = |finding: &Finding| {
            let (check, case) = (finding.check, finding.worst());
            let figure = cell(&case.figure, check.judged_unit());
            let words = [check.section.into(), check.name.into(), self.measure(check)];
            let [section, name, measure] = words.map(Cell::from);
            vec![finding.verdict_cell(), section, name, figure, measure]
        };
        let mut columns = ["verdict", "section", "check", "figure", ""].map(Column::text);
        columns[3].numeric = true;
        let verdicts = Table { columns: columns.into(), rows: findings.iter().map(row).collect() };
        let [verdicts, harm] = [verdicts, self.harm_table(&self.harms())].map(|mut table| {
            table.rows.iter_mut().flatten().for_each(|cell| cell.detail.clear());
            table
        });
        let title = format!("{} by {}", self.name(), self.battery.guideline);
        let mut page = Page::new(title, self.provenance());
        page.tables([verdicts, harm]);
        page.text(format!("{} The limits are ours, and are on the page.", Self::tally(&findings)));
        if self.has_doubts() {
            page.text(IN_DOUBT);
        }
        page.list(unmeasured(&findings))
            .warnings(self.warnings())
            .warnings(warnings::doubts(&self.jobs));
        page
    }

    /// The text of `summary.json`, less its last line end.
    pub fn json(&self) -> String {
        let not_covered = self.battery.not_covered.iter();
        let not_covered =
            not_covered.map(|(section, name)| json!({"section": section, "name": name}));
        let file = json!({
            "format": FORMAT,
            "kind": FileKind::Evaluation,
            "made_by": [Program::running()],
            "on": self.options.runner.name(),
            "subject": {"kind": self.subject.noun(), "name": self.name()},
            "reference": self.battery.reference.to_lowercase(),
            "guideline": self.battery.guideline,
            "command": self.command(),
            "seeds": self.options.seed_count(),
            "rate_bps": self.options.link_rate().bps(),
            "runs": self.counts().0,
            "missing_runs": self.counts().1,
            "warnings": self.warnings(),
            "diagnostics": self.diagnostics(),
            "checks": Value::from_iter(self.findings().iter().map(|it| self.check_json(it))),
            "harm": Value::from_iter(self.harms().iter().map(harm_json)),
            "not_covered": Value::from_iter(not_covered),
        });
        format!("{file:#}")
    }

    fn check_json(&self, finding: &Finding) -> Value {
        let (check, worst) = (finding.check, finding.worst());
        let case = |case: &Case| {
            json!({
                "name": case.trial.label(),
                "figure": mean(&case.figure),
                "ci95": interval(&case.figure),
                "subject": mean(&case.subject),
                "reference": mean(&case.reference),
                "command": self.job(case.trial, Role::Subject).map(|job| &job.command),
            })
        };
        json!({
            "section": check.section,
            "name": check.name,
            "verdict": finding.verdict,
            "figure": mean(&worst.figure),
            "ci95": interval(&worst.figure),
            "measure": self.measure(check),
            "unit": check.judged_unit().0,
            "better": if check.limits.warn.is_upper() { "lower" } else { "higher" },
            "warn_past": check.limits.warn.value(),
            "fail_past": check.limits.fail.map(Bound::value),
            "reason": worst.figure.as_ref().err(),
            "warnings": finding.doubts,
            "cases": Value::from_iter(finding.cases.iter().map(case)),
        })
    }
}

fn harm_json(harm: &Harm) -> Value {
    json!({
        "victim": harm.contest.victim,
        "setting": harm.contest.setting,
        "measure": harm.measure,
        "harm": mean(&harm.subject),
        "ci95": interval(&harm.subject),
        "reference_harm": mean(&harm.reference),
        "alone": mean(&harm.alone),
        "beside": mean(&harm.beside),
        "unit": harm.unit,
        "warnings": harm.doubts,
    })
}

/// Each reason for a check not to be measured once, with the checks that it holds for.
pub(super) fn unmeasured(findings: &[Finding]) -> Vec<String> {
    let mut reasons: Vec<(&String, Vec<&str>)> = Vec::new();
    for finding in findings {
        let Err(reason) = &finding.worst().figure else { continue };
        match reasons.iter_mut().find(|(known, _)| *known == reason) {
            Some((_, names)) => names.push(finding.check.name),
            None => reasons.push((reason, vec![finding.check.name])),
        }
    }
    let sentence = |(reason, names): (&String, Vec<&str>)| match names.len() {
        ..=4 => format!("Not measured: {}. {reason}", listed(&names)),
        count => format!("Not measured: {count} checks. {reason}"),
    };
    reasons.into_iter().map(sentence).collect()
}
