//! The probes' RTTs over time.

use super::view::{View, has_values, maximum, short_name};
use crate::chart::{COLOURS, Colour};
use crate::{Chart, Layer};

impl View<'_> {
    pub fn probe_rtts(&self) -> Option<Chart> {
        let mut chart = self.chart("Maximum RTT (ms)");
        let answered = self.probes.iter().filter(|probe| has_values(&probe.rtt_ms));
        let mut any = false;
        for (place, probe) in answered.take(COLOURS).enumerate() {
            let name = self.summary.flows[probe.flow].group_name.iter();
            let name = name.fold(short_name(probe), |name, group| format!("{name} ({group})"));
            // A step may be shorter than the time between probes, and that is no gap in the line.
            let mut points =
                self.points(&probe.rtt_ms, self.steps().div_ceil(self.detail), maximum);
            points.retain(|(_, rtt)| !rtt.is_nan());
            chart.push(Layer::line(name, points).ink(Colour::Palette(place)));
            any = true;
        }
        any.then_some(chart)
    }
}
