//! An irrelevant change moves no metric beyond noise, and identical flows get the same throughput.

use std::collections::BTreeMap;

use fairshare_measure::recording::Summary;
use rayon::prelude::*;

use crate::draw::{Draw, Table, simulate};

const SCENARIOS: u64 = 40;
const SEEDS: u64 = 12;
/// Thousands of pairs are compared, so by chance alone some lie four standard errors apart.
const STANDARD_ERRORS: f64 = 6.0;

/// A metric's value in each seed, and the difference that is too small to matter.
type Samples = (Vec<f64>, f64);

fn short_draw(seed: u64) -> Draw {
    let mut draw = Draw::new(seed);
    draw.top.insert("duration", "'10s'".into());
    draw
}

fn runs_of(draw: &Draw) -> Vec<Summary> {
    (1..=SEEDS).map(|seed| simulate(&draw.plan(seed)).summary).collect()
}

fn metrics(runs: &[Summary]) -> BTreeMap<&'static str, Samples> {
    let mut metrics: BTreeMap<_, Samples> = BTreeMap::new();
    for run in runs {
        let per_packet = |count: u64| Some(count as f64 / (run.packets + run.drops) as f64);
        let (ping, completion) = (run.ping_ms.as_ref(), run.completion_s.as_ref());
        let fractions = [
            ("fairness", run.fairness),
            ("jain", run.jain),
            ("utilization", run.utilization),
            ("reach", run.reach),
            ("marks", per_packet(run.marks)),
            ("drops", per_packet(run.drops)),
            ("retransmits", per_packet(run.retransmits)),
            ("probes lost", ping.and_then(|ping| ping.lost)),
        ];
        let amounts = [
            ("throughput", Some(run.throughput_bps)),
            ("goodput", Some(run.goodput_bps)),
            ("fair shares", Some(run.flows.iter().filter_map(|flow| flow.fair_share_bps).sum())),
            ("mean queue delay", run.queue_delay_ms.mean.map(|ms| ms + 10.0)),
            ("p99 queue delay", run.queue_delay_ms.p99.map(|ms| ms + 10.0)),
            ("probe's RTT", ping.and_then(|ping| ping.mean)),
            ("median FCT", completion.and_then(|times| times.p50)),
        ];
        let fractions = fractions.map(|(name, value)| (name, value.map(|value| (value, 0.03))));
        let amounts = amounts.map(|(name, value)| (name, value.map(|value| (value, value * 0.08))));
        for (name, sample) in fractions.into_iter().chain(amounts) {
            if let Some((value, negligible)) = sample {
                let samples = metrics.entry(name).or_default();
                samples.0.push(value);
                samples.1 = samples.1.max(negligible);
            }
        }
    }
    metrics.retain(|_, (values, _)| values.len() as u64 == SEEDS);
    metrics
}

/// The two means, if they differ beyond noise.
fn difference(a: &[f64], b: &[f64], negligible: f64) -> Option<(f64, f64)> {
    let [(mean_a, error_a), (mean_b, error_b)] = [a, b].map(|values| {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        (mean, (squares / (count - 1.0) / count).sqrt())
    });
    let noise = negligible + STANDARD_ERRORS * error_a.hypot(error_b);
    ((mean_a - mean_b).abs() > noise).then_some((mean_a, mean_b))
}

/// `change` returns whether the scenario had anything to change.
fn assert_unmoved_by(change: fn(&mut Draw) -> bool) {
    let changed = |seed| {
        let before = short_draw(seed);
        let mut after = before.clone();
        change(&mut after).then_some((before, after))
    };
    let pairs: Vec<_> = (1000..).filter_map(changed).take(SCENARIOS as usize).collect();
    let moved = pairs.par_iter().filter_map(|(before, after)| {
        let (was, is) = (metrics(&runs_of(before)), metrics(&runs_of(after)));
        let moved = was.iter().filter_map(|(name, (values, negligible))| {
            Some((name, difference(values, &is.get(name)?.0, *negligible)?))
        });
        let moved = Vec::from_iter(moved);
        (!moved.is_empty()).then(|| format!("{moved:?} in{after}"))
    });
    let moved: Vec<String> = moved.collect();
    assert!(moved.is_empty(), "{}", moved.join("\n"));
}

#[test]
fn an_idle_link_on_some_paths_moves_no_metric() {
    assert_unmoved_by(|draw| {
        let keys = [
            ("name", "'idle'"),
            ("rate", "'100Gbit'"),
            ("queue", "'droptail'"),
            ("buffer", "'1000p'"),
        ];
        draw.links.push(keys.into_iter().map(|(key, value)| (key, value.into())).collect());
        draw.flows[0].get_mut("path").unwrap().insert_str(1, "'idle', ");
        true
    });
}

#[test]
fn renaming_and_reordering_flows_moves_no_metric() {
    assert_unmoved_by(|draw| {
        draw.flows.reverse();
        for (number, flow) in draw.flows.iter_mut().enumerate() {
            flow.insert("name", format!("'renamed {number}'"));
        }
        draw.flows.len() > 1
    });
}

#[test]
fn splitting_a_table_of_flows_moves_no_metric() {
    assert_unmoved_by(|draw| {
        let Some(table) = draw.flows.iter_mut().find(|flow| flow.contains_key("count")) else {
            return false;
        };
        table.insert("count", (table["count"].parse::<u32>().unwrap() / 2).to_string());
        let mut half = table.clone();
        half.insert("name", "'other half'".into());
        draw.flows.push(half);
        true
    });
}

#[test]
fn a_period_that_is_one_percent_off_moves_no_metric() {
    fn stretch(table: &mut Table, key: &str, unit: &str) -> bool {
        let Some(value) = table.get_mut(key) else { return false };
        let amount: u64 = value.trim_matches('\'').strip_suffix(unit).unwrap().parse().unwrap();
        *value = format!("'{}{unit}'", amount * 101 / 100);
        true
    }
    assert_unmoved_by(|draw| {
        draw.flows
            .iter_mut()
            .any(|flow| stretch(flow, "ping", "us") || stretch(flow, "constant", "kbit"))
            || draw.links.iter_mut().any(|link| stretch(link, "aggregate", "us"))
    });
}

#[test]
fn the_first_and_the_last_flow_of_a_table_get_the_same_throughput() {
    let unlike = (2000..2000 + 3 * SCENARIOS).into_par_iter().filter_map(|seed| {
        let draw = short_draw(seed);
        let runs = runs_of(&draw);
        let is_fixed =
            |table: &Table| table.contains_key("count") && !table.contains_key("arrivals");
        let groups = (1..).zip(&draw.flows).filter(|(_, table)| is_fixed(table));
        let gaps = groups.filter_map(|(group, _)| {
            let rates = |run: &Summary| -> Vec<f64> {
                let flows = run.flows.iter().filter(|flow| flow.group == group);
                flows.filter_map(|flow| flow.throughput_bps).collect()
            };
            let (first, last): (Vec<f64>, Vec<f64>) =
                runs.iter().map(rates).map(|rates| (rates[0], rates[rates.len() - 1])).unzip();
            Some((group, difference(&first, &last, 0.05 * first[0].max(last[0]))?))
        });
        let gaps = Vec::from_iter(gaps);
        (!gaps.is_empty()).then(|| format!("{gaps:?} in{draw}"))
    });
    let unlike: Vec<String> = unlike.collect();
    assert!(unlike.is_empty(), "{}", unlike.join("\n"));
}
