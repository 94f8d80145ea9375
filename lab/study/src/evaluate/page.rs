//! An evaluation as one page.

use fairshare_measure::Bound;
use fairshare_measure::recording::Run;
use fairshare_report::{Axis, Cell, Chart, Column, Layer, Page, Table, plots, words};

use super::Evaluation;
use super::battery::{Basis, Check, Role};
use super::harm::Harm;
use super::job::{HEAD_START, LIVE_DURATION};
use super::present::{IN_DOUBT, cell, unmeasured};
use super::verdict::{Case, Finding, Reading, Verdict};

const ROLES: [Role; 2] = [Role::Subject, Role::Reference];

const HARM: &str = "Harm is what a flow loses to a rival, from 0 for nothing to 1 for all (Ware, \
    Mukerjee, Seshan and Sherry, HotNets 2019). If the victim gets x alone and y beside the rival, \
    the harm to its throughput is (x − y)/x, and that to its round trip (y − x)/y. Two equal flows \
    harm each other's throughput by 0.5, so what counts is the harm beyond that which is usual today. A victim that fills the buffer by itself has little delay left to lose.";

impl Evaluation {
    /// The page, in one file that needs no network.
    pub fn html(&self) -> String {
        let findings = self.findings();
        let about = format!("The {}, held against {}", self.subject.noun(), self.battery.guideline);
        let title = format!("Evaluation of {}", self.name());
        let mut page = Page::new(title, words::subtitle(&about, &self.provenance()));
        page.lead(self.headline(&findings)).warnings(self.warnings()).command(self.command());
        page.table(self.verdict_table(&findings));
        page.text(format!(
            "The limits are fairshare's own: {} says what to test, and leaves the judgement to its \
             readers. A figure is that of the check's worst case.",
            self.battery.guideline
        ));
        if self.has_doubts() {
            page.text(IN_DOUBT);
        }
        page.list(unmeasured(&findings));

        let harms = self.harms();
        page.heading("Harm").text(HARM);
        let measures = harms.chunks(self.battery.contests.len());
        page.charts(measures.filter_map(|harms| self.harm_chart(harms)).collect());
        page.table(self.harm_table(&harms));

        let headings =
            [(Verdict::Fail, "Failed"), (Verdict::Warn, "Warned"), (Verdict::Pass, "Passed")];
        for (verdict, heading) in headings {
            let chosen: Vec<_> = findings.iter().filter(|it| it.verdict == verdict).collect();
            if !chosen.is_empty() {
                page.heading(heading);
                chosen.into_iter().for_each(|finding| self.details(finding, &mut page));
            }
        }
        page.heading("Method").list(self.method());
        page.html()
    }

    fn headline(&self, findings: &[Finding]) -> String {
        let (tally, worst) = (Self::tally(findings), &findings[0]);
        if worst.worst().verdict > Verdict::Warn {
            return tally;
        }
        let (check, case) = (worst.check, worst.worst());
        let place =
            if worst.cases.len() > 1 { format!(" ({})", case.trial.case) } else { "".into() };
        let figure = cell(&case.figure, check.judged_unit()).text;
        format!(
            "{tally} The worst is “{}”{place}: {figure} for {}.",
            check.name,
            self.measure(check)
        )
    }

    fn verdict_table(&self, findings: &[Finding]) -> Table {
        let row = |finding: &Finding| {
            let (check, case) = (finding.check, finding.worst());
            let reference = check.judged(&case.reference, &case.reference);
            let reference = Cell { detail: String::new(), ..cell(&reference, check.judged_unit()) };
            let sign = if check.limits.warn.is_upper() { ">" } else { "<" };
            let [warn, fail] = limits(check, sign).map(|limit| limit.unwrap_or("-".into()).into());
            let figure = cell(&case.figure, check.judged_unit());
            let figure = Cell { detail: String::new(), ..figure };
            let words = [check.section.into(), check.name.into(), self.measure(check)];
            let [section, name, measure] = words.map(Cell::from);
            vec![finding.verdict_cell(), section, name, measure, figure, reference, warn, fail]
        };
        let mut columns = Vec::from(["verdict", "section", "check", "measure"].map(Column::text));
        columns.extend(ROLES.map(|role| Column::number(self.name_of(role))));
        columns.extend(["warn", "fail"].map(|name| Column::number(name).under("our limits")));
        Table { columns, rows: findings.iter().map(row).collect() }
    }

    fn name_of(&self, role: Role) -> String {
        match role {
            Role::Subject => self.name(),
            Role::Reference => self.battery.reference.into(),
        }
    }

    fn harm_chart(&self, harms: &[Harm]) -> Option<Chart> {
        harms.iter().find(|harm| harm.subject.is_ok())?;
        let names = harms.iter().map(|harm| harm.contest.shared.case.clone()).collect();
        let title = format!("Harm to {}", harms[0].measure);
        let harm = Axis::new("Harm").from(0.0).to(1.0);
        let mut chart = Chart::new(title, harm, Axis::new("").categories(names));
        let readings: [for<'a> fn(&'a Harm) -> &'a Reading; 2] =
            [|it| &it.subject, |it| &it.reference];
        for (role, reading) in ROLES.into_iter().zip(readings) {
            let point = |(row, harm)| Some((reading(harm).as_ref().ok()?.mean, row as f64));
            chart.push(Layer::points(
                self.name_of(role),
                harms.iter().enumerate().filter_map(point),
            ));
        }
        Some(chart)
    }

