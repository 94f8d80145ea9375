//! Reads a statistics file twice: once to learn its flows, and once to replay it.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use fairshare_router::link::{Capacity, Schedule};
use fairshare_units::{Bytes, Code, Diagnostic, Duration, InputError, Rate, Time};

use super::flows::{Chosen, Flows};
use super::format::{
    End, FORMAT, Interval, KIND, Line, LinkInterval, LinkStart, Start, Traffic, unlisted_warning,
};
use super::replay::{Replay, time_of};
use crate::recording::{QueueDelay, RuleLabel, Run};
use crate::{FlowInfo, LinkInfo, RunInfo};

/// More than a network may have.
const MOST_LINKS: usize = 10_000;
/// Version 0.1.0 listed no more in an interval, and did not say so.
const MOST_LISTED_AT_FIRST: usize = 256;
const LONGEST_LINE: u64 = 64 << 20;
const LONGEST_INTERVAL_S: f64 = 3600.0;
/// More than any link carries in an interval, and little enough that sums cannot overflow.
const MOST_COUNT: u64 = 1 << 46;

/// The measures and series of the part of a `--stats` file in which there was traffic.
pub fn read(path: &Path) -> Result<Run, InputError> {
    let mut survey = Survey::default();
    scan(path, |line| survey.add(line))?;
    let Some((from, to)) = survey.traffic else {
        let warned: String = survey.warnings.iter().map(|text| format!("; {text}")).collect();
        return Err(InputError::new(
            format!("no packet crossed a link in {}{warned}", path.display()),
            "send traffic from the router's first interface to its second while it records",
        ));
    };
    let chosen = survey.flows.choose(from, to, survey.start.links.len());
    let mut replay = Replay::new(survey.run_info(chosen.flows.clone(), from, to), from);
    scan(path, |line| {
        if let Line::Interval(interval) = line
            && (from..to).contains(&time_of(interval.from_s))
        {
            replay.add(&interval);
        }
    })?;
    let mut run = replay.finish();
    survey.annotate(&mut run, from, &chosen);
    Ok(run)
}

/// Shows `visit` each line, once it is checked. A last line that was cut short is passed over.
fn scan(path: &Path, mut visit: impl FnMut(Line)) -> Result<(), InputError> {
    const FIX: &str = "give a file that `fairshare router --stats` or `shell --stats` wrote";
    let unreadable =
        |error| InputError::new(format!("cannot read {}: {error}", path.display()), FIX);
    let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
    let (mut text, mut reached, mut links) = (Vec::new(), None, 1);
    for number in 1.. {
        let fault = |cause: &str, fix: &str| {
            Err(InputError::new(format!("{}, line {number}: {cause}", path.display()), fix))
        };
        text.clear();
        let length =
            (&mut file).take(LONGEST_LINE).read_until(b'\n', &mut text).map_err(unreadable)?;
        let is_last = !text.ends_with(b"\n") && (length as u64) < LONGEST_LINE;
        let line = match serde_json::from_slice(&text) {
            Ok(line) => line,
            Err(_) if is_last && reached.is_some() => break,
            Err(_) if !is_last && text.trim_ascii().is_empty() => continue,
            Err(_) => return fault("this is not a line of statistics", FIX),
        };
        match (&line, reached) {
            (Line::Start { kind: Some(kind), .. }, None) if kind != KIND => {
                return fault(&format!("this file is of the kind `{kind}`, not `{KIND}`"), FIX);
            }
            (Line::Start { format: FORMAT, start, .. }, None) => {
                (reached, links) = (Some(0.0), start.links.len().max(1));
                if links > MOST_LINKS {
                    return fault(&format!("no router has {links} links"), FIX);
                }
            }
            (Line::Start { format, .. }, None) => {
                return fault(
                    &format!("unknown format {format}"),
                    "use the fairshare that wrote it",
                );
            }
            (Line::Start { .. }, Some(_)) => {
                return fault("a second run begins here", "keep each run in a file of its own");
            }
            (_, None) => return fault("the statistics have no start", FIX),
            (Line::Interval(interval), Some(last)) if !is_sound(interval, last, links) => {
                return fault("this interval is out of order, or its figures are impossible", FIX);
            }
            (Line::Interval(interval), _) => reached = Some(interval.to_s),
            _ => {}
        }
        visit(line);
    }
    Ok(())
}

