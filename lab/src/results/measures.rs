//! The measures of a whole run, as columns of `results.csv` and as plots of a sweep.

use super::sheet::Sheet;
use crate::recording::{Period, Summary};

pub(crate) struct Measure {
    /// The column's name.
    pub key: &'static str,
    pub of: fn(&Summary) -> Option<f64>,
}

const fn measure(key: &'static str, of: fn(&Summary) -> Option<f64>) -> Measure {
    Measure { key, of }
}

pub(crate) const MEASURES: &[Measure] = &[
    measure("duration_s", |run| Some(run.duration_s)),
    measure("flows", |run| Some(run.flows.len() as f64)),
    measure("fairness", |run| run.fairness),
    measure("jain", |run| run.jain),
    measure("jain_goodput", |run| run.jain_goodput),
    measure("utilization", |run| run.utilization),
    measure("reach", |run| run.reach),
    measure("queue_delay_mean_ms", |run| run.queue_delay_ms.mean),
    measure("queue_delay_p50_ms", |run| run.queue_delay_ms.p50),
    measure("queue_delay_p95_ms", |run| run.queue_delay_ms.p95),
    measure("queue_delay_p99_ms", |run| run.queue_delay_ms.p99),
    measure("queue_delay_max_ms", |run| run.queue_delay_ms.max),
    measure("throughput_bps", |run| Some(run.throughput_bps)),
    measure("goodput_bps", |run| Some(run.goodput_bps)),
    measure("packets", |run| Some(run.packets as f64)),
    measure("marks", |run| Some(run.marks as f64)),
    measure("drops", |run| Some(run.drops as f64)),
    measure("losses", |run| Some(run.losses as f64)),
    measure("retransmits", |run| Some(run.retransmits as f64)),
    measure("congestion_events", |run| Some(run.congestion_events as f64)),
    measure("finished", |run| Some(run.completion_s.as_ref()?.finished as f64)),
    measure("unfinished", |run| Some(run.completion_s.as_ref()?.unfinished as f64)),
    measure("completion_mean_s", |run| run.completion_s.as_ref()?.mean),
    measure("completion_p50_s", |run| run.completion_s.as_ref()?.p50),
    measure("completion_p95_s", |run| run.completion_s.as_ref()?.p95),
    measure("completion_p99_s", |run| run.completion_s.as_ref()?.p99),
    measure("settled_fairness", |run| run.settled.as_ref()?.fairness),
    measure("settled_utilization", |run| run.settled.as_ref()?.utilization),
];

type PeriodMeasure = (&'static str, fn(&Period) -> Option<f64>);

const PERIOD_MEASURES: [PeriodMeasure; 4] = [
    ("fairness", |period| period.fairness),
    ("utilization", |period| period.utilization),
    ("reach", |period| period.reach),
    ("queue_delay_mean_ms", |period| period.mean_queue_delay_ms),
];

/// One row for each run. Its first cells are its own, under the names `leading`.
pub(crate) fn runs_csv<'a>(
    leading: &[String],
    runs: impl Iterator<Item = (Vec<String>, &'a Summary)>,
) -> String {
    let runs: Vec<_> = runs.collect();
    let periods = runs.iter().map(|(_, run)| run.periods.len()).filter(|&count| count > 1).max();
    let periods = 0..periods.unwrap_or_default();

    let mut header = leading.to_vec();
    header.extend(["setup", "queue", "rule", "seed"].map(String::from));
    header.extend(MEASURES.iter().map(|measure| measure.key.into()));
    for index in periods.clone() {
        header.extend(PERIOD_MEASURES.map(|(key, _)| format!("period{}_{key}", index + 1)));
    }
    header.push("warnings".into());

    let mut sheet = Sheet::new(header);
    for (cells, run) in runs {
        for text in cells.iter().chain([&run.name, &run.queue, &run.rule]) {
            sheet.text(text);
        }
        sheet.number(Some(run.seed));
        for measure in MEASURES {
            sheet.number((measure.of)(run));
        }
        for period in periods.clone().map(|index| run.periods.get(index)) {
            for (_, of) in PERIOD_MEASURES {
                sheet.number(period.and_then(of));
            }
        }
        sheet.text(&run.warnings.join(" ")).end_row();
    }
    sheet.finish()
}
