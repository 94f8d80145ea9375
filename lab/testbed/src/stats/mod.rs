//! Writes the router's records as a statistics file, in bounded memory.

mod link;

use std::io::{self, Write};

use fairshare_measure::stats::format::{
    End, FORMAT, Interval, KIND, Start, StatsLine, unlisted_warning,
};
use fairshare_router::forward::{Record, Totals};
use fairshare_router::link::Capacity;
use fairshare_units::{Code, Diagnostic, Duration, Time};

use link::{LinkCounters, MAX_LISTED_FLOWS};

/// Marks and drops less than an interval divided by this number apart form one burst.
const MAX_BURSTS: u64 = 100;

pub struct Writer<W> {
    out: W,
    length: Duration,
    /// The start of the current interval.
    from: Time,
    links: Vec<LinkCounters>,
    unlisted_packets: u64,
    warnings: Vec<Diagnostic>,
}

impl<W: Write> Writer<W> {
    /// Starts a file for one or more links, with intervals of the given `length`.
    pub fn new(out: W, start: Start, links: Vec<Capacity>, length: Duration) -> io::Result<Self> {
        let links = links.into_iter().map(LinkCounters::new).collect();
        let mut writer = Self {
            out,
            length,
            from: Time::ZERO,
            links,
            unlisted_packets: 0,
            warnings: Vec::new(),
        };
        writer.write(&StatsLine::Start { kind: Some(KIND.into()), format: FORMAT, start })?;
        Ok(writer)
    }

    /// Records must come in time order.
    pub fn add(&mut self, records: impl Iterator<Item = Record>) -> io::Result<()> {
        for record in records {
            self.close_until(record.at())?;
            match record {
                Record::Link { link, hop, event, key, .. } => {
                    self.links[link].count(&event, key, hop, self.length / MAX_BURSTS);
                }
                Record::Queue { link, waiting, .. } => {
                    self.links[link].interval.queue_packets = Some(waiting);
                }
                Record::Gauge { link, name, value, .. } if value.is_finite() => {
                    self.links[link].interval.gauges.insert(name.into(), value);
                }
                Record::Gauge { .. } => {}
            }
        }
        Ok(())
    }

    /// The new capacity must equal the old one before the current interval.
    pub fn set_capacity(&mut self, link: usize, capacity: Capacity) {
        self.links[link].capacity = capacity;
    }

    pub fn warn(&mut self, warning: Diagnostic) -> io::Result<()> {
        self.warnings.push(warning.clone());
        self.write(&StatsLine::Warning { code: Some(warning.code), text: warning.text })
    }

    /// Ends the file, and returns the warnings that the writer itself added. `missed` is the number
    /// of records lost before they got here.
    pub fn finish(mut self, totals: &Totals, missed: u64) -> io::Result<Vec<Diagnostic>> {
        self.close_until(totals.at)?;
        if totals.at > self.from {
            self.close(totals.at)?;
        }
        let mut own = Vec::new();
        if missed > 0 {
            own.push(
                Code::RecordsLost.with(format!(
                    "the statistics lack {missed} events, because writing fell behind"
                )),
            );
        }
        own.extend(unlisted_warning(self.unlisted_packets, MAX_LISTED_FLOWS));
        let diagnostics = [&self.warnings[..], &own].concat();
        let totals = totals_as_json(totals, &diagnostics);
        self.write(&StatsLine::End(End { totals, ..self.end(diagnostics) }))?;
        Ok(own)
    }

    /// The last line as it would be now, without the router's totals.
    pub fn end(&self, diagnostics: Vec<Diagnostic>) -> End {
        let mut delays = self.links.iter().map(|link| link.sojourn_times.queue_delay());
        let (queue_delay_ms, other_links) = (delays.next().unwrap_or_default(), delays.collect());
        let warnings = Diagnostic::texts(&diagnostics);
        End { queue_delay_ms, other_links, warnings, diagnostics, ..End::default() }
    }

    fn close_until(&mut self, now: Time) -> io::Result<()> {
        while now >= self.from + self.length {
            self.close(self.from + self.length)?;
        }
        Ok(())
    }

    fn close(&mut self, to: Time) -> io::Result<()> {
        let links = self.links.iter_mut().map(|link| link.close(self.from, to));
        let mut links =
            links.inspect(|link| self.unlisted_packets += link.unlisted_packets.unwrap_or(0));
        let interval = Interval {
            from_s: self.from.as_secs_f64(),
            to_s: to.as_secs_f64(),
            first_link: links.next().unwrap_or_default(),
            other_links: links.collect(),
        };
        self.from = to;
        self.write(&StatsLine::Interval(interval))
    }

    /// One write for each line, so that a reader who follows the file sees whole lines.
    fn write(&mut self, line: &StatsLine) -> io::Result<()> {
        let mut text = serde_json::to_vec(line)?;
        text.push(b'\n');
        self.out.write_all(&text).and_then(|()| self.out.flush())
    }
}

/// The router's totals, as `--json` prints them.
pub fn totals_as_json(totals: &Totals, diagnostics: &[Diagnostic]) -> serde_json::Value {
    let micros = |quantile| totals.lateness.quantile(quantile).as_nanos() as f64 / 1e3;
    let named = |(name, counters): &(String, _)| {
        let mut link = serde_json::json!(counters);
        link["name"] = name.as_str().into();
        link
    };
    serde_json::json!({
        "kind": "router",
        "format": 1,
        "duration_s": totals.at.as_secs_f64(),
        "forward": totals.forward,
        "back": totals.back,
        "links": Vec::from_iter(totals.links.iter().map(named)),
        "lateness_us": { "p50": micros(0.5), "p99": micros(0.99), "max": micros(1.0) },
        "stood_still_s": totals.stalls.total.as_secs_f64(),
        "realtime_priority": totals.has_realtime_priority,
        "warnings": Diagnostic::texts(diagnostics),
        "diagnostics": diagnostics,
    })
}

#[cfg(test)]
mod tests;
