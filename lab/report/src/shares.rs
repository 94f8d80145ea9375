//! The table of each flow's throughput.

use fairshare_measure::Estimate;
use fairshare_measure::recording::{FlowSummary, Period};

use super::setups::SetupRuns;
use super::words::{decimals_for, period_name, plain, rate_unit};
use super::{Cell, Column, Table};

/// More flows than this are taken together by their `[[flow]]` table.
const MAX_ROWS: usize = 16;
const MAX_SETUPS: usize = 12;

/// The mean throughput of each flow, for the first seed of each set-up, if
/// they all have the same flows.
pub(crate) fn table<'a>(setups: &[SetupRuns<'a>]) -> Option<Table> {
    let setups = &setups[..setups.len().min(MAX_SETUPS)];
    let flows = &setups.first()?.runs[0].flows;
    let names = |flows: &'a [FlowSummary]| flows.iter().map(|flow| (&flow.name, flow.rtt_ms));
    if !setups.iter().all(|setup| names(&setup.runs[0].flows).eq(names(flows))) {
        return None;
    }
    let grouped = flows.len() > MAX_ROWS;
    let rows: Vec<&[FlowSummary]> = flows.chunk_by(|a, b| grouped && a.group == b.group).collect();
    // Flows that start at different times compare fairly only in a period that they all share.
    let in_last = |flow: &FlowSummary| *flow.period_throughput_bps.last()?;
    let period_name = |period: &Period| period_name((period.from_s, period.to_s));
    let periods = &setups[0].runs[0].periods;
    let is_shared = |setup: &SetupRuns| {
        let run = setup.runs[0];
        let same = run.periods.last().map(period_name) == periods.last().map(period_name);
        same && run.flows.iter().all(|flow| in_last(flow).is_some())
    };
    let last = periods.last().filter(|_| periods.len() > 1 && setups.iter().all(is_shared));
    let rate = |flows: &[FlowSummary]| {
        let of =
            |flow: &FlowSummary| if last.is_some() { in_last(flow) } else { flow.throughput_bps };
        Estimate::of(flows.iter().filter_map(of)).map(|rate| rate.mean)
    };
    let (unit, unit_name) = rate_unit(rate(flows)?);

    let when = last.map_or("while active".into(), |period| format!("in {}", period_name(period)));
    let heading = format!("mean throughput of a flow {when} ({unit_name})");
    let mut columns =
        vec![Column::text("flow"), Column::number("RTT (ms)"), Column::number("start (s)")];
    columns.extend(setups.iter().map(|setup| Column::number(setup.name).under(&heading)));
    let mut table = Table { columns, rows: Vec::new() };
    let mut first = 0;
    for members in rows.into_iter().take(4 * MAX_ROWS) {
        let places = first..first + members.len();
        first = places.end;
        let name = match members {
            [only] => only.name.clone(),
            _ => format!("flows {} to {}", places.start + 1, places.end),
        };
        let name =
            members[0].group_name.iter().fold(name, |name, group| format!("{name} ({group})"));
        let mut row = vec![
            name.into(),
            range(members, |flow| flow.rtt_ms),
            range(members, |flow| Some(flow.start_s)),
        ];
        row.extend(setups.iter().map(|setup| {
            let rate = setup.runs[0].flows.get(places.clone()).and_then(rate).map(|bps| bps / unit);
            rate.map_or("-".into(), |rate| format!("{rate:.*}", decimals_for(rate).max(2)).into())
        }));
        table.rows.push(row);
    }
    Some(table)
}

fn range(flows: &[FlowSummary], of: fn(&FlowSummary) -> Option<f64>) -> Cell {
    let show = |value: f64| plain(if value < 1.0 { value } else { (value * 10.0).round() / 10.0 });
    let values = || flows.iter().filter_map(of);
    match values().reduce(f64::min).map(show).zip(values().reduce(f64::max).map(show)) {
        Some((min, max)) if min != max => format!("{min} to {max}").into(),
        Some((only, _)) => only.into(),
        None => "-".into(),
    }
}
