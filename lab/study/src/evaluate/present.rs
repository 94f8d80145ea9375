//! An evaluation as terminal text and as JSON, and the text that they share with the HTML report.

use fairshare_measure::program::Program;
use fairshare_measure::results::{FORMAT, FileKind, listed};
use fairshare_report::words::{flag, with_unit};
use fairshare_report::{Cell, Column, Page, Table, Tone, changes};
use fairshare_units::{Code, Diagnostic};
use serde_json::{Value, json};

use super::harm::Harm;
use super::senders::MIN_UTILIZATION;
use super::suite::{Basis, Check, Role};
use super::verdict::{Case, Finding, Reading, Verdict};
use super::{Evaluation, warnings};

pub(super) const WARNING_FOOTNOTE: &str = "* The check's runs gave warnings, or some are missing. Such a \
    check never passes: it warns even if its value is within the limits.";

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
        cell.text += if self.warnings.is_empty() { "" } else { " *" };
        cell
    }
}

impl Check {
    /// The unit and decimal places of the value that the limits apply to.
    pub(super) fn judged_unit(&self) -> (&'static str, usize) {
        if self.basis.is_ratio() { ("×", 2) } else { self.read_unit() }
    }

    pub(super) fn read_unit(&self) -> (&'static str, usize) {
        (self.metric.unit.symbol, self.metric.unit.decimals)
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
    /// The subject's name in tables and plots.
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

    /// The command that repeats a case's runs, with its first limit as an expectation so that it prints the value.
    pub(super) fn case_command(&self, check: &Check, case: &Case, role: Role) -> Option<String> {
        let factor = match (check.basis, &case.reference) {
            (Basis::Ratio, Ok(reference)) => reference.mean,
            (Basis::CappedRatio, Ok(reference)) => reference.mean.min(1.0),
            _ => 1.0,
        };
        let limit = check.limits.warn.value() * factor / check.metric.unit.per_column_unit;
        let sign = if check.limits.warn.is_upper() { "<=" } else { ">=" };
        let expect =
            format!("{}{sign}{}", check.metric.column(case.trial), (limit * 1e4).round() / 1e4);
        Some(format!("{} {}", self.job(case.trial, role)?.command, flag("expect", expect)))
    }

    /// Says how to read the harm matrix, and names the victim that loses the most throughput.
    pub(super) fn worst_harm(&self, harms: &[Harm]) -> String {
        let (name, reference) = (self.name(), self.suite.reference);
        let columns = match self.subject.is_queue() {
            true => format!("The columns of harm are for the two queues, {name} and {reference}."),
            false => format!(
                "The columns of harm are for the victim's two rivals, {name} and {reference}."
            ),
        };
        let of_throughput = harms.iter().take(self.suite.harm_tests.len());
        let measured =
            of_throughput.filter_map(|harm| Some((harm.harm_test, mean(&harm.subject)?)));
        let Some((test, harm)) = measured.max_by(|a, b| a.1.total_cmp(&b.1)) else {
            return columns;
        };
        format!(
            "{columns} The worst victim is {} ({}), which loses {:.0}% of its throughput.",
            test.victim,
            test.setting,
            100.0 * harm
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

    pub(super) fn metric_label(&self, check: &Check) -> String {
        let against = match (check.basis, self.subject.is_queue()) {
            (Basis::CappedRatio, _) => {
                return "the victim's throughput, relative to its baseline".into();
            }
            (Basis::Ratio, true) => ", relative to DropTail",
            (Basis::Ratio, false) => ", relative to Cubic",
            _ => "",
        };
        format!("{}{against}", check.metric.label)
    }

    /// How many checks got each verdict.
    pub(super) fn tally(findings: &[Finding]) -> String {
        let count = |verdict: Verdict| {
            let count = findings.iter().filter(|finding| finding.verdict == verdict).count();
            let note = match findings.iter().filter(|finding| finding.would_pass()).count() {
                only @ 1.. if verdict == Verdict::Warn => {
                    format!(" ({only} only because their runs gave warnings)")
                }
                _ => String::new(),
            };
            (count > 0).then(|| format!("{count} {}{note}", verdict.words()))
        };
        let counts: Vec<String> = Verdict::ALL.into_iter().filter_map(count).collect();
        format!("{} checks: {}.", findings.len(), listed(&counts))
    }

    /// Whether any value is marked with a `*`.
    pub(super) fn has_run_warnings(&self) -> bool {
        self.findings().iter().any(|finding| !finding.warnings.is_empty())
            || self.harms().iter().any(|harm| harm.subject.is_ok() && !harm.warnings.is_empty())
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        Diagnostic::texts(&self.diagnostics())
    }

    /// The diagnostics of the evaluation as a whole.
    fn diagnostics(&self) -> Vec<Diagnostic> {
        let (mut diagnostics, rate) = (Vec::new(), self.options.link_rate());
        if let (all, missing @ 1..) = self.total_counts() {
            let text = format!("{missing} of the {all} runs have not been done.");
            diagnostics.push(Code::RunsMissing.with(text));
        }
        if let Some(job) = self.jobs.iter().find(|job| !job.errors.is_empty()) {
            let text = format!("Runs failed, first in {}: {}", job.name, job.errors[0]);
            diagnostics.push(Code::RunsMissing.with(text));
        }
        if let Some(Ok(load)) = self.load()
            && load.mean < MIN_UTILIZATION
        {
            diagnostics.push(Code::LinkIdle.with(format!(
                "Alone, the sender reaches only {:.2} Mbit/s on a link of {rate}/s, so a check that \
                 passes here may fail on a link that it saturates. Give a lower --rate.",
                load.mean * rate.bps() as f64 / 1e6,
            )));
        }
        if self.options.seed_count() == 1 {
            diagnostics.push(Code::SingleSeed.with(
                "Each value comes from a single run, so a verdict near a limit may differ next time.",
            ));
        }
        diagnostics
    }

    pub(super) fn brief_verdicts(&self, findings: &[Finding]) -> Table {
        let row = |finding: &Finding| {
            let (check, case) = (finding.check, finding.worst());
            let value = cell(&case.value, check.judged_unit());
            let texts = [check.section.into(), check.name.into(), self.metric_label(check)];
            let [section, name, metric] = texts.map(Cell::from);
            vec![finding.verdict_cell(), section, name, value, metric]
        };
        let mut columns = ["verdict", "section", "check", "value", ""].map(Column::text);
        columns[3].numeric = true;
        Table { columns: columns.into(), rows: findings.iter().map(row).collect() }
    }

    /// A row for each victim and setting, and two columns for each metric.
    pub(super) fn harm_table(&self, harms: &[Harm]) -> Table {
        let harm_tests = &self.suite.harm_tests;
        let mut table = Table {
            columns: vec![Column::text("victim"), Column::text("setting")],
            rows: harm_tests
                .iter()
                .map(|test| vec![test.victim.into(), (&test.setting).into()])
                .collect(),
        };
        for harms in harms.chunks(harm_tests.len()) {
            let heading = format!(
                "harm to {} {}",
                harms[0].metric_name,
                if self.subject.is_queue() { "behind" } else { "by" }
            );
            let names = [self.name(), self.suite.reference.into()];
            table.columns.extend(names.map(|name| Column::number(name).under(&heading)));
            for (row, harm) in table.rows.iter_mut().zip(harms) {
                let mut subject = cell(&harm.subject, ("", 2));
                if harm.subject.is_ok() && !harm.warnings.is_empty() {
                    subject.text.insert_str(0, "* ");
                }
                row.extend([subject, cell(&harm.reference, ("", 2))]);
            }
        }
        table
    }

    /// The verdicts and the harm table, for a terminal.
    pub fn brief_page(&self) -> Page {
        let findings = self.findings();
        let [verdicts, harm] = [self.brief_verdicts(&findings), self.harm_table(&self.harms())]
            .map(|mut table| {
                table.rows.iter_mut().flatten().for_each(|cell| cell.detail.clear());
                table
            });
        let title = format!("{} by {}", self.name(), self.suite.guideline);
        let mut page = Page::new(title, self.provenance());
        page.tables([verdicts, harm]).text(self.worst_harm(&self.harms()));
        changes::add_to(&mut page, &self.changes());
        page.text(format!(
            "{} The limits are fairshare's own; the report lists them.",
            Self::tally(&findings)
        ));
        if self.has_run_warnings() {
            page.text(WARNING_FOOTNOTE);
        }
        page.list(unmeasured(&findings))
            .warnings(self.warnings())
            .warnings(warnings::of_jobs(&self.jobs));
        page
    }

    /// The text of `summary.json`, without a final newline.
    pub fn json(&self) -> String {
        let not_covered = self.suite.not_covered.iter();
        let not_covered =
            not_covered.map(|(section, name)| json!({"section": section, "name": name}));
        let file = json!({
            "format": FORMAT,
            "kind": FileKind::Evaluation,
            "made_by": [Program::running()],
            "on": self.options.runner.name(),
            "subject": {"kind": self.subject.noun(), "name": self.name()},
            "reference": self.suite.reference.to_lowercase(),
            "guideline": self.suite.guideline,
            "command": self.command(),
            "seeds": self.options.seed_count(),
            "rate_bps": self.options.link_rate().bps(),
            "request": self.request(),
            "runs": self.total_counts().0,
            "missing_runs": self.total_counts().1,
            "warnings": self.warnings(),
            "diagnostics": self.diagnostics(),
            "checks": Value::from_iter(self.findings().iter().map(|finding| self.check_json(finding))),
            "harm": Value::from_iter(self.harms().iter().map(harm_json)),
            "not_covered": Value::from_iter(not_covered),
            "changes": self.changes(),
        });
        format!("{file:#}")
    }

    fn check_json(&self, finding: &Finding) -> Value {
        let (check, worst) = (finding.check, finding.worst());
        let case = |case: &Case| {
            json!({
                "name": case.trial.label(),
                "figure": mean(&case.value),
                "ci95": interval(&case.value),
                "subject": mean(&case.subject),
                "reference": mean(&case.reference),
                "column": check.metric.column(case.trial),
                "values": self.values(&check.metric, case.trial, Role::Subject).unwrap_or_default(),
                "command": self.case_command(check, case, Role::Subject),
            })
        };
        json!({
            "section": check.section,
            "name": check.name,
            "verdict": finding.verdict,
            "figure": mean(&worst.value),
            "ci95": interval(&worst.value),
            "measure": self.metric_label(check),
            "unit": check.judged_unit().0,
            "better": if check.limits.warn.is_upper() { "lower" } else { "higher" },
            "warn_past": check.limits.warn.value(),
            "fail_past": check.limits.fail.value(),
            "reason": worst.value.as_ref().err(),
            "warnings": finding.warnings,
            "cases": Value::from_iter(finding.cases.iter().map(case)),
        })
    }
}

fn harm_json(harm: &Harm) -> Value {
    json!({
        "victim": harm.harm_test.victim,
        "setting": harm.harm_test.setting,
        "measure": harm.metric_name,
        "harm": mean(&harm.subject),
        "ci95": interval(&harm.subject),
        "reference_harm": mean(&harm.reference),
        "alone": mean(&harm.alone),
        "beside": mean(&harm.beside),
        "unit": harm.unit,
        "warnings": harm.warnings,
    })
}

/// One sentence for each distinct reason why checks were not measured.
pub(super) fn unmeasured(findings: &[Finding]) -> Vec<String> {
    let mut reasons: Vec<(&String, Vec<&str>)> = Vec::new();
    for finding in findings {
        let Err(reason) = &finding.worst().value else { continue };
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
