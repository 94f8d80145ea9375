//! What `/api/state` and `/api/catalog` say.

use std::ops::Range;
use std::sync::Arc;

use fairshare_measure::recording::Period;
use fairshare_report::chart::{COLOURS, Ink};
use fairshare_router::link::Capacity;
use fairshare_router::link::steps::value_at;
use fairshare_scenario::{Catalog, FlowGroup, NamedLink, Setup};
use fairshare_units::{Entry, Parameter, Time};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::frame::{Frame, MOST_DRAWN};
use crate::script::{Change, describe};
use crate::show::Show;

const LISTED_CHANGES: usize = 50;

#[derive(Serialize)]
pub struct State {
    #[serde(flatten)]
    settings: Value,
    /// Shared, so that it is not the show's thread that writes them out.
    #[serde(serialize_with = "each_frame")]
    frames: Vec<Arc<Frame>>,
}

fn each_frame<S: Serializer>(frames: &[Arc<Frame>], to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(frames.iter().map(Arc::as_ref))
}

impl State {
    /// With the frames `after` the one of that number, if one is given.
    pub fn of(show: &Show, after: Option<u64>) -> Self {
        let (script, changes) = (&show.script, &show.script.changes);
        // A change that has been asked for shows at once.
        let at = changes.last().map_or(show.now, |change| change.at.max(show.now));
        let change = |Change { at, text, setup }: &Change| json!({ "at_s": at.as_secs_f64(), "text": text, "setup": setup.map(|it| it + 1) });
        let setups = script.scenario.setups.iter().enumerate();
        let settings = json!({
            "kind": "watch",
            "format": 1,
            "run": show.id,
            "on": script.on,
            "scenario": script.scenario.name,
            "description": script.scenario.description,
            "time_s": show.now.as_secs_f64(),
            "paused": show.pace.paused,
            "speed": show.pace.speed,
            "ended": show.ended,
            "links": Vec::from_iter(script.scenario.links.iter().map(|it| link(it, at))),
            "setups": Vec::from_iter(setups.map(|(index, it)| setup(show, index, it, at))),
            "flows": flows(show, at),
            "changes": Vec::from_iter(changes.iter().rev().take(LISTED_CHANGES).rev().map(change)),
            "warnings": warnings(show),
        });
        let is_new = |frame: &&Arc<Frame>| after.is_some_and(|after| frame.number > after);
        Self { settings, frames: show.frames.iter().filter(is_new).cloned().collect() }
    }
}

fn link(link: &NamedLink, at: Time) -> Value {
    let it = &link.settings;
    let rate = if let Capacity::Rate(rates) = &it.capacity { Some(rates.at(at)) } else { None };
    json!({
        "name": link.name(),
        "rate": rate.map(|rate| rate.to_string()),
        "loss": value_at(&it.loss, &it.loss_changes, at).to_string(),
        "queue": it.queue.as_ref().map(|first| value_at(first, &it.queue_changes, at).to_string()),
    })
}

fn setup(show: &Show, index: usize, setup: &Setup, at: Time) -> Value {
    let (scenario, reading) = (&show.script.scenario, show.latest.get(index));
    let queue = value_at(&setup.queue, &setup.queue_changes, at);
    let tidy = show.script.catalog.queues.choose(queue).map(|it| it.spec().to_string());
    json!({
        // A name that a person chose may speak of the queue that it began with.
        "name": setup.name.as_ref().filter(|_| *queue == setup.queue),
        "queue": tidy.ok().filter(|_| scenario.uses_setup_queue()),
        "rule": setup.rule.to_string(),
        "recent": reading.map(|it| measures(&it.recent)),
        "total": reading.map(|it| measures(&it.total)),
    })
}

fn measures(period: &Period) -> Value {
    json!({
        "from_s": period.from_s,
        "fairness": period.fairness,
        "utilization": period.utilization,
        "reach": period.reach,
        "mean_queue_delay_ms": period.mean_queue_delay_ms,
        "packets": period.packets,
        "marks": period.marks,
        "drops": period.drops,
    })
}

/// The user's own flows, or else the scenario's tables, but for those that were removed.
fn flows(show: &Show, at: Time) -> Vec<Value> {
    if let Some(observed) = show.stage.observed() {
        let sending = observed.iter().filter(|flow| flow.stop.is_none());
        return sending
            .map(|it| flow(it.number, &it.name, &(it.number..it.number + 1), "running"))
            .collect();
    }
    let script = &show.script;
    let active = show.latest.iter().flat_map(|reading| &reading.flows);
    let active: Vec<usize> = active.map(|it| script.number_of[it.flow]).collect();
    let tables = script.scenario.flows.iter().zip(&script.numbers).enumerate();
    let tables = tables.filter(|(table, _)| !script.removed.contains(table));
    let row = |(table, (group, numbers)): (usize, (&FlowGroup, &Range<usize>))| {
        let is_transfer = group.size.is_some() && group.arrivals.is_none();
        let status = match Time::after(group.start.to) {
            _ if group.count == 0 || group.stop.is_some_and(|it| Time::after(it) <= at) => {
                "stopped"
            }
            _ if active.iter().any(|number| numbers.contains(number)) => "running",
            start if start >= show.now => "waiting",
            _ if is_transfer => "done",
            _ => "running",
        };
        flow(table + 1, &describe(group), numbers, status)
    };
    tables.map(row).collect()
}

fn flow(table: usize, text: &str, numbers: &Range<usize>, status: &str) -> Value {
    json!({ "flow": table, "text": text, "numbers": [numbers.start, numbers.end - 1], "status": status })
}

fn warnings(show: &Show) -> Vec<String> {
    let mut all = show.script.notes.clone();
    let of_plans = show.script.plans.iter().flat_map(|plan| {
        plan.warnings.iter().cloned().chain(plan.warnings_for(show.stage.execution()))
    });
    for warning in of_plans.chain(show.stage.warnings()).map(|warning| warning.text) {
        if !all.contains(&warning) {
            all.push(warning);
        }
    }
    if show.frames.back().is_some_and(|frame| frame.is_full()) {
        all.push(format!(
            "The plots show the first {MOST_DRAWN} flows. The figures count them all."
        ));
    }
    all
}

pub fn catalog(catalog: &Catalog) -> Value {
    let parameter =
        |it: &Parameter| json!({ "name": it.name, "default": it.default, "help": it.help });
    let entry = |it: &Entry| {
        let parameters: Vec<_> = it.parameters.iter().map(parameter).collect();
        json!({ "name": it.name, "summary": it.summary, "parameters": parameters })
    };
    json!({
        "kind": "watch-catalog",
        "queues": Vec::from_iter(catalog.queues.entries().map(entry)),
        "rules": Vec::from_iter(catalog.rules.entries().map(entry)),
        "colours": Vec::from_iter((0..COLOURS).map(|index| Ink::Palette(index).colour())),
    })
}
