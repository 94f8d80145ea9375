//! A strip chart of congestion signals: a row for each flow, and a tick for each mark or drop.

use fairshare_measure::recording::{FlowSeries, Values};

use super::view::{View, mean, short_name, spread};
use crate::chart::Colour;
use crate::{Axis, Chart, Layer};

const MAX_ROWS: usize = 30;
/// More congestion events than this run together on the page.
const MAX_EVENTS: f64 = 150.0;
const MIN_STEPS: f64 = 100.0;

/// The time from which the strips of `views` can show the rest of the run, event by event. The
/// set-up in the middle decides, so that one which signals all the time does not.
pub(crate) fn readable_from(views: &[View]) -> f64 {
    let start = |view: &View| {
        let duration = view.summary.duration_s.min(view.end_s);
        let readable = duration * MAX_EVENTS / view.congestion_events().max(1) as f64;
        let shown = readable.max(MIN_STEPS * view.series.step_s);
        if shown > duration / 2.0 { 0.0 } else { duration - shown }
    };
    let mut starts: Vec<f64> =
        views.iter().filter(|view| !view.is_too_coarse()).map(start).collect();
    starts.sort_by(f64::total_cmp);
    starts.get(starts.len().saturating_sub(1) / 2).copied().unwrap_or_default()
}

impl View<'_> {
    /// The strip from the time `from_s` on, if the run was recorded finely enough for one.
    pub fn signals(&self, from_s: f64) -> Option<Chart> {
        let mut chart =
            if self.is_too_coarse() { self.signal_rates() } else { self.strip(from_s) }?;
        if let Some(reach) = self.summary.reach {
            chart.title += &format!(" · reach {reach:.2}");
        }
        Some(chart)
    }

    /// With several events in a step every flow would have a tick in each, and random notification
    /// would pass for global.
    pub fn is_too_coarse(&self) -> bool {
        self.events_per_step() > 1.0
    }

    fn row_name(&self, flow: &FlowSeries) -> String {
        let group = self.group_of(flow).into_iter().map(|name| format!(" ({name})"));
        short_name(flow) + &group.collect::<String>()
    }

    fn signal_rates(&self) -> Option<Chart> {
        let merge = self.merge();
        let rates = |flow: &FlowSeries| {
            let steps = flow.marks.iter().zip(&flow.drops).zip(&flow.throughput_bps);
            let rate = |((marks, drops), active): ((&u32, &u32), &Option<f32>)| {
                active.map(|_| (*marks as f32 + *drops as f32) / self.series.step_s as f32)
            };
            self.points(&steps.map(rate).collect::<Values>(), merge, mean)
        };
        let chart = self.chart_of_means("Marks and drops per second", merge).note(
            "This run is too long to show its congestion events one by one. A shorter one gets a tick for each.",
        );
        self.per_flow(chart, rates)
    }

    fn strip(&self, from_s: f64) -> Option<Chart> {
        let mut rows = spread(&self.main, MAX_ROWS - self.drawn.len());
        rows.extend(&self.drawn);
        rows.sort_by_key(|flow| flow.flow);
        rows.dedup_by_key(|flow| flow.flow);
        if rows.is_empty() {
            return None;
        }
        let mut chart = self.chart("");
        chart.x = chart.x.from(from_s);
        chart.y = Axis::new("").categories(rows.iter().map(|flow| self.row_name(flow)).collect());
        chart.x.label = "Time of each mark and drop (s)".into();
        chart.plot_height = (24 * rows.len() as u32).clamp(72, 210);

        let first = (from_s / self.series.step_s) as usize;
        let merge = self.steps().saturating_sub(first).div_ceil(2 * self.detail).max(1);
        let ticks = |counts: &[u32], row: usize| -> Vec<(f64, f64)> {
            let groups = self.times(merge).zip(counts.chunks(merge)).skip(first / merge);
            let hit = groups.filter(|(_, counts)| counts.iter().any(|&count| count > 0));
            hit.map(|(time, _)| (time, row as f64)).collect()
        };
        for (row, flow) in rows.iter().enumerate() {
            chart
                .push(Layer::ticks("mark", ticks(&flow.marks, row)).ink(self.ink(flow)).unlisted());
        }
        let drops = rows.iter().enumerate().flat_map(|(row, flow)| ticks(&flow.drops, row));
        chart.push(Layer::ticks("mark, in the flow's colour", []).colour(0));
        chart.push(Layer::ticks("drop", drops).ink(Colour::Black));

        if rows.len() < self.data_flows().count() {
            chart.add_note(format!("{} of the {} flows.", rows.len(), self.data_flows().count()));
        }
        if self.events_per_step() * merge as f64 > 0.5 {
            chart.add_note("Events that are close in time share a tick, so go by the reach.");
        }
        Some(chart)
    }
}