fn is_sound(interval: &Interval, last_ended: f64, links: usize) -> bool {
    let is_possible =
        |it: &Traffic| [it.packets, it.bytes, it.marks, it.drops].iter().all(|&n| n < MOST_COUNT);
    let span = interval.from_s..=interval.to_s;
    let is_within =
        |&(at, marks, drops): &(f64, u64, u64)| span.contains(&at) && marks.max(drops) < MOST_COUNT;
    (0.0..=LONGEST_INTERVAL_S).contains(&(interval.from_s - last_ended))
        && time_of(interval.to_s) > time_of(interval.from_s)
        && interval.to_s - interval.from_s <= LONGEST_INTERVAL_S
        && interval.links().count() == links
        && interval.links().all(|link| {
            link.losses.max(link.unlisted_packets.unwrap_or(0)) < MOST_COUNT
                && is_possible(&link.traffic)
                && link
                    .flows
                    .iter()
                    .all(|it| is_possible(&it.traffic) && it.signals.iter().all(is_within))
        })
}

/// The packets that version 0.1.0 left out of an interval's flows.
fn unlisted_at_first(interval: &LinkInterval) -> u64 {
    let offered = |it: &Traffic| it.packets + it.drops;
    if interval.flows.len() != MOST_LISTED_AT_FIRST {
        return 0;
    }
    offered(&interval.traffic)
        .saturating_sub(interval.flows.iter().map(|it| offered(&it.traffic)).sum())
}

/// What the first reading learns.
#[derive(Default)]
struct Survey {
    start: Start,
    end: Option<End>,
    /// From the first interval with packets to the last.
    traffic: Option<(Time, Time)>,
    /// For each link, each change of capacity.
    rates: Vec<Vec<(Time, Rate)>>,
    flows: Flows,
    /// The packets of no listed flow, and the most flows that an interval with such packets lists.
    unlisted: (u64, usize),
    warnings: Vec<Diagnostic>,
}

impl Survey {
    fn add(&mut self, line: Line) {
        match line {
            Line::Start { mut start, .. } => {
                if start.links.is_empty() {
                    let queue = start.queue.clone();
                    start.links.push(LinkStart {
                        name: "link".into(),
                        queue,
                        ..Default::default()
                    });
                }
                self.rates = vec![Vec::new(); start.links.len()];
                self.start = start;
            }
            Line::Interval(interval) => self.add_interval(interval),
            Line::Warning { code, text } => {
                self.warnings.push(code.unwrap_or(Code::Unclassified).with(text))
            }
            Line::End(end) => self.end = Some(end),
            Line::Unknown => {}
        }
    }

    fn add_interval(&mut self, interval: Interval) {
        let (from, to) = (time_of(interval.from_s), time_of(interval.to_s));
        if interval.links().any(|link| link.traffic.packets + link.traffic.drops > 0) {
            self.traffic.get_or_insert((from, to)).1 = to;
        }
        let links = std::iter::once(interval.first_link).chain(interval.other_links);
        for (number, (link, rates)) in links.zip(&mut self.rates).enumerate() {
            let rate = link.capacity_bps.map(|bps| Rate::from_bps(bps as u64));
            if self.traffic.is_some() && rate != rates.last().map(|(_, last)| *last) {
                rates.extend(rate.map(|rate| (from, rate)));
            }
            let unlisted = link.unlisted_packets.unwrap_or_else(|| unlisted_at_first(&link));
            if unlisted > 0 {
                let (packets, most) = self.unlisted;
                self.unlisted = (packets.saturating_add(unlisted), most.max(link.flows.len()));
            }
            link.flows.into_iter().for_each(|flow| self.flows.add(number, flow, from, to));
        }
    }

