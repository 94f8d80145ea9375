//! `results.csv`: a row for each run, and a column for each metric of each part.

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};

use super::sheet::Sheet;
use crate::aggregate::Aggregate;
use crate::metric::{Part, PartOfRun, Scope};
use crate::recording::Summary;

/// It is written a run at a time.
pub struct RunSheet<'a> {
    sheet: Sheet<&'a mut dyn Write>,
    parts: Vec<Part>,
}

impl<'a> RunSheet<'a> {
    /// `leading` names the first cells of each row. The other columns are those that `setups` need.
    pub fn start(
        out: &'a mut dyn Write,
        leading: &[&str],
        setups: &[Aggregate],
    ) -> io::Result<Self> {
        let mut seen = HashSet::new();
        let all_parts = [&Part::Run].into_iter().chain(setups.iter().flat_map(Aggregate::parts));
        let mut parts = Vec::from_iter(all_parts.filter(|part| seen.insert(*part)).cloned());
        parts.sort_by_key(|part| !matches!(part.scope(), Scope::Run | Scope::Period));

        let names = leading.iter().chain(&["setup", "queue", "rule", "seed", "flows"]);
        let mut header = Vec::from_iter(names.map(ToString::to_string));
        for part in &parts {
            header.extend(part.metrics().map(|metric| part.column(metric)));
        }
        header.push("warnings".into());
        Ok(Self { sheet: Sheet::new(out, header)?, parts })
    }

    pub fn add(&mut self, leading: &[&str], run: &Summary, flow_count: usize) -> io::Result<()> {
        let sheet = &mut self.sheet;
        for text in leading.iter().chain(&[&run.name, &run.queue, run.rule.as_str()]) {
            sheet.text(text);
        }
        sheet.number(Some(run.seed)).number(Some(flow_count));
        let parts_of_run = PartOfRun::all(run);
        let by_part: HashMap<_, _> = parts_of_run.iter().map(|own| (&own.part, own)).collect();
        for part in &self.parts {
            let own = by_part.get(part);
            for metric in part.metrics() {
                sheet.number(own.and_then(|own| own.value(metric)));
            }
        }
        sheet.text(&run.warnings.join(" ")).end_row()
    }

    pub fn finish(self) -> io::Result<()> {
        self.sheet.finish()
    }
}
