//! Plots that several experiments share.

use fairshare_measure::recording::{Run, Summary, Values};
use fairshare_report::{Axis, Chart, Layer};

use super::harness::{FlowSweep, Runs};
use crate::model::step::Outcome;

/// One of the report's plots of a run, for the first seed.
pub(super) fn of_run(plot: fn(&Run) -> Option<Chart>, runs: Runs, title: &str) -> Option<Chart> {
    let mut chart = plot(runs.first())?;
    chart.title = title.into();
    Some(chart)
}

/// A series as points in time, with gaps where it has no value.
pub(super) fn over_time(values: &Values, step_s: f64) -> impl Iterator<Item = (f64, f64)> {
    let point = move |(step, value): (usize, &Option<f32>)| {
        (step as f64 * step_s, value.map_or(f64::NAN, f64::from))
    };
    values.iter().enumerate().map(point)
}

/// Plots a metric against the number of flows, with a line for each set-up.
pub(super) fn against_flows(
    title: &str,
    y: Axis,
    sweep: &FlowSweep,
    setups: &[&str],
    metric: impl Fn(&Summary) -> Option<f64>,
) -> Chart {
    let chart = Chart::new(title, Axis::new("Flows"), y);
    setups.iter().fold(chart, |chart, &setup| {
        let points = sweep.0.iter().filter_map(|(count, trial)| {
            Some((f64::from(*count), trial.of(setup).metric(&metric).estimate()?))
        });
        chart.with(Layer::estimates(setup, points))
    })
}

/// Chiu and Jain's phase plot of one flow's window against the other's.
pub(super) fn phase_plot(title: &str, paths: &[(&str, &Outcome)]) -> Chart {
    let axis = |flow| Axis::new(format!("cwnd of flow {flow} (packets)")).from(0.0).to(600.0);
    let mut chart = Chart::new(title, axis(1), axis(2));
    for &(name, outcome) in paths {
        let corners =
            outcome.cycles.iter().flat_map(|cycle| [&cycle.peak_windows, &cycle.cut_windows]);
        let corners = [&outcome.first_windows].into_iter().chain(corners);
        chart.push(Layer::line(name, corners.map(|windows| (windows[0], windows[1]))));
    }
    chart
        .with(Layer::line("fairness line", [(0.0, 0.0), (600.0, 600.0)]).dashed())
        .with(Layer::line("efficiency line", [(0.0, 600.0), (600.0, 0.0)]).dashed())
}