    fn run_info(&self, flows: Vec<FlowInfo>, from: Time, to: Time) -> RunInfo {
        let link = |(link, rates): (&LinkStart, &Vec<(Time, Rate)>)| {
            let capacity = rates.split_first().map_or(Capacity::Unlimited, |(first, changes)| {
                let change = |so_far: Schedule, (at, rate): &(Time, Rate)| {
                    so_far.then(Time::after(*at - from), *rate)
                };
                Capacity::Rate(changes.iter().fold(first.1.into(), change))
            });
            let queue = link.queue.clone().unwrap_or_else(|| "unlimited".into());
            let policed = link.policed_bps.map(Rate::from_bps);
            LinkInfo { policed, ..LinkInfo::new(&link.name, queue, capacity) }
        };
        let mut queues = Vec::new();
        for queue in self.start.links.iter().filter_map(|link| link.queue.as_deref()) {
            queues.extend((!queues.contains(&queue)).then_some(queue));
        }
        let queue = if queues.is_empty() { "unlimited".into() } else { queues.join("+") };
        let rtt = Duration::from_secs_f64(self.start.longest_rtt_ms / 1e3);
        RunInfo {
            warnings: Vec::new(),
            // It sizes only transfers, of which a router knows nothing.
            packet: Bytes::new(1500),
            name: queue.clone(),
            queue,
            rule: RuleLabel::Observed,
            seed: self.start.seed,
            duration: to - from,
            slot: Duration::from_secs(1),
            periods: Vec::new(),
            links: self.start.links.iter().zip(&self.rates).map(link).collect(),
            longest_rtt: rtt.max(Duration::from_millis(1)),
            flows,
            keep_series: true,
        }
    }

    /// Adds what a replay cannot know, and says what the reader should know.
    fn annotate(self, run: &mut Run, from: Time, chosen: &Chosen) {
        let summary = &mut run.summary;
        let mut warnings = Vec::new();
        let mut of_router = match self.end {
            Some(end) => {
                let delays = std::iter::once(end.queue_delay_ms).chain(end.other_links);
                for (link, exact) in summary.links.iter_mut().zip(delays) {
                    link.queue_delay_ms = QueueDelay { mean: link.queue_delay_ms.mean, ..exact };
                }
                let greatest = |figure: fn(&QueueDelay) -> Option<f64>| {
                    summary
                        .links
                        .iter()
                        .filter_map(|it| figure(&it.queue_delay_ms))
                        .reduce(f64::max)
                };
                summary.queue_delay_ms = QueueDelay {
                    mean: summary.queue_delay_ms.mean,
                    p50: greatest(|it| it.p50),
                    p95: greatest(|it| it.p95),
                    p99: greatest(|it| it.p99),
                    max: greatest(|it| it.max),
                };
                Diagnostic::of_stored(end.diagnostics, &end.warnings)
            }
            None => {
                warnings.push(
                    Code::CutShort.with("The file is cut short: it has no end, as the router was killed or still runs. So \
                     the router's last warnings are missing, and the percentiles of queue delay come \
                     from the means of intervals."),
                );
                self.warnings
            }
        };
        if !of_router.iter().any(|warning| warning.code == Code::TooManyFlows) {
            of_router.extend(unlisted_warning(self.unlisted.0, self.unlisted.1));
        }
        warnings.extend(
            of_router
                .into_iter()
                .map(|warning| warning.map_text(|text| format!("While recording: {text}."))),
        );
        if chosen.lacks_large_flows {
            let shown = chosen.flows.len();
            warnings.push(Code::TooManyFlows.with(format!(
                "There are too many flows, and only the {shown} largest are measured, so fairness \
                 and reach may be far from the truth."
            )));
        }
        // What makes the figures wrong comes first.
        warnings.append(&mut summary.diagnostics);
        if from > Time::ZERO {
            let seconds = from.as_secs_f64();
            warnings
                .push(Code::TimeShifted.with(format!(
                    "Time counts from the first traffic, {seconds}s into the file."
                )));
        }
        if let small @ 1.. = chosen.small_flows {
            warnings.push(Code::SmallFlowsLeftOut.with(format!(
                "Small flows, such as pings and control connections, count only for the link's \
                 totals ({small} of them)."
            )));
        }
        summary.set_diagnostics(warnings);
    }
}
