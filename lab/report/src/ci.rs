//! The expectations and the changes from a baseline, in the formats that CI systems show.

use anyhow::Result;
use fairshare_measure::expect::{Change, Verdict};
use fairshare_measure::results::ResultDirectory;

use super::chart::svg::escaped;
use super::page::Page;
use super::words::setup_at;
use super::{changes, verdicts};

const JUNIT_FILE: &str = "junit.xml";
const MARKDOWN_FILE: &str = "checks.md";

/// One test of a JUnit report.
pub struct TestCase {
    pub class: String,
    pub name: String,
    pub outcome: TestOutcome,
}

/// Each text is the reason.
pub enum TestOutcome {
    Passed,
    Failed(String),
    Skipped(String),
}

/// A test case for each expectation of each set-up. Writes nothing where there is neither an
/// expectation nor a baseline.
pub fn write(
    directory: &ResultDirectory,
    scenario: &str,
    verdicts: &[Verdict],
    changes: &[Change],
) -> Result<()> {
    if verdicts.is_empty() && changes.is_empty() {
        return Ok(());
    }
    let case = |verdict: &Verdict| TestCase {
        class: setup_at(&verdict.setup, &verdict.varied),
        name: verdict.expect.clone(),
        outcome: if verdict.met {
            TestOutcome::Passed
        } else {
            TestOutcome::Failed(verdicts::outcome(verdict))
        },
    };
    let mut page = Page::new("", "");
    verdicts::add_to(&mut page, verdicts);
    changes::add_to(&mut page, changes);
    write_tests(directory, scenario, &Vec::from_iter(verdicts.iter().map(case)), page)
}

/// Writes the `cases` of the suite `name`, if there are any, and the `page` that sums them up.
pub fn write_tests(
    directory: &ResultDirectory,
    name: &str,
    cases: &[TestCase],
    mut page: Page,
) -> Result<()> {
    if !cases.is_empty() {
        directory.write_file(JUNIT_FILE, junit(name, cases))?;
    }
    page.map_cells(inert);
    let (name, body) = (inert(name), page.markdown());
    directory.write_file(MARKDOWN_FILE, format!("### fairshare: {name}\n\n{}\n", body.trim()))
}

/// Keeps Markdown from reading a user's names, or `0.95*baseline`, as markup.
fn inert(text: &str) -> String {
    let escape = |c: char| if "\\`*_[]<>&~".contains(c) { format!("\\{c}") } else { c.into() };
    super::words::one_line(text).chars().map(escape).collect()
}

fn junit(suite: &str, cases: &[TestCase]) -> String {
    let element = |case: &TestCase| {
        let inner = match &case.outcome {
            TestOutcome::Passed => String::new(),
            TestOutcome::Failed(why) => format!("<failure message=\"{}\"/>", escaped(why)),
            TestOutcome::Skipped(why) => format!("<skipped message=\"{}\"/>", escaped(why)),
        };
        let (class, name) = (escaped(&case.class), escaped(&case.name));
        format!("    <testcase classname=\"{class}\" name=\"{name}\">{inner}</testcase>\n")
    };
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n  \
         <testsuite name=\"{}\" tests=\"{}\" failures=\"{}\">\n{}  </testsuite>\n</testsuites>\n",
        escaped(suite),
        cases.len(),
        cases.iter().filter(|case| matches!(case.outcome, TestOutcome::Failed(_))).count(),
        String::from_iter(cases.iter().map(element))
    )
}
