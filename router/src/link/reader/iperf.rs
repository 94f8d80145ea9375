//! The report of `iperf3 -J`, as a trace of rates: the sum of its streams in each interval.

use fairshare_units::{Duration, InputError, Rate};
use serde_json::Value;

use super::quantity::Quantity;
use super::samples::Samples;
use super::source::Source;

pub fn is_report(source: &Source) -> bool {
    source.text.trim_start().starts_with('{')
}

pub fn read<T: Quantity>(source: &Source) -> Result<Samples<T>, InputError> {
    let malformed =
        |why: &str| source.error(why, "give the whole output of one run of `iperf3 -J`");
    source.allow_only(&["column"], "a report of `iperf3`")?;
    let report: Value = serde_json::from_str(&source.text)
        .map_err(|error| malformed(&format!("is not valid JSON: {error}")))?;
    let intervals = report["intervals"].as_array().map_or(&[][..], Vec::as_slice);
    let direction = direction(source, &report["intervals"][0])?;
    let is_udp = report["start"]["test_start"]["protocol"] == "UDP";

    let mut samples = Samples { steps: Vec::new(), end: Duration::ZERO };
    // `--omit` marks the intervals of slow start.
    for sum in
        intervals.iter().map(|interval| &interval[direction]).filter(|sum| sum["omitted"] != true)
    {
        if is_udp && sum["sender"] == true {
            return Err(source.error(
                "has the rate at which UDP was sent, not the rate that the link carried",
                "give the receiver's report, from the server or from `iperf3 -R`",
            ));
        }
        let number = |key: &str| {
            let number = sum[key].as_f64().filter(|number| (0.0..1e13).contains(number));
            number.ok_or_else(|| malformed(&format!("has an interval with no valid `{key}`")))
        };
        let length =
            Duration::from_micros(((number("end")? - number("start")?) * 1e6).round() as u64);
        let Some(rate) =
            T::from_throughput(Rate::from_bps(number("bits_per_second")?.round() as u64))
        else {
            let cause = format!("is a report of `iperf3`, not a {} trace", T::NOUN);
            return Err(source.error(&cause, "give it as a `trace`"));
        };
        if length > Duration::ZERO {
            samples.steps.push((samples.end, rate.within_limit()?));
            samples.end += length;
        }
    }
    match report["error"].as_str() {
        _ if !samples.steps.is_empty() => Ok(samples),
        Some(error) => Err(malformed(&format!("is from a run that failed: {error}"))),
        None => Err(malformed("has no `intervals`")),
    }
}

/// The key of the sums to read. `--bidir` writes one for each direction.
fn direction<'a>(source: &'a Source, interval: &Value) -> Result<&'a str, InputError> {
    const FORWARD: &str = "sum";
    const REVERSE: &str = "sum_bidir_reverse";
    let keys = if interval[REVERSE].is_null() { &[FORWARD][..] } else { &[FORWARD, REVERSE] };
    match (source.options.column.as_deref(), keys) {
        (Some(key), _) if keys.contains(&key) => Ok(key),
        (Some(key), _) => Err(InputError::unknown("column", key, keys.iter().copied())),
        (None, [only]) => Ok(only),
        (None, _) => Err(source.error(
            "has the rates of both directions",
            format!(
                "give {} for client to server, or {}",
                source.suggest(&format!("column={FORWARD}")),
                source.suggest(&format!("column={REVERSE}"))
            ),
        )),
    }
}
