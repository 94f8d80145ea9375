//! Each flow's throughput, for a terminal.

use std::collections::HashSet;

use fairshare_measure::recording::Run;
use fairshare_measure::results::Results;

use super::words::{decimals_for, plain, rate_unit};
use super::{Cell, Column, Table};

const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const MAX_BARS: usize = 30;

/// A row for each flow in the first seed of each set-up, less the last line end. Other seeds have
/// other flows, or the same with other round trips, so they are not averaged.
pub fn flow_table(results: &Results) -> String {
    let mut seen = HashSet::new();
    let runs: Vec<&Run> =
        results.runs.iter().filter(|run| seen.insert(&run.summary.name)).collect();
    let rates =
        runs.iter().flat_map(|run| &run.summary.flows).filter_map(|flow| flow.throughput_bps);
    let (unit, unit_name) = rate_unit(rates.fold(0.0, f64::max));
    let rate = |bps: Option<f64>| match bps.map(|bps| bps / unit) {
        Some(rate) => format!("{rate:.*}", decimals_for(rate).max(2)),
        None => "-".into(),
    };
    let end_s = runs.iter().map(|run| run.summary.duration_s).fold(0.0, f64::max);
    let timelines: Vec<_> = runs.iter().map(|run| timelines(run, end_s)).collect();
    let top = timelines
        .iter()
        .flatten()
        .flat_map(|(_, rates)| rates)
        .flatten()
        .copied()
        .fold(0.0, f64::max);

    let heading = format!("while active ({unit_name})");
    let mut table = Table::default();
    table.columns.extend(["set-up", "flow", "rule"].map(Column::text));
    table.columns.extend(["RTT (ms)", "start (s)"].map(Column::number));
    table
        .columns
        .extend(["throughput", "fair share"].map(|name| Column::number(name).under(&heading)));
    if top > 0.0 {
        let name = format!("0-{}s; {} is {}", plain(end_s), BARS[7], rate(Some(top)));
        table.columns.push(Column::text(name));
    }
    for (run, timelines) in runs.iter().zip(&timelines) {
        for (index, flow) in run.summary.flows.iter().enumerate() {
            let group = flow.group_name.iter().map(|group| format!(" ({group})"));
            let timeline = timelines.iter().find(|(flow, _)| *flow == index);
            let cells = [
                if index == 0 { run.summary.name.clone() } else { String::new() },
                flow.name.clone() + &group.collect::<String>(),
                flow.rule.as_str().into(),
                flow.rtt_ms.map_or("-".into(), |rtt| format!("{rtt:.1}")),
                plain(flow.start_s),
                rate(flow.throughput_bps),
                rate(flow.fair_share_bps),
                timeline.iter().flat_map(|(_, rates)| rates).map(|bps| bar(*bps, top)).collect(),
            ];
            table.rows.push(cells.into_iter().take(table.columns.len()).map(Cell::from).collect());
        }
    }
    let which = if runs.len() < results.runs.len() { "Flows of the first seed:\n" } else { "" };
    format!("{which}{table}")
}

/// For each flow that has a series: its index, and its mean rate in equal parts of `end_s`.
fn timelines(run: &Run, end_s: f64) -> Vec<(usize, Vec<Option<f64>>)> {
    let Some(series) = &run.series else { return Vec::new() };
    let steps = ((end_s / series.step_s).round() as usize).max(1);
    let parts = steps.min(MAX_BARS);
    let timeline = |rates: &[Option<f32>]| {
        let mean = |part: usize| {
            let (from, to) = (part * steps / parts, (part + 1) * steps / parts);
            let active = rates.iter().take(to).skip(from).flatten().map(|bps| f64::from(*bps));
            active.reduce(|a, b| a + b).map(|sum| sum / (to - from) as f64)
        };
        (0..parts).map(mean).collect()
    };
    series.flows.iter().map(|flow| (flow.flow, timeline(&flow.throughput_bps))).collect()
}

fn bar(bps: Option<f64>, top: f64) -> char {
    let eighths = |bps: f64| (bps / top * BARS.len() as f64).round() as usize;
    bps.map_or(' ', |bps| BARS[eighths(bps).clamp(1, BARS.len()) - 1])
}