    fn details(&self, finding: &Finding, page: &mut Page) {
        let (check, worst) = (finding.check, finding.worst());
        let Some(job) = self.job(worst.trial, Role::Subject) else { return };
        page.subheading(format!("Section {}: {}", check.section, check.name));
        let side = if check.limits.warn.is_upper() { "above" } else { "below" };
        let [warn, fail] = limits(check, side);
        page.text(format!(
            "{}. The figure is {}, from {} on. It warns {}, and {}.",
            job.scenario.description,
            self.measure(check),
            job.scenario.periods.first().copied().unwrap_or_default(),
            warn.unwrap_or_default(),
            fail.map_or("never fails".into(), |limit| format!("fails {limit}")),
        ));
        if check.basis == Basis::Due {
            page.text(
                "The victim's due is what it gets beside Cubic, but at most an equal share. \
                The table gives parts of an equal share.",
            );
        }
        if worst.is_close(check) {
            page.text("A limit lies within the confidence interval, so more --seeds may change the verdict.");
        }
        if worst.is_excused {
            page.text(format!(
                "It does not fail, as {} does about as badly.",
                self.battery.reference
            ));
        }
        page.warnings(finding.doubts.clone()).table(self.case_table(finding));

        page.charts(self.case_charts(check, worst));
        let jobs =
            finding.cases.iter().flat_map(|case| ROLES.map(|role| self.job(case.trial, role)));
        let mut commands: Vec<&str> = jobs.flatten().map(|job| job.command.as_str()).collect();
        commands.dedup();
        page.code("The commands that make these runs", commands.join("\n"));
    }

    /// The check's plot for the subject, beside that for the reference or else another view of its run.
    fn case_charts(&self, check: &Check, case: &Case) -> Vec<Chart> {
        let chart = |role: Role, plot: fn(&Run) -> Option<Chart>| {
            let mut chart = plot(self.job(case.trial, role)?.runs().first()?)?;
            chart.title = format!("With {}: {}", self.name_of(role), case.trial.label());
            Some(chart)
        };
        let own = ROLES.map(|role| chart(role, check.figure.plot));
        let others = [plots::throughput, plots::queue].into_iter();
        let mut all =
            own.into_iter().chain(others.map(|plot| chart(Role::Subject, plot))).flatten();
        let mut charts = Vec::from_iter(all.next());
        let is_new =
            |it: &Chart| (&it.title, &it.y.label) != (&charts[0].title, &charts[0].y.label);
        let second = all.find(is_new);
        charts.extend(second);
        plots::share_y(&mut charts);
        charts
    }

    fn case_table(&self, finding: &Finding) -> Table {
        let check = finding.check;
        let is_ratio = check.basis.is_ratio();
        let row = |case: &Case| {
            let setting = self.job(case.trial, Role::Subject).map(|job| job.setting());
            let mut row = vec![case.trial.label().into(), setting.unwrap_or_default().into()];
            row.extend([&case.subject, &case.reference].map(|it| cell(it, check.read_unit())));
            row.extend(is_ratio.then(|| cell(&case.figure, check.judged_unit())));
            row.push(case.verdict.cell());
            row
        };
        let mut columns = vec![Column::text("case"), Column::text("rate, round trip and buffer")];
        columns.extend(ROLES.map(|role| Column::number(format!("with {}", self.name_of(role)))));
        columns.extend(is_ratio.then(|| Column::number("ratio")));
        columns.push(Column::number("by its figure"));
        Table { columns, rows: finding.cases.iter().map(row).collect() }
    }

    fn method(&self) -> Vec<String> {
        let others = match (self.options.is_live(), self.subject.is_linux()) {
            (false, _) => {
                "Runs are simulated packet by packet, over a model of TCP that also does \
                the timeouts for a rule. They last 30 or 60 s."
                    .into()
            }
            _ if self.subject.is_program() => format!(
                "Runs last {LIVE_DURATION}, on real packets through fairshare's router. Reno, Cubic and \
                 BBR (version 1) are fairshare's own, over QUIC. The program is measured at the link. \
                 It has a head start of {HEAD_START} on a victim, as has Cubic in its place."
            ),
            (true, true) => {
                format!("Runs last {LIVE_DURATION}, and every flow is Linux's own TCP.")
            }
            (true, false) => format!(
                "Runs last {LIVE_DURATION}, on real packets through fairshare's router. Reno, Cubic \
                 and BBR (version 1) are fairshare's own, over QUIC."
            ),
        };
        let sections = self.battery.not_covered.iter();
        let sections: Vec<_> =
            sections.map(|(section, name)| format!("{name} ({section})")).collect();
        vec![
            others,
            format!(
                "Each trial is run with {}, and with {} in its place{}. Figures leave out a warm-up; \
                 where the rest of a run has phases, the worst counts.",
                self.name(),
                self.battery.reference,
                if self.options.is_quick { " where a verdict needs that" } else { "" }
            ),
            "A verdict goes by the mean over the seeds, and with several, ± gives its 95% confidence interval. \
             Plots show the first seed of the worst case."
                .into(),
            "All trials are at about one rate, which --rate changes. A pass says nothing of other \
             rates, or of other paths than these."
                .into(),
            format!("No check here covers {}.", words::listed(&sections)),
        ]
    }
}

/// Those for a warning and a failure, such as `> 5%`.
fn limits(check: &Check, sign: &str) -> [Option<String>; 2] {
    let words = |limit: Bound| {
        format!("{sign} {}", words::with_unit(&limit.value().to_string(), check.judged_unit().0))
    };
    [Some(check.limits.warn), check.limits.fail].map(|limit| limit.map(words))
}
