//! The output of `ping`, as a trace of RTTs. A lost probe repeats the previous RTT.

use fairshare_units::{Duration, InputError};

use super::quantity::Quantity;
use super::samples::Samples;
use super::source::{Source, is_comment};

struct Reply<T> {
    /// The ICMP sequence number, extended beyond 16 bits.
    sequence: i64,
    /// When the probe was sent, if `ping -D` stamped its reply.
    sent: Option<Duration>,
    rtt: T,
}

pub fn is_log(source: &Source) -> bool {
    source.text.lines().any(|line| {
        !is_comment(line) && ["icmp_seq=", " ttl=", " TTL="].iter().any(|mark| line.contains(mark))
    })
}

pub fn read<T: Quantity>(source: &Source) -> Result<Samples<T>, InputError> {
    source.allow_only(&["every"], "the output of `ping`")?;
    let mut replies = read_replies::<T>(source)?;
    replies.sort_by_key(|reply| reply.sequence);
    replies.dedup_by_key(|reply| reply.sequence);
    let (Some(first), Some(last)) = (replies.first(), replies.last()) else {
        let fix = "give a log with lines such as `icmp_seq=1 time=20 ms`";
        return Err(source.error("is the output of `ping`, but holds no reply", fix));
    };
    let stamped: Option<Vec<_>> =
        replies.iter().map(|reply| Some((reply.sent?, reply.rtt))).collect();
    if let (Some(mut samples), None) = (stamped, source.options.every) {
        samples.sort_by_key(|(sent, _)| *sent);
        return Ok(Samples::new(&samples));
    }
    let Some(interval) = source.options.every.or_else(|| interval_in_summary(&source.text)) else {
        let fix =
            format!("give the interval, as in {}, or run `ping -D`", source.suggest("every=1s"));
        return Err(source.error("does not say how often `ping` sent a probe", fix));
    };
    let sent = |reply: &Reply<T>| interval * reply.sequence.abs_diff(first.sequence);
    let steps = replies.iter().map(|reply| (sent(reply), reply.rtt)).collect();
    Ok(Samples { steps, end: sent(last) + interval })
}

fn read_replies<T: Quantity>(source: &Source) -> Result<Vec<Reply<T>>, InputError> {
    let mut replies: Vec<Reply<T>> = Vec::new();
    for line in source.text.lines().filter(|line| !is_comment(line)) {
        if line.starts_with("PING") && !replies.is_empty() {
            return Err(source.error_at(
                line,
                "a second run of `ping` starts here",
                "split the file",
            ));
        }
        let Some((_, rtt)) = line.split_once(" time=") else { continue };
        let rtt: String = rtt.split_whitespace().take(2).collect();
        let sequence =
            line.split_once("seq=").and_then(|(_, rest)| first_word(rest).parse::<u16>().ok());
        let (Some(sequence), Ok(rtt)) = (sequence, rtt.replace(',', ".").parse::<Duration>())
        else {
            return Err(source.error_at(
                line,
                "this reply is not in the form `icmp_seq=1 ttl=64 time=20 ms`",
                "remove the line, or give the RTTs as a table",
            ));
        };
        let Some(value) = T::from_rtt(rtt) else {
            let cause = format!("is the output of `ping`, not a {} trace", T::NOUN);
            return Err(source.error(&cause, "give it as a `delay_trace`"));
        };
        let previous = replies.last().map_or(i64::from(sequence), |reply| reply.sequence);
        let stamp = line.strip_prefix('[').and_then(|rest| rest.split_once(']')?.0.parse().ok());
        let sent = stamp.map(|stamp| Duration::from_secs_f64(stamp) - rtt);
        replies.push(Reply {
            sequence: previous + i64::from(sequence.wrapping_sub(previous as u16) as i16),
            sent: sent
                .map(|sent| Duration::from_micros((sent + Duration::from_nanos(500)).as_micros())),
            rtt: value.within_limit().map_err(|error| source.locate(line, error))?,
        });
    }
    Ok(replies)
}

/// In `4 packets transmitted, ..., time 3004ms`, the time runs from the first probe to the last.
fn interval_in_summary(text: &str) -> Option<Duration> {
    let summary = text.lines().find(|line| line.contains("packets transmitted"))?;
    let probes: u64 = first_word(summary).parse().ok()?;
    let length: Duration = first_word(summary.split_once(", time ")?.1).parse().ok()?;
    let micros = length.as_micros().checked_div(probes.checked_sub(1)?)?;
    (micros > 0).then(|| Duration::from_micros(micros))
}

fn first_word(text: &str) -> &str {
    text.split_whitespace().next().unwrap_or_default()
}
