//! An evaluation's checks in the formats that CI systems show.

use anyhow::Result;
use fairshare_measure::results::ResultDirectory;
use fairshare_report::ci::{self, TestCase, TestOutcome};
use fairshare_report::{Page, changes};

use super::Evaluation;
use super::present::cell;
use super::verdict::{Finding, Verdict};

impl Evaluation {
    /// A check that warns counts as passed, as it does for `--strict`.
    pub(super) fn write_for_ci(&self, directory: &ResultDirectory) -> Result<()> {
        let case = |finding: &Finding| {
            let (check, value) = (finding.check, &finding.worst().value);
            let reason = value.as_ref().err().cloned().unwrap_or_else(|| {
                format!("{}: {}", self.metric_label(check), cell(value, check.judged_unit()).text)
            });
            let outcome = match finding.verdict {
                Verdict::Fail => TestOutcome::Failed(reason),
                Verdict::NotMeasured => TestOutcome::Skipped(reason),
                Verdict::Warn | Verdict::Pass => TestOutcome::Passed,
            };
            TestCase { class: check.section.into(), name: check.name.into(), outcome }
        };
        let findings = self.findings();
        let mut page = Page::new("", self.provenance());
        page.tables([self.brief_verdicts(&findings)]).text(Self::tally(&findings));
        changes::add_to(&mut page, &self.changes());
        let name = format!("{} by {}", self.name(), self.suite.guideline);
        ci::write_tests(directory, &name, &Vec::from_iter(findings.iter().map(case)), page)
    }
}
